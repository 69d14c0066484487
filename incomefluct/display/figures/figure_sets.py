"""Which figures a run and a comparison get, with their captions."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from matplotlib.figure import Figure

from incomefluct.display.figures.accuracy import convergence_figure, error_figure, frontier_figure
from incomefluct.display.figures.canvas import distinct_style, house_style, ordered_style, rendered
from incomefluct.display.figures.distribution import age_figure, stationary_figure
from incomefluct.display.figures.plotted_run import PlottedRun
from incomefluct.display.figures.policies import Curve, policy_figure
from incomefluct.display.page import Picture
from incomefluct.notices import announce
from incomefluct.storage.run_folder import Arrays, Report

Captioned = tuple[str, Figure | None, str]  # the name, the figure if there is one, and the caption

_MOST_AGES, _MOST_RUNS = 5, 12  # lines in a figure, so that each can be told apart
_AGES_SHOWN = 0.9  # of the horizon; at its end all is consumed, which would dwarf the other lines
_ERRORS = "over the shocks, in each band of states. Points where the bound binds are left out."
_CONVERGENCE = "The estimated distance to the fixed point. It may rise where a finer stage begins."


def run_pictures(report: Report, arrays: Arrays) -> list[Picture]:
    """Returns the rendered figures of one run."""
    return _render(run_figures(PlottedRun(report, arrays)), f"Run {report['checksum']}")


def comparison_pictures(runs: Sequence[tuple[Report, Arrays]]) -> list[Picture]:
    """Returns the rendered figures that compare several runs."""
    stamp = "Runs " + " ".join(report["checksum"] for report, _ in runs)
    return _render(_compared([PlottedRun(*run) for run in runs]), stamp) if runs else []


def _render(figures: Iterable[Captioned], stamp: str) -> list[Picture]:
    """Returns the figures that exist, drawn in the common style and rendered."""
    announce("Drawing")
    with house_style():
        return [rendered(figure, name, text, stamp) for name, figure, text in figures if figure]


def run_figures(run: PlottedRun) -> Iterator[Captioned]:
    """Yields the name, the figure and the caption of each figure of a run."""
    period, is_life = run.middle_period, run.report["horizon"] is not None
    shocks = run.shocks(period)
    curves = [
        Curve(run, period, i, run.shock_label(period, i), ordered_style(place, len(shocks)))
        for place, i in enumerate(shocks)
    ]
    when = f", in period {period}" if is_life else ""
    yield "policies", policy_figure(curves), f"Policies, by the shock{when}."
    if is_life:
        yield "policies_by_age", _by_age(run), "Policies at the lowest shock, by period."
    alone = {run.report["method"]: run}
    yield "euler_errors", error_figure(alone), f"Euler errors {_ERRORS}"
    yield "convergence", convergence_figure(alone), _CONVERGENCE
    if "distribution" in run.arrays and is_life:
        yield "distribution", age_figure(run), "The state and consumption, by period."
    elif "distribution" in run.arrays:
        yield "distribution", stationary_figure(run), "The long-run distribution, on the nodes."


def _by_age(run: PlottedRun) -> Figure:
    """Returns a figure of the policies at the lowest shock, in a few periods before the last."""
    last = max(len(run.policies) - 2, 0)
    periods = np.unique(np.linspace(0, _AGES_SHOWN * last, _MOST_AGES).round().astype(int)).tolist()
    styles = {t: ordered_style(place, len(periods)) for place, t in enumerate(periods)}
    curves = [Curve(run, t, run.shocks(t)[0], f"period {t}", styles[t]) for t in periods]
    return policy_figure(curves)


def _compared(runs: list[PlottedRun]) -> Iterator[Captioned]:
    """Yields the name, the figure and the caption of each figure of a comparison."""
    caption = "Time against accuracy. A filled point is a run that no other beats on both."
    yield "time_accuracy", frontier_figure([run.report for run in runs]), caption
    model = runs[0].arrays["_model"]
    alike = [each for each in runs if np.array_equal(each.arrays["_model"], model)]
    shown = {each.report["label"]: each for each in alike[:_MOST_RUNS]}
    which = f" The first {len(shown)} runs of the first model." * (len(shown) < len(runs))
    yield "comparison_errors", error_figure(shown), f"The largest Euler error {_ERRORS}{which}"
    curves = [
        Curve(each, each.middle_period, each.shocks(each.middle_period)[0], name, distinct_style(i))
        for i, (name, each) in enumerate(shown.items())
    ]
    yield "comparison_policies", policy_figure(curves), f"Policies at the lowest shock.{which}"
    yield "comparison_convergence", convergence_figure(shown), _CONVERGENCE + which
