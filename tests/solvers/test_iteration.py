"""Time iteration and fixed-point iteration."""

import re

import numpy as np
import pytest
from msgspec.structs import replace

from incomefluct import SolveError
from incomefluct.planning.economy import build_economy
from incomefluct.planning.plan import make_plan
from incomefluct.planning.reading import read_request
from incomefluct.solvers import time_iteration
from incomefluct.solvers.shared.fixed_point_iteration import anderson_accelerated, damped
from incomefluct.solvers.shared.progress import Progress
from incomefluct.solvers.shared.residual import EulerSystem
from incomefluct.solvers.time_iteration import discrete
from tests import references as known
from tests.support import IRREVERSIBLE, everywhere, gap, solve, spec, warnings_of

SOLVERS = [
    {"method": "time_iteration"},
    {"method": "fixed_point"},
    {"method": "fixed_point", "grid": "endogenous"},
]
DAMPED = {"method": "fixed_point", "damping": 0.8}
GRID = {"nodes": 300, "max": 40}
each_solver = pytest.mark.parametrize("solver", SOLVERS, ids=str)


def plan_of(*arguments, **tables):
    return make_plan(build_economy(read_request(spec(*arguments, **tables))))


@pytest.mark.parametrize("solver", [*SOLVERS, DAMPED | {"damping": 0.3}], ids=str)
@pytest.mark.parametrize(("kind", "discretizer"), [("cubic", "rouwenhorst"), ("chebyshev", "none")])
def test_the_closed_form_with_hours(solver, kind, discretizer):
    model = "leisure_growth"
    solution = solve(
        model,
        kind=kind,
        parameters=known.CLOSED_FORMS[model],
        shock={"discretizer": discretizer},
        solver=solver | {"initial": {"hours": 0.3}},
    )
    k, index, found = everywhere(solution)
    z = solution.arrays["shock"][index]
    exact = known.closed_form(model, solution.report["parameters"], k, z)
    assert max(gap(found[name], exact[name]) for name in exact) < 1e-5


@each_solver
def test_the_household(solver):
    solution = solve("income_fluctuation", shock=known.HOUSEHOLD_SHOCK, solver=solver)
    a, index = known.HOUSEHOLD_POINTS
    assert gap(solution.evaluate(a, index=index)["consumption"], known.HOUSEHOLD_CONSUMPTION) < 3e-4


@each_solver
def test_a_bound_that_moves(solver):
    found = solve(IRREVERSIBLE, kind="linear", solver=solver)
    by_egm = solve(IRREVERSIBLE, "egm", "linear", approximation={"nodes": 2000})
    k, index, policy = everywhere(found)
    assert policy["investment"].min() == pytest.approx(0, abs=1e-12)
    assert gap(policy["consumption"], by_egm.evaluate(k, index=index)["consumption"]) < 1e-3


@pytest.mark.parametrize("solver", [*SOLVERS, DAMPED], ids=str)
def test_the_cap_is_exact(solver):
    def run(**cap):
        return solve("stochastic_growth", solver=solver | cap, approximation={"nodes": 10})

    needed = run().report["iterations"]
    assert run(max_iterations=needed).report["iterations"] == needed
    with pytest.raises(SolveError) as failure:
        run(max_iterations=needed - 1)
    assert float(re.search(r"distance is (\S+), and", str(failure.value))[1]) > 1e-8


@pytest.mark.parametrize("solver", [*SOLVERS, DAMPED], ids=str)
def test_the_tolerance_bounds_the_distance(solver):
    loose, tight = (
        solve(
            "stochastic_growth",
            parameters={"beta": 0.998},
            shock={"states": 3},
            approximation={"nodes": 12},
            solver=solver | {"tolerance": tolerance},
        ).arrays["consumption"]
        for tolerance in (1e-6, 1e-11)
    )
    assert gap(loose, tight) < 1e-6


def test_one_period_at_a_time_finds_the_same_policy():
    plan = plan_of("income_fluctuation", "time_iteration", approximation={"nodes": 30})
    policies, counts = [], []
    for acceleration in ("newton", "none"):
        progress = Progress(settings := replace(plan.solver, acceleration=acceleration))
        policies.append(time_iteration.solve(plan.problem, settings, progress).table.outcomes)
        counts.append(len(progress.distances))
    assert gap(policies[0]["consumption"], policies[1]["consumption"]) < 1e-8
    assert counts[0] < counts[1] / 8


@each_solver
def test_a_false_root_is_not_returned(solver):
    shock, grid = {"discretizer": "tauchen", "states": 15}, known.LEISURE_RANGE | {"nodes": 12}
    misled, usual = (
        solve("leisure_growth", kind="cubic", shock=shock, approximation=grid, solver=each)
        for each in (solver | {"initial": {"hours": 0.7}}, {})
    )
    assert gap(misled.arrays["hours"], usual.arrays["hours"]) < 1e-7


def test_too_little_damping_is_named_as_the_cause():
    with pytest.raises(SolveError, match=r"Lower solver\.damping"):
        solve(
            "stochastic_growth",
            parameters={"gamma": 0.2, "delta": 1, "alpha": 0.1},
            shock={"states": 2},
            approximation={"nodes": 8, "min": 0.05, "max": 0.1},
            solver=DAMPED | {"damping": 1},
        )


