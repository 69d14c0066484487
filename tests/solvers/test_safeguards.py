"""The safeguards that methods share, on maps small enough to follow by hand."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import sparse

from incomefluct import SolveError
from incomefluct.solvers.shared.progress import Progress
from incomefluct.solvers.shared.pseudo_transient import UNDAMPED, continued
from incomefluct.solvers.shared.safeguards import StallTest, solve_unless_singular
from incomefluct.spec.settings import SolverSettings

TOLERANCE = 1e-10


@pytest.mark.parametrize(
    ("stall", "errors"),
    [
        (StallTest(3), [1, 1, 2, 1]),
        (StallTest(3), [1, 2, 2, 0.5, 2, 0.6, 0.7]),  # a new least error starts the count again
        (StallTest(2, gain=0.9), [1, 0.95, 0.91]),  # too small a gain is none
        (StallTest(2, gain=0.9), [1, 0.95, 0.89, 1, 1]),  # but small gains add up
        (StallTest(2), [math.inf, math.inf]),
        (StallTest(100), [1, math.nan]),
    ],
)
def test_the_stall_test_stops_at_the_last_of_these_errors(stall, errors):
    assert [stall.goes_on(error) for error in errors] == [True] * (len(errors) - 1) + [False]


@dataclass(frozen=True)
class Point:
    """An iterate of the scalar map x <- g(x)."""

    g: Callable[[float], float]
    slope: Callable[[float], float]
    x: float

    @property
    def error(self):
        return abs(self.g(self.x) - self.x)

    def plain(self):
        return replace(self, x=self.g(self.x))

    def accelerated(self, theta):
        d = (self.g(self.x) - self.x) / (1 - theta * self.slope(self.x))
        return replace(self, x=self.x + d), abs(d)


def solow(k):
    """Returns a point of Solow's model, whose fixed points are 1 and an unstable one at 0."""
    return Point(lambda k: 0.99 * k + 0.01 * k**0.5, lambda k: 0.99 + 0.005 * k**-0.5, k)


def run(point, periods=1.0, goal=None, limit=200):
    settings = SolverSettings(method="time_iteration", tolerance=TOLERANCE, max_iterations=limit)
    progress = Progress(settings)
    end, converged = continued(point, periods, StallTest(100), progress, goal)
    return end.x, converged, len(progress.distances)


@pytest.mark.parametrize("start", [0.5, 3.0, 100.0])
def test_continuation_does_the_work_of_thousands_of_plain_steps(start):
    k, converged, steps = run(solow(start))
    assert converged
    assert abs(k - 1) < TOLERANCE
    assert steps < 20  # a plain step closes only 0.5% of the gap


def test_a_small_damped_step_is_not_taken_for_convergence():
    start = solow(1 + 100 * TOLERANCE)
    assert start.error < TOLERANCE
    assert abs(run(start)[0] - 1) < TOLERANCE


def test_a_goal_stops_a_stage_sooner():
    k, converged, steps = run(solow(3.0), goal=1e-2)
    assert converged
    assert abs(k - 1) < 1e-2
    assert steps < run(solow(3.0))[2]


def test_a_newton_step_that_raises_the_error_brings_damping_back():
    """Far from 0 the plain step is -x^(1/5) / 2, so Newton's would multiply x by about -4."""
    start = Point(
        lambda x: x - x * (1 + x**2) ** -0.4 / 2,
        lambda x: 1 - (1 + 0.2 * x**2) * (1 + x**2) ** -1.4 / 2,
        10.0,
    )
    assert start.accelerated(1.0)[0].error > start.error
    x, converged, _ = run(start, UNDAMPED)
    assert converged
    assert abs(x) < TOLERANCE


def test_a_step_to_where_the_map_is_undefined_is_taken_back():
    start = Point(lambda x: x - math.log(x) if x > 0 else math.nan, lambda x: 1 - 1 / x, 10.0)
    assert start.accelerated(1.0)[0].x < 0
    x, converged, _ = run(start, UNDAMPED)
    assert converged
    assert abs(x - 1) < TOLERANCE


def test_a_map_with_no_fixed_point_stalls_and_gives_its_best_point():
    start = Point(lambda x: x + math.hypot(1, x), lambda x: 0.0, 0.0)
    assert run(start) == (0.0, False, 100)
    with pytest.raises(SolveError, match="did not converge in 5 iterations"):
        run(start, limit=5)


@pytest.mark.parametrize("kind", [np.array, sparse.csr_array])
def test_a_singular_system_gives_nans(kind):
    right = np.array([2.0, 4.0])
    assert solve_unless_singular(kind(np.diag(right)), right) == pytest.approx([1, 1])
    assert np.isnan(solve_unless_singular(kind(np.ones((2, 2))), right)).all()
