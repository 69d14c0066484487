"""Policies against the state, with a closer look at where the bound stops binding."""

import math
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from incomefluct.display.figures.canvas import legend_below, name_axes, panels
from incomefluct.display.figures.plotted_run import PlottedRun

_CLOSE_UP = 4  # the width of a close-up, in units of the interval on which the bound binds
_HIDDEN_KINK = 0.2  # a kink within this share of the range is too near the low end to be seen


class Curve(NamedTuple):
    """One line of a figure: a run's policy in one period, at one node of the shock."""

    run: PlottedRun
    period: int
    shock: int  # its index
    label: str
    style: dict[str, Any]


def policy_figure(curves: list[Curve]) -> Figure:
    """Returns a panel for consumption, saving and each control. The curves share one model."""
    first = curves[0].run
    state, controls = first.state, first.policies[0].model.declaration.controls
    whole = {"consumption": "Consumption", "_change": f"Saving, {state}′ − {state}"}
    whole |= {name: name for name in controls}
    close = {"consumption": "Consumption", "next_state": f"Next state {state}′"}
    kinked, edge = _close_up(curves)
    figure, axes = panels(len(whole) + (len(close) if kinked else 0))
    if kinked:
        _draw(axes[-2:], kinked, close, edge)
        for each in axes[-2:]:
            each.set_title("Where the bound stops binding")
    _draw(axes, curves, whole, math.inf)
    legend_below(figure, axes[0])
    return figure


def _draw(axes: list[Axes], curves: list[Curve], names: dict[str, str], high: float) -> None:
    """Draws the curves up to the state `high`. `names` gives each panel's outcome and label."""
    for run, period, index, text, style in curves:
        x = run.states(period, high)
        outcomes = run.outcomes(period, index, x)
        outcomes["_change"] = outcomes["next_state"] - x
        for each, name in zip(axes, names, strict=False):
            each.plot(x, outcomes[name], label=text, **style)
    for each, title in zip(axes, names.values(), strict=False):
        name_axes(each, curves[0].run.state_label, title)


def _close_up(curves: list[Curve]) -> tuple[list[Curve], float]:
    """Returns the curves whose kink needs a close-up, and the state at which that ends."""
    kinked, edge = [], -math.inf
    for curve in curves:
        space = curve.run.policies[curve.period].domain.space
        kink = curve.run.last_bound(curve.period, curve.shock)
        if kink is not None and kink - space.low < _HIDDEN_KINK * (space.high - space.low):
            kinked.append(curve)
            edge = max(edge, space.low + _CLOSE_UP * (kink - space.low))
    return kinked, edge
