"""The look that all figures share, and their rendering to PNG and PDF."""

import io
import math
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from matplotlib import colormaps, style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from incomefluct.display.page import Picture
from incomefluct.text import printable

_WIDTH = 6.5  # inches: the text of a letter page
_LONGEST_LABEL = 60
_STYLE: dict[Any, Any] = {
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.axisbelow": True,
    "axes.titlesize": 9,
    "font.size": 8.5,
    "grid.color": "0.92",
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "pdf.fonttype": 42,  # journals refuse the default, Type 3
    "savefig.dpi": 200,
    "text.parse_math": False,  # a user's dollar signs are text
}
# Okabe and Ito's colours, which stay distinct to colour-blind readers, and two more.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "k", "0.55", "indigo")
_DASHES = ("-", "--", ":", "-.")


@contextmanager
def house_style() -> Iterator[None]:
    """Whatever the user's matplotlibrc says, and without changing it."""
    with style.context(["default", _STYLE]), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", message="Glyph .* missing from")
        yield


def panels(count: int, height: float = 2.5) -> tuple[Figure, list[Axes]]:
    """Two to a row."""
    columns, rows = min(count, 2), math.ceil(count / 2)
    figure = Figure(figsize=(_WIDTH, height * rows + 0.4), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, 1 + place) for place in range(count)]


def label(text: str) -> str:
    text = printable(text)
    return text if len(text) <= _LONGEST_LABEL else f"{text[:28]}…{text[-31:]}"


def name_axes(axes: Axes, x: str, y: str) -> None:
    axes.set_xlabel(label(x))
    axes.set_ylabel(textwrap.fill(label(y), 36))


def legend_below(figure: Figure, axes: Axes) -> None:
    """Of the lines in `axes`. They are named outright, or a leading underscore would hide one."""
    lines = list(axes.lines)
    names = [label(str(line.get_label())) for line in lines]
    columns = max(min(95 // (max(map(len, names), default=0) + 8), 5), 1)
    figure.set_figheight(figure.get_figheight() + 0.18 * (len(names) // columns))
    figure.legend(lines, names, loc="outside lower center", ncols=columns)


def ordered_pen(place: int, count: int) -> dict[str, Any]:
    """For lines that have an order, as shocks and ages do. It survives printing in grey."""
    return {"color": colormaps["viridis"](0.85 * place / max(count - 1, 1))}


def distinct_pen(place: int) -> dict[str, Any]:
    return {"color": _COLOURS[place % len(_COLOURS)], "linestyle": _DASHES[place % len(_DASHES)]}


def stretch_low_end(axes: Axes, low: float, high: float, pivot: float | None) -> None:
    """On a wide range, make x - low + pivot logarithmic, since the policy bends near `low`."""
    if not pivot or high - low < 30 * pivot:
        return
    forward = lambda x: np.log(np.maximum(x - low + pivot, pivot / 2))  # noqa: E731
    axes.set_xscale("function", functions=(forward, lambda u: np.exp(u) + low - pivot))
    powers = 10.0 ** np.arange(math.floor(math.log10(pivot)), math.log10(high - low) + 1)
    ticks = [low]
    for tick in (0, *powers):  # round numbers, where they have room
        if tick <= high and tick - low + pivot > 1.5 * (ticks[-1] - low + pivot):
            ticks.append(tick)
    axes.set_xticks(ticks, [f"{tick:.4g}" for tick in ticks])
    axes.xaxis.set_minor_locator(NullLocator())
    axes.set_xlim(low, high)
    axes.set_xlabel(f"{axes.get_xlabel()} (low end stretched)")


def rendered(figure: Figure, name: str, caption: str, stamp: str) -> Picture:
    """`stamp` goes in each file's metadata, to say what was drawn."""
    png, pdf = io.BytesIO(), io.BytesIO()
    figure.savefig(png, format="png", metadata={"Description": stamp})
    figure.set_layout_engine("none")  # it is laid out now, and that is the slow part
    figure.savefig(pdf, format="pdf", metadata={"Subject": stamp, "CreationDate": None})
    return Picture(name, caption, png.getvalue(), pdf.getvalue())