def test_a_step_with_a_nan_never_converges():
    plan = plan_of("stochastic_growth", "fixed_point", approximation={"nodes": 8})
    u = np.tile(plan.problem.nodes, (7, 1))
    step = np.zeros(u.shape)
    step[3, 3] = np.nan
    update = lambda u: (step, EulerSystem(plan.problem, u).residual(u))  # noqa: E731
    assert damped(update, u, 0.5, Progress(plan.solver)) is None
    assert anderson_accelerated(update, u, Progress(plan.solver)) is None


def test_discrete_choices_are_perris():
    """One more step of his algorithm, by brute force, moves no choice."""
    solution = solve("income_fluctuation", "time_iteration", "discrete", approximation=GRID)
    assert "policy_cycles" not in warnings_of(solution)
    a, z, P = (solution.arrays[name] for name in ("state", "shock", "transition"))
    W = 0.96 * 1.03 * P @ solution.arrays["consumption"] ** -2.0
    c = (1.03 * a + np.exp(z)[:, None])[..., None] - a
    gaps = np.where(c > 0, np.maximum(c, 1e-9) ** -2.0, np.inf) - W[:, None]
    chosen = np.where(gaps[..., 0] > 0, 0, np.abs(gaps).argmin(axis=2))
    assert np.array_equal(solution.arrays["next_state"], a[chosen])
    assert 0 < np.mean(chosen == 0) < 0.2


def test_discrete_choices_near_the_closed_form():
    model = "leisure_growth"
    solution = solve(
        model,
        "time_iteration",
        "discrete",
        parameters=known.CLOSED_FORMS[model],
        approximation={"nodes": 1000},
    )
    k, z = solution.arrays["state"], solution.arrays["shock"][:, None]
    exact = known.closed_form(model, solution.report["parameters"], k, z)["next_state"]
    assert np.isin(solution.arrays["next_state"], k).all()
    assert np.abs(solution.arrays["next_state"] - exact).max() < 2 * np.diff(k).max()


def test_a_cycle_between_neighbours_is_a_warning():
    solution = solve(IRREVERSIBLE, "time_iteration", "discrete", approximation={"nodes": 800})
    assert "neighbouring nodes" in warnings_of(solution)["policy_cycles"]
    k, index, by_egm = everywhere(solve(IRREVERSIBLE, "egm"))
    miss = solution.evaluate(k, index=index)["next_state"] - by_egm["next_state"]
    assert np.abs(miss).max() < 3 * np.diff(solution.arrays["state"]).max()


def test_a_wider_cycle_is_a_failure(monkeypatch):
    plan = plan_of("income_fluctuation", "time_iteration", "discrete", approximation=GRID)
    steps = ((np.zeros(1), np.array([5 + 2 * (turn % 2)]), 1.0) for turn in range(100))
    monkeypatch.setattr(discrete, "_steps", lambda *_: steps)
    with pytest.raises(SolveError, match="cycle among nodes up to 2 apart"):
        time_iteration.solve(plan.problem, plan.solver, Progress(plan.solver))


@pytest.mark.parametrize(
    ("kind", "bound"), [("linear", 1e-9), ("cubic", 1e-6), ("pchip", 1e-6), ("discrete", 5e-3)]
)
def test_a_riskless_life(kind, bound):
    """Consumption grows by (beta R)^(1 / gamma), and its present value is wealth."""
    wage, R, growth = np.array([1.0] * 7 + [0.3] * 3), 1.05, (0.96 * 1.05) ** 0.5
    solution = solve(
        "income_fluctuation",
        "time_iteration",
        kind,
        horizon=10,
        parameters={"r": 0.05, "wage": wage.tolist()},
        shock={"sigma": 0},
    )
    a = np.array([3.0, 10.0])
    for period in (0, 6, 9):
        ahead = np.arange(10 - period)
        exact = (R * a + wage[period:] @ R**-ahead) / np.sum((growth / R) ** ahead)
        assert gap(solution.evaluate(a, index=0, period=period)["consumption"], exact) < bound


@pytest.mark.parametrize("kind", ["cubic", "chebyshev"])
@pytest.mark.parametrize("discretizer", ["rouwenhorst", "none"])
def test_growth_with_a_horizon(kind, discretizer):
    """With n periods to follow, the saving rate is 1 - 1 / (1 + ... + (alpha beta)^n)."""
    model = "stochastic_growth"
    solution = solve(
        model,
        "time_iteration",
        kind,
        horizon=6,
        parameters=known.CLOSED_FORMS[model],
        shock={"discretizer": discretizer},
    )
    k, z = np.array([0.15, 0.2]), solution.arrays["shock"][2]
    for period in range(6):
        exact = np.exp(z) * k**0.36 / np.sum((0.36 * 0.99) ** np.arange(6 - period))
        assert gap(solution.evaluate(k, index=2, period=period)["consumption"], exact) < 1e-5


def test_a_long_life_starts_as_an_infinite_horizon_does():
    tables = {"shock": {"states": 3}, "approximation": {"nodes": 40, "max": 60}}
    life = solve("income_fluctuation", "time_iteration", horizon=400, **tables)
    infinite = solve("income_fluctuation", "collocation", "cubic", **tables)
    assert gap(life.arrays["consumption"][0], infinite.arrays["consumption"]) < 1e-5
