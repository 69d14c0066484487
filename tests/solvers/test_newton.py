"""The fast paths against the plain ones, and the Jacobian against central differences."""

import numpy as np
import pytest

from incomefluct.planning.economy import build_economy
from incomefluct.planning.plan import make_plan
from incomefluct.planning.reading import read_request
from incomefluct.solvers.shared.guess import first_guess
from incomefluct.solvers.shared.residual import EulerSystem
from tests import references as known
from tests.support import HOURS, IRREVERSIBLE, gap, solve, spec


@pytest.mark.parametrize(
    ("model", "parameters"),
    [
        ("income_fluctuation", {}),
        ("income_fluctuation", {"gamma": 2.5, "borrowing_limit": "natural"}),
        ("income_fluctuation", {"gamma": 1, "r": 0.05}),
        ("stochastic_growth", {}),
        (IRREVERSIBLE, {}),
    ],
)
def test_accelerated_egm_finds_the_textbook_fixed_point(model, parameters):
    fast, plain = (
        solve(
            model,
            "egm",
            parameters=parameters,
            approximation={"nodes": 300},
            solver={"acceleration": how},
        )
        for how in ("newton", "none")
    )
    assert gap(fast.arrays["consumption"][:, 1:], plain.arrays["consumption"][:, 1:]) < 2e-8
    assert fast.report["iterations"] < plain.report["iterations"] / 8


def system_at_guess(model, kind, **tables):
    request = read_request(spec(model, "collocation", kind, **tables))
    problem = make_plan(build_economy(request)).problem
    guess = first_guess(problem, problem.nodes)
    return EulerSystem(problem, guess), guess


@pytest.mark.parametrize(
    ("model", "kind", "shock"),
    [
        ("leisure_growth", "cubic", {"states": 3}),
        ("leisure_growth", "chebyshev", {"discretizer": "none"}),
        (IRREVERSIBLE, "cubic", {}),
        (HOURS, "linear", {}),
    ],
)
def test_the_jacobian_is_exact(model, kind, shock):
    grid = {"nodes": 7} | ({"shock_nodes": 4} if "discretizer" in shock else {})
    system, _ = system_at_guess(model, kind, shock=shock, approximation=grid)
    solution = solve(model, "collocation", kind, shock=shock, approximation=grid)
    u = solution.arrays["_fitted"] * 0.999 - 1e-4

    def residual(values):
        at = system.residual(values)
        return at.error * at.today.marginal_cost ** (-1 / system.kappa)

    at, change = system.residual(u), np.random.default_rng(0).normal(size=u.shape)
    moved = change - (at.dense() @ change.ravel()).reshape(u.shape)
    exact = at.own * moved * at.today.marginal_cost ** (-1 / system.kappa)
    central = (residual(u + 1e-6 * change) - residual(u - 1e-6 * change)) / 2e-6
    assert exact == pytest.approx(central, rel=1e-5, abs=1e-7)


def test_sweeps_solve_the_same_equations_as_factorizing():
    system, guess = system_at_guess("stochastic_growth", "cubic", approximation={"nodes": 60})
    at = system.residual(guess)
    r = 3e-6 * at.plain_step / at.distance(at.plain_step)  # the size that is solved most exactly
    dense = np.linalg.solve(np.eye(r.size) - at.dense(), r.ravel()).reshape(r.shape)
    assert np.abs(at.solve(r) - dense).max() < 1e-4 * np.abs(dense).max()


def test_collocation_converges_quadratically():
    solution = solve(
        "leisure_growth",
        shock=known.LEISURE_SHOCK,
        approximation=known.LEISURE_RANGE | {"nodes": 12},
        solver={"initial": {"hours": 0.35}, "tolerance": 1e-12},
    )
    distances = solution.arrays["_distances"]
    near = distances[(distances < 0.05) & (distances > 1e-13)]
    assert len(near) >= 3
    assert np.all(near[1:] < 20 * near[:-1] ** 2)
