"""Euler errors by state, convergence, and time against accuracy."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from incomefluct.arrays import Floats
from incomefluct.display.figures import canvas
from incomefluct.display.figures.plotted_run import PlottedRun

_BANDS = 100  # of states; the errors at single points are too jagged to read
_RESOLUTION = 2.0**-53  # of float64; an error of zero is drawn here
_FEW_STEPS, _MANY_STEPS = 40, 100  # few iterations have room for markers; many need a log axis
_WIDE_SPAN, _NARROW_SPAN = 100, 5  # ratios of an axis's ends; a wider one has fewer ticks a decade
_MARKERS = "osD^vP<>Xh"


def error_figure(runs: Mapping[str, PlottedRun]) -> Figure | None:
    """Returns a figure of the Euler errors by state, or None if no run has any.

    It shows the largest and the mean error of one run, or the largest of each of several.
    """
    figure, (axes,) = canvas.panels(1, height=3)
    for place, (name, run) in enumerate(runs.items()):
        if not (bands := _error_bands(run)).size:
            continue
        x, largest, mean = bands.T
        if len(runs) > 1:
            axes.plot(x, _log10(largest), label=name, **canvas.distinct_style(place))
        else:
            axes.plot(x, _log10(largest), label="largest", **canvas.distinct_style(0))
            axes.plot(x, _log10(mean), label="mean", **canvas.distinct_style(1))
    if not axes.lines:
        return None
    first = next(iter(runs.values()))
    canvas.name_axes(axes, first.state_label, "log₁₀ Euler error")
    grid = first.report["approximation"]
    canvas.stretch_low_end(axes, grid["min"], grid["max"], first.pivot)
    canvas.legend_below(figure, axes)
    return figure


def convergence_figure(runs: Mapping[str, PlottedRun]) -> Figure | None:
    """Returns a figure of the distance to the fixed point, by iteration.

    It is None if no run iterated, as with backward induction or a perturbation.
    """
    figure, (axes,) = canvas.panels(1, height=3)
    longest = 0
    for place, (name, run) in enumerate(runs.items()):
        distances = run.arrays["_distances"]
        if np.any(np.isfinite(distances) & (distances > 0)):
            marker = "o" if len(distances) <= _FEW_STEPS else ""
            steps, style = 1 + np.arange(len(distances)), canvas.distinct_style(place)
            axes.plot(steps, _log10(distances), label=name, marker=marker, ms=3, **style)
            longest = max(longest, len(distances))
    if not longest:
        return None
    canvas.name_axes(axes, "Iteration", "log₁₀ distance to the fixed point")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if len(runs) > 1:
        canvas.legend_below(figure, axes)
        if longest > _MANY_STEPS:
            _logarithmic(axes)
    return figure


def frontier_figure(reports: Sequence[Mapping[str, Any]]) -> Figure | None:
    """Returns a figure of time against mean error, or None if no run has a mean error.

    Each run is a point, which is filled if no other beats it on both.
    """
    figure, (axes,) = canvas.panels(1, height=3.2)
    measures = set()
    for place, report in enumerate(reports):
        measure = report["comparison"]["ranked_by"]
        if (error := report[measure]["log10_mean"]) is None:
            continue
        measures.add(measure)
        colour, marker = canvas.distinct_style(place)["color"], _MARKERS[place % len(_MARKERS)]
        fill = colour if report["comparison"]["efficient"] else "white"
        seconds, name = report["seconds"]["solve"], canvas.label(report["label"])
        axes.plot(seconds, error, marker, color=colour, markerfacecolor=fill, ms=7, label=name)
    if not measures:
        return None
    against = ", true process" if measures == {"euler_continuous"} else ""
    canvas.name_axes(axes, "Seconds to solve", f"log₁₀ mean Euler error{against}")
    _logarithmic(axes)
    axes.margins(0.08)
    canvas.legend_below(figure, axes)
    return figure


def _error_bands(run: PlottedRun) -> Floats:
    """Returns the mean state, the largest error and the mean error of each band of states.

    Each band is a row, and pools all shocks and periods.
    """
    error = run.arrays["_test_error"]
    counted = ~run.arrays["_test_constrained"] & np.isfinite(error)
    x = np.broadcast_to(run.arrays["_test_state"][..., None, :], error.shape)[counted]
    order, error = np.argsort(x, kind="stable"), error[counted]
    bands = np.array_split(order, min(_BANDS, len(x))) if len(x) else []
    return np.array([(x[band].mean(), error[band].max(), error[band].mean()) for band in bands])


def _log10(values: Floats) -> Floats:
    return np.log10(np.maximum(values, _RESOLUTION))


def _logarithmic(axes: Any) -> None:
    """Makes the x axis logarithmic, with plain ticks, since the usual ones need math text."""
    axes.set_xscale("log")
    low, high = axes.dataLim.intervalx
    steps = (1, 2, 5) if high > _NARROW_SPAN * low else tuple(range(1, 10))
    axes.xaxis.set_major_locator(LogLocator(subs=(1,) if high > _WIDE_SPAN * low else steps))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
