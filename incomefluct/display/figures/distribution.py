"""Figures of the distribution of the state: in the long run, or at each age."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from incomefluct.arrays import Floats
from incomefluct.display.figures.canvas import distinct_style, name_axes, panels
from incomefluct.display.figures.plotted_run import TAIL, PlottedRun

_BINS = 40  # or one for each node, if those are fewer
_FEW_PERIODS = 4  # a line through fewer points needs markers to be read


def stationary_figure(run: PlottedRun) -> Figure:
    """Returns a histogram of the stationary distribution, beside its cumulative distribution."""
    x, mass = run.arrays["state"], run.arrays["distribution"].sum(axis=0)
    # Each node's mass is spread over the states nearer to it than to any other node.
    edges = np.concatenate([x[:1], (x[1:] + x[:-1]) / 2, x[-1:]])
    below = np.concatenate([[0], np.cumsum(mass)])
    first, last = np.searchsorted(below, [TAIL, 1 - TAIL])
    bins = np.linspace(edges[first - 1], edges[min(last, len(x))], min(last - first + 1, _BINS) + 1)
    colour = distinct_style(0)["color"]

    figure, (shares, cumulative) = panels(2)
    shares.stairs(100 * np.diff(np.interp(bins, edges, below)), bins, fill=True, color=colour)
    name_axes(shares, run.state_label, "Share in each bin, %")
    shown = slice(first - 1, last + 1)
    cumulative.plot(edges[shown], 100 * below[shown], color=colour)
    name_axes(cumulative, run.state_label, "Share at or below, %")
    return figure


def age_figure(run: PlottedRun) -> Figure:
    """Returns a figure of the mean and the percentiles of the state and consumption, by period."""
    mass = run.arrays["distribution"]
    figure, axes = panels(2)
    periods, colour = np.arange(len(mass)), distinct_style(0)["color"]
    marker = "o" if len(mass) < _FEW_PERIODS else ""
    states = np.broadcast_to(run.arrays["state"], mass.shape)
    series = {run.state_label: states, "Consumption": run.arrays["consumption"]}
    for each, (name, values) in zip(axes, series.items(), strict=True):
        mean, p10, p25, p75, p90 = np.transpose(list(map(_spread, values, mass)))
        each.plot(periods, mean, color=colour, label="mean", marker=marker)
        each.fill_between(periods, p25, p75, color=colour, alpha=0.3, lw=0, label="middle 50%")
        each.fill_between(periods, p10, p90, color=colour, alpha=0.15, lw=0, label="middle 80%")
        each.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        name_axes(each, "Period", name)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def _spread(values: Floats, mass: Floats) -> list[float]:
    """Returns the mean, and the 10th, 25th, 75th and 90th percentiles, weighted by `mass`."""
    held = (mass > 0) & np.isfinite(values)
    values, mass = values[held], mass[held]
    percentiles = np.percentile(values, [10, 25, 75, 90], weights=mass, method="inverted_cdf")
    return [np.average(values, weights=mass), *percentiles]
