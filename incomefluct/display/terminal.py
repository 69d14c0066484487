"""Tables and messages. A terminal gets them from rich; a pipe gets plain text, and sooner.

A user's text is shown as typed: it is never read as markup, and cannot carry control codes.
"""

import sys
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress

from incomefluct.notices import warning_text
from incomefluct.text import printable

_COLOURS = {"error": "bold red", "warning": "bold yellow"}


def complain(kind: str, message: str) -> None:
    """Prints a message on standard error. `kind` is "error" or "warning"."""
    with suppress(OSError):  # with nowhere to say it, the exit code still tells
        if not sys.stderr.isatty():
            print(f"{kind}: {printable(message)}", file=sys.stderr)
            return
        from rich.console import Console
        from rich.text import Text

        line = Text.assemble((f"{kind}: ", _COLOURS[kind]), printable(message))
        Console(stderr=True).print(line, soft_wrap=True)


def warn(warnings: Iterable[Mapping[str, str]]) -> None:
    """Prints each of a report's warnings on standard error."""
    for warning in warnings:
        complain("warning", warning_text(warning))


def show_table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Prints a titled table on standard output. `header` may be empty."""
    title, cells = printable(title), [[printable(cell) for cell in row] for row in rows]
    heads = [printable(head) for head in header]
    (_show_rich if sys.stdout.isatty() else _show_plain)(title, heads, cells)


def _show_plain(title: str, header: list[str], rows: list[list[str]]) -> None:
    lines = [header, *rows] if header else rows
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    print(title)
    for line in lines:
        print("  " + "  ".join(map(str.ljust, line, widths)).rstrip())
    print(end="\n" if header else "")


def _show_rich(title: str, header: list[str], rows: list[list[str]]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD if header else None, show_header=bool(header))
    for column, head in enumerate(header or [""] * len(rows[0])):
        table.add_column(Text(head), style="" if column else "cyan", overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))
    Console().print(Text(title, style="bold"), table)
