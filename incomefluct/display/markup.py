"""Tables for papers, in Markdown and LaTeX. Every cell is text, whatever it holds."""

import re
from collections.abc import Sequence

from incomefluct.text import printable

Rows = Sequence[Sequence[str]]

# An underscore inside a word is plain already. A link needs no brackets, so `://` is broken too.
_MARKDOWN = re.compile(r"[\\`*\[\]<>|&~$^@{}]|(?<![^\W_])_|_(?![^\W_])|:(?=\S)|(?<=www)\.")
_LATEX = {letter: "\\" + letter for letter in "&%$#_{}"}
_LATEX |= {letter: f"{{{letter}}}" for letter in "[]*`"}  # which `\\` or a ligature would take
_LATEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}


def markdown_table(header: Sequence[str], rows: Rows, right: Sequence[bool], notes: Rows) -> str:
    """Returns a Markdown table, followed by its notes.

    `right` says which columns are aligned to the right. A note is a name and a sentence.
    """
    lines = [list(map(_markdown, row)) for row in (header, *rows)]
    lines.insert(1, ["--:" if flush else ":--" for flush in right])
    table = "".join(f"| {' | '.join(line)} |\n" for line in lines)
    return table + "".join(f"\n**{_markdown(name)}**: {_markdown(text)}\n" for name, text in notes)


def latex_table(header: Sequence[str], rows: Rows, right: Sequence[bool], notes: Rows) -> str:
    """Returns a bare `tabular` to `\\input`, which needs no package. The notes are comments."""
    head, *body = (" & ".join(map(_latex, row)) + r" \\" for row in (header, *rows))
    columns = "".join("r" if flush else "l" for flush in right)
    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", head, r"\hline", *body, r"\hline"]
    comments = (f"% {_latex(name)}: {_latex(text)}" for name, text in notes)
    return "\n".join([*lines, r"\end{tabular}", *comments, ""])


def _markdown(text: str) -> str:
    """Returns the text with everything escaped that Markdown would interpret."""
    return _MARKDOWN.sub(r"\\\g<0>", printable(text))


def _latex(text: str) -> str:
    """Returns the text with everything escaped that LaTeX would interpret."""
    if re.fullmatch(r"-\d+\.\d+", text):
        return f"${text}$"  # for a true minus sign
    return "".join(_LATEX.get(letter, letter) for letter in printable(text))
