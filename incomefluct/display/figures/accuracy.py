"""Euler errors by state, convergence, and time against accuracy."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from incomefluct.arrays import Floats
from incomefluct.display.figures.canvas import (
    distinct_pen,
    label,
    legend_below,
    name_axes,
    panels,
    stretch_low_end,
)
from incomefluct.display.figures.subject import Subject

_BANDS = 100
_RESOLUTION = 2.0**-53
_MARKERS = "osD^vP<>Xh"


def error_figure(subjects: Mapping[str, Subject]) -> Figure | None:
    """For one run the largest and the mean error, and for several the largest of each."""
    figure, (axes,) = panels(1, height=3)
    for place, (name, subject) in enumerate(subjects.items()):
        if not (bands := _error_bands(subject)).size:
            continue
        x, largest, mean = bands.T
        if len(subjects) > 1:
            axes.plot(x, _log10(largest), label=name, **distinct_pen(place))
        else:
            axes.plot(x, _log10(largest), label="largest", **distinct_pen(0))
            axes.plot(x, _log10(mean), label="mean", **distinct_pen(1))
    if not axes.lines:
        return None
    first = next(iter(subjects.values()))
    name_axes(axes, first.state_label, "log₁₀ Euler error")
    grid = first.report["approximation"]
    stretch_low_end(axes, grid["min"], grid["max"], first.pivot)
    legend_below(figure, axes)
    return figure


def convergence_figure(subjects: Mapping[str, Subject]) -> Figure | None:
    """None if no run iterated: a step back in a life is exact, and so is a perturbation."""
    figure, (axes,) = panels(1, height=3)
    longest = 0
    for place, (name, subject) in enumerate(subjects.items()):
        distances = subject.arrays["_distances"]
        if np.any(np.isfinite(distances) & (distances > 0)):
            marker = "o" if len(distances) <= 40 else ""
            steps, longest = 1 + np.arange(len(distances)), max(longest, len(distances))
            axes.plot(
                steps, _log10(distances), label=name, marker=marker, ms=3, **distinct_pen(place)
            )
    if not longest:
        return None
    name_axes(axes, "Iteration", "log₁₀ distance to the fixed point")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if len(subjects) > 1:
        legend_below(figure, axes)
        if longest > 100:
            _logarithmic(axes)
    return figure


def frontier_figure(reports: Sequence[Mapping[str, Any]]) -> Figure | None:
    """A point for each run, filled if no other beats it on both time and error."""
    figure, (axes,) = panels(1, height=3.2)
    measures = set()
    for place, report in enumerate(reports):
        measure = report["comparison"]["ranked_by"]
        if (error := report[measure]["log10_mean"]) is None:
            continue
        measures.add(measure)
        colour = distinct_pen(place)["color"]
        axes.plot(
            report["seconds"]["solve"],
            error,
            _MARKERS[place % len(_MARKERS)],
            color=colour,
            markerfacecolor=colour if report["comparison"]["efficient"] else "white",
            markersize=7,
            label=label(report["label"]),
        )
    if not measures:
        return None
    against = ", true process" if measures == {"euler_continuous"} else ""
    name_axes(axes, "Seconds to solve", f"log₁₀ mean Euler error{against}")
    _logarithmic(axes)
    axes.margins(0.08)
    legend_below(figure, axes)
    return figure


def _error_bands(subject: Subject) -> Floats:
    """Rows of state, largest error and mean error, over all shocks and periods in each band."""
    error = subject.arrays["_test_error"]
    counted = ~subject.arrays["_test_constrained"] & np.isfinite(error)
    x = np.broadcast_to(subject.arrays["_test_state"][..., None, :], error.shape)[counted]
    order, error = np.argsort(x, kind="stable"), error[counted]
    bands = np.array_split(order, min(_BANDS, len(x))) if len(x) else []
    return np.array([(x[band].mean(), error[band].max(), error[band].mean()) for band in bands])


def _log10(values: Floats) -> Floats:
    return np.log10(np.maximum(values, _RESOLUTION))


def _logarithmic(axes: Any) -> None:
    """With plain numbers for ticks, since the usual ones are set as mathematics."""
    axes.set_xscale("log")
    low, high = axes.dataLim.intervalx
    steps = (1,) if high > 100 * low else (1, 2, 5) if high > 5 * low else range(1, 10)
    axes.xaxis.set_major_locator(LogLocator(subs=tuple(steps)))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
