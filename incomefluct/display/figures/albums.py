"""Which figures a run and a comparison get, with their captions."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from matplotlib.figure import Figure

from incomefluct.display.figures.accuracy import convergence_figure, error_figure, frontier_figure
from incomefluct.display.figures.canvas import distinct_pen, house_style, ordered_pen, rendered
from incomefluct.display.figures.distribution import age_figure, stationary_figure
from incomefluct.display.figures.policies import Curve, policy_figure
from incomefluct.display.figures.subject import Subject
from incomefluct.display.page import Picture
from incomefluct.notices import announce
from incomefluct.storage.run_folder import Arrays, Report

Sketch = tuple[str, Figure | None, str]  # the name, the figure if there is one, and the caption

_MOST_AGES = 5
_MOST_RUNS = 12  # in a figure of lines
_ERRORS = "over the shocks, in each band of states. Points where the bound binds are left out."
_CONVERGENCE = "The estimated distance to the fixed point. It may rise where a finer stage begins."


def run_album(report: Report, arrays: Arrays) -> list[Picture]:
    return _album(run_sketches(Subject(report, arrays)), f"Run {report['checksum']}")


def comparison_album(runs: Sequence[tuple[Report, Arrays]]) -> list[Picture]:
    stamp = "Runs " + " ".join(report["checksum"] for report, _ in runs)
    return _album(_comparison_sketches([Subject(*run) for run in runs]), stamp) if runs else []


def _album(sketches: Iterable[Sketch], stamp: str) -> list[Picture]:
    announce("Drawing")
    with house_style():
        return [rendered(figure, name, text, stamp) for name, figure, text in sketches if figure]


def run_sketches(subject: Subject) -> Iterator[Sketch]:
    period, is_life = subject.middle_period, subject.report["horizon"] is not None
    shocks = subject.shocks(period)
    curves = [
        Curve(subject, period, i, subject.shock_label(period, i), ordered_pen(place, len(shocks)))
        for place, i in enumerate(shocks)
    ]
    when = f", in period {period}" if is_life else ""
    yield "policies", policy_figure(curves), f"Policies, by the shock{when}."
    if is_life:
        yield "policies_by_age", _by_age(subject), "Policies at the lowest shock, by period."
    alone = {subject.report["method"]: subject}
    yield "euler_errors", error_figure(alone), f"Euler errors {_ERRORS}"
    yield "convergence", convergence_figure(alone), _CONVERGENCE
    if "distribution" in subject.arrays and is_life:
        yield "distribution", age_figure(subject), "The state and consumption, by period."
    elif "distribution" in subject.arrays:
        yield "distribution", stationary_figure(subject), "The long-run distribution, on the nodes."


def _by_age(subject: Subject) -> Figure:
    """The last period, when all is consumed, would dwarf the others."""
    last = max(len(subject.policies) - 2, 0)
    periods = np.unique(np.linspace(0, 0.9 * last, _MOST_AGES).round().astype(int)).tolist()
    return policy_figure(
        [
            Curve(subject, t, subject.shocks(t)[0], f"period {t}", ordered_pen(i, len(periods)))
            for i, t in enumerate(periods)
        ]
    )


def _comparison_sketches(subjects: list[Subject]) -> Iterator[Sketch]:
    yield (
        "time_accuracy",
        frontier_figure([subject.report for subject in subjects]),
        "Time against accuracy. A filled point is a run that no other beats on both.",
    )
    model = subjects[0].arrays["_model"]
    alike = [each for each in subjects if np.array_equal(each.arrays["_model"], model)]
    shown = {each.report["label"]: each for each in alike[:_MOST_RUNS]}
    which = f" The first {len(shown)} runs of the first model." * (len(shown) < len(subjects))
    yield "comparison_errors", error_figure(shown), f"The largest Euler error {_ERRORS}{which}"
    curves = [
        Curve(each, each.middle_period, each.shocks(each.middle_period)[0], name, distinct_pen(i))
        for i, (name, each) in enumerate(shown.items())
    ]
    yield "comparison_policies", policy_figure(curves), f"Policies at the lowest shock.{which}"
    yield "comparison_convergence", convergence_figure(shown), _CONVERGENCE + which
