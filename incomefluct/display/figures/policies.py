"""Policies against the state, with a closer look at where the bound stops binding."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from incomefluct.display.figures.canvas import legend_below, name_axes, panels
from incomefluct.display.figures.subject import Subject

_CLOSE_UP = 4  # times the stretch on which the bound binds


class Curve(NamedTuple):
    subject: Subject
    period: int
    shock: int  # its index
    label: str
    pen: dict[str, Any]


def policy_figure(curves: Sequence[Curve]) -> Figure:
    """The curves are of one model."""
    first = curves[0].subject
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


def _draw(
    axes: Sequence[Axes], curves: Sequence[Curve], names: dict[str, str], high: float
) -> None:
    for subject, period, index, text, pen in curves:
        x = subject.states(period, high)
        outcomes = subject.outcomes(period, index, x)
        outcomes["_change"] = outcomes["next_state"] - x
        for each, name in zip(axes, names, strict=False):
            each.plot(x, outcomes[name], label=text, **pen)
    for each, title in zip(axes, names.values(), strict=False):
        name_axes(each, curves[0].subject.state_label, title)


def _close_up(curves: Sequence[Curve]) -> tuple[list[Curve], float]:
    """The curves whose kink is too near the low end to be seen, and the state to show them to."""
    kinked, edge = [], -math.inf
    for curve in curves:
        space = curve.subject.policies[curve.period].domain.space
        kink = curve.subject.last_bound(curve.period, curve.shock)
        if kink is not None and kink - space.low < (space.high - space.low) / 5:
            kinked.append(curve)
            edge = max(edge, space.low + _CLOSE_UP * (kink - space.low))
    return kinked, edge
