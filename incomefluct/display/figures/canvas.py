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
_LABEL_HEAD, _LABEL_TAIL = 28, 31  # characters kept of a label too long to fit
_AXIS_LINE = 36  # characters of a y label that fit beside a panel
_LEGEND_LINE, _LEGEND_KEY = 95, 8  # characters across the figure, and taken by a line's sample
_LEGEND_COLUMNS, _LEGEND_ROW = 5, 0.18  # the most columns, and the inches that a row adds
_WIDE_RANGE = 30  # pivots; on a wider range a linear axis would hide where the policy bends
_TICK_RATIO = 1.5  # the least between ticks of a logarithmic axis, so that labels stay apart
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
    """Applies the figures' style inside the block, whatever the user's matplotlibrc says."""
    with style.context(["default", _STYLE]), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", message="Glyph .* missing from")
        yield


def panels(count: int, height: float = 2.5) -> tuple[Figure, list[Axes]]:
    """Returns a figure and its `count` panels, two to a row, each `height` inches tall."""
    columns, rows = min(count, 2), math.ceil(count / 2)
    figure = Figure(figsize=(_WIDTH, height * rows + 0.4), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, 1 + place) for place in range(count)]


def label(text: str) -> str:
    """Returns the text made printable, and with its middle cut out if it is too long."""
    text = printable(text)
    shortened = f"{text[:_LABEL_HEAD]}…{text[-_LABEL_TAIL:]}"
    return shortened if len(shortened) < len(text) else text


def name_axes(axes: Axes, x: str, y: str) -> None:
    """Labels the two axes of a panel."""
    axes.set_xlabel(label(x))
    axes.set_ylabel(textwrap.fill(label(y), _AXIS_LINE))


def legend_below(figure: Figure, axes: Axes) -> None:
    """Adds a legend of the lines in `axes` below the figure.

    The names are passed explicitly, since matplotlib would hide one that starts with an underscore.
    """
    lines = list(axes.lines)
    names = [label(str(line.get_label())) for line in lines]
    width = max(map(len, names), default=0) + _LEGEND_KEY
    columns = max(min(_LEGEND_LINE // width, _LEGEND_COLUMNS), 1)
    figure.set_figheight(figure.get_figheight() + _LEGEND_ROW * (len(names) // columns))
    figure.legend(lines, names, loc="outside lower center", ncols=columns)


def ordered_style(place: int, count: int) -> dict[str, Any]:
    """Returns the style of one of `count` lines that have an order, as shocks and ages do.

    The order survives printing in grey, and the palest end of the colour map is left out.
    """
    return {"color": colormaps["viridis"](0.85 * place / max(count - 1, 1))}


def distinct_style(place: int) -> dict[str, Any]:
    """Returns a colour and a dash pattern that tell one line from the others."""
    return {"color": _COLOURS[place % len(_COLOURS)], "linestyle": _DASHES[place % len(_DASHES)]}


def stretch_low_end(axes: Axes, low: float, high: float, pivot: float | None) -> None:
    """Makes a wide axis logarithmic in x - low + pivot, since the policy bends near `low`."""
    if not pivot or high - low < _WIDE_RANGE * pivot:
        return
    forward = lambda x: np.log(np.maximum(x - low + pivot, pivot / 2))  # noqa: E731
    axes.set_xscale("function", functions=(forward, lambda u: np.exp(u) + low - pivot))
    powers = 10.0 ** np.arange(math.floor(math.log10(pivot)), math.log10(high - low) + 1)
    ticks = [low]
    for tick in (0, *powers):  # round numbers, where they have room
        if tick <= high and tick - low + pivot > _TICK_RATIO * (ticks[-1] - low + pivot):
            ticks.append(tick)
    axes.set_xticks(ticks, [f"{tick:.4g}" for tick in ticks])
    axes.xaxis.set_minor_locator(NullLocator())
    axes.set_xlim(low, high)
    axes.set_xlabel(f"{axes.get_xlabel()} (low end stretched)")


def rendered(figure: Figure, name: str, caption: str, stamp: str) -> Picture:
    """Returns the figure as PNG and PDF, with `stamp` in the metadata to say what was drawn."""
    png, pdf = io.BytesIO(), io.BytesIO()
    figure.savefig(png, format="png", metadata={"Description": stamp})
    figure.set_layout_engine("none")  # it is laid out now, and that is the slow part
    figure.savefig(pdf, format="pdf", metadata={"Subject": stamp, "CreationDate": None})
    return Picture(name, caption, png.getvalue(), pdf.getvalue())
