"""One HTML page that needs no other file: it has no script, and its figures are inside it."""

import base64
import html
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from incomefluct.text import printable
from incomefluct.version import __version__

_SECURITY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1b1f24; background: #fff;
       max-width: 68rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.6rem } h2 { font-size: 1.15rem; margin-top: 2rem }
.table { overflow-x: auto }
table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums;
        overflow-wrap: normal }
th, td { text-align: left; padding: .3rem .6rem; border-bottom: 1px solid #d8dde3 }
thead th { vertical-align: bottom; border-bottom: 2px solid #1b1f24 }
figure { margin: 2rem 0; max-width: 52rem; break-inside: avoid } img { width: 100% }
figcaption, footer, p { color: #4a5460; font-size: .9rem } footer { margin: 2rem 0 }
pre { background: #f4f6f8; padding: 1rem; overflow-x: auto }
"""


class Picture(NamedTuple):
    """A figure rendered as PNG and PDF, with its caption and the stem of its files' names."""

    name: str
    caption: str
    png: bytes
    pdf: bytes


def page(title: str, sections: Iterable[str], stamp: str) -> str:
    """Returns the whole page, with `stamp` in its footer.

    `sections` are HTML, from the functions below. The other arguments are text, and are escaped.
    """
    lines = [
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_SECURITY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"{_element('title', title)}\n<style>{_STYLE}</style>\n</head>\n<body>",
        _element("h1", title),
        *sections,
        _element("footer", f"{stamp} Written by incomefluct {__version__}."),
        "</body>\n</html>\n",
    ]
    return "\n".join(lines)


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Returns an HTML table. `header` may be empty, and the first cell of a row names it."""
    head = "".join(_element("th", cell) for cell in header)
    body = "\n".join(
        f"<tr>{_element('th', name)}{''.join(_element('td', cell) for cell in cells)}</tr>"
        for name, *cells in rows
    )
    head = head and f"<thead><tr>{head}</tr></thead>"
    return f'<div class="table"><table>{head}<tbody>\n{body}\n</tbody></table></div>'


def paragraph(text: str) -> str:
    """Returns the text as an HTML paragraph."""
    return _element("p", text)


def bullets(heading: str, items: Iterable[str]) -> str:
    """Returns a list under a heading, or an empty string if there are no items."""
    listed = "".join(_element("li", item) for item in items)
    return listed and f"{_element('h2', heading)}<ul>{listed}</ul>"


def listing(heading: str, text: str) -> str:
    """Returns preformatted text under a heading."""
    lines = "\n".join(map(_escaped, text.split("\n")))
    return f"{_element('h2', heading)}<pre>{lines}</pre>"


def figure(picture: Picture) -> str:
    """Returns an HTML figure with its caption, and with the PNG embedded in it."""
    source = "data:image/png;base64," + base64.b64encode(picture.png).decode()
    image = f'<img alt="{_escaped(picture.caption)}" src="{source}">'
    return f'<figure id="{picture.name}">{image}{_element("figcaption", picture.caption)}</figure>'


def files(name: str, text: str, pictures: Iterable[Picture]) -> dict[str, bytes]:
    """Returns, by file name, the contents of the page and of each figure's PNG and PDF."""
    contents = {name: text.encode(errors="backslashreplace")}
    for picture in pictures:
        contents |= {f"{picture.name}.png": picture.png, f"{picture.name}.pdf": picture.pdf}
    return contents


def _element(tag: str, text: str) -> str:
    return f"<{tag}>{_escaped(text)}</{tag}>"


def _escaped(text: str) -> str:
    return html.escape(printable(text))
