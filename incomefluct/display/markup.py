"""Tables for papers, in Markdown and LaTeX. Every cell is text, whatever it holds."""

import re
from collections.abc import Sequence

from incomefluct.text import printable

Rows = Sequence[Sequence[str]]

# An underscore inside a word is plain already. A link needs no brackets, so `://` is broken too.
_MARKDOWN = re.compile(r"[\\`*\[\]<>|&~$^@{}]|(?<![^\W_])_|_(?![^\W_])|:(?=\S)|(?<=www)\.")
_LATEX = str.maketrans(
    {letter: "\\" + letter for letter in "&%$#_{}"}
    | {letter: f"{{{letter}}}" for letter in "[]*`"}  # which `\\` or a ligature would take
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)


def markdown_table(header: Sequence[str], rows: Rows, right: Sequence[bool], notes: Rows) -> str:
    """`right` says which columns are aligned to the right. A note is a name and a sentence."""
    lines = [list(map(_markdown, row)) for row in (header, *rows)]
    lines.insert(1, ["--:" if flush else ":--" for flush in right])
    table = "".join(f"| {' | '.join(line)} |\n" for line in lines)
    return table + "".join(f"\n**{_markdown(name)}**: {_markdown(text)}\n" for name, text in notes)


def latex_table(header: Sequence[str], rows: Rows, right: Sequence[bool], notes: Rows) -> str:
    """A bare `tabular` to `\\input`, which needs no package. The notes are comments."""
    head, *body = (" & ".join(map(_latex, row)) + r" \\" for row in (header, *rows))
    columns = "".join("r" if flush else "l" for flush in right)
    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", head, r"\hline", *body, r"\hline"]
    comments = (f"% {_latex(name)}: {_latex(text)}" for name, text in notes)
    return "\n".join([*lines, r"\end{tabular}", *comments, ""])


def _markdown(text: str) -> str:
    return _MARKDOWN.sub(r"\\\g<0>", printable(text))


def _latex(text: str) -> str:
    if re.fullmatch(r"-\d+\.\d+", text):
        return f"${text}$"  # for a true minus sign
    return printable(text).translate(_LATEX)
