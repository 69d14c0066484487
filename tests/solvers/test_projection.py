"""Galerkin's method and least squares, and every residual method on complete polynomials."""

import re

import numpy as np
import pytest
from numpy.polynomial import chebyshev, hermite_e

from incomefluct import SolveError
from incomefluct.planning.economy import build_economy
from incomefluct.planning.plan import make_plan
from incomefluct.planning.reading import read_request
from incomefluct.solvers.shared import projection
from incomefluct.solvers.shared.guess import first_guess
from tests import references as known
from tests.support import IRREVERSIBLE, everywhere, gap, solve, spec, warnings_of

each_method = pytest.mark.parametrize("method", ["galerkin", "least_squares"])
LOW = {"degree": 3, "min": 25, "max": 50}


@pytest.mark.parametrize("discretizer", ["rouwenhorst", "none"])
@pytest.mark.parametrize(
    ("method", "kind", "bound"),
    [
        ("galerkin", "chebyshev", 1e-7),
        ("least_squares", "monomial", 1e-7),
        ("least_squares", "cubic", 1e-5),
        ("least_squares", "linear", 1e-3),
    ],
)
def test_the_closed_form_with_hours(method, kind, bound, discretizer):
    model, shock = "leisure_growth", {"discretizer": discretizer}
    solution = solve(model, method, kind, parameters=known.CLOSED_FORMS[model], shock=shock)
    k, index, found = everywhere(solution)
    z = solution.arrays["shock"][index]
    exact = known.closed_form(model, solution.report["parameters"], k, z)
    assert max(gap(found[name], exact[name]) for name in exact) < bound


def growth_errors(policy, k, z, P):
    """c* / c - 1 (shocks, k) in the default growth model, for a policy k' = policy(k, index)."""
    index = np.arange(len(z))[:, None]

    def consumption(k):
        return np.exp(z)[:, None] * k**0.36 + 0.975 * k - policy(k, index)

    returns = [0.36 * np.exp(z)[:, None] * x**-0.64 + 0.975 for x in policy(k, index)]
    values = [R * consumption(x) ** -2 for R, x in zip(returns, policy(k, index), strict=True)]
    return (0.99 * np.einsum("jk,jki->ji", P, values)) ** -0.5 / consumption(k) - 1


def errors_near(solution, change=0.0):
    """At the 8 Gauss–Chebyshev points, with `change` added to the policy's coefficients."""
    arrays = solution.arrays
    fit = chebyshev.chebfit((arrays["state"] - 37.5) / 12.5, arrays["next_state"].T, 3) + change
    k = 37.5 + 12.5 * chebyshev.chebpts1(8)
    return growth_errors(
        lambda k, _: chebyshev.chebval((k - 37.5) / 12.5, fit),
        k,
        arrays["shock"],
        arrays["transition"],
    )


def test_galerkins_residual_is_orthogonal_to_the_basis():
    errors = errors_near(solve("stochastic_growth", "galerkin", approximation=LOW))
    moments = errors @ chebyshev.chebvander(chebyshev.chebpts1(8), 4)
    assert np.abs(moments[:, :4]).max() < 1e-12 < 1e-5 < np.abs(moments[:, 4]).min()


def test_least_squares_has_the_least_squares():
    solution = solve("stochastic_growth", "least_squares", approximation=LOW)
    least = np.mean(errors_near(solution) ** 2)
    assert solution.report["least_squares"]["mean_squared_error"] == pytest.approx(least, rel=1e-6)
    for change in 1e-6 * np.eye(28).reshape(28, 4, 7):
        assert all(np.mean(errors_near(solution, d) ** 2) > least for d in (change, -change))
    galerkin = solve("stochastic_growth", "galerkin", approximation=LOW)
    assert np.mean(errors_near(galerkin) ** 2) > least


@pytest.mark.parametrize("sparse_above", [0, 10**6])
@pytest.mark.parametrize(("model", "kind"), [("leisure_growth", "cubic"), (IRREVERSIBLE, "linear")])
def test_the_jacobian_is_exact(model, kind, sparse_above, monkeypatch):
    monkeypatch.setattr(projection, "_SPARSE_ABOVE", sparse_above)
    request = read_request(spec(model, "least_squares", kind, approximation={"nodes": 7}))
    problem = make_plan(build_economy(request)).problem
    system = projection.Projection(problem, first_guess(problem, problem.nodes))
    u = system.start * 0.997
    d = np.random.default_rng(0).normal(size=u.shape)
    central = (system.trial(u + 1e-6 * d).errors - system.trial(u - 1e-6 * d).errors) / 2e-6
    assert system.jacobian(system.trial(u)) @ d.ravel() == pytest.approx(central, 1e-5, 1e-7)


def test_a_large_spline():
    grid = known.LEISURE_RANGE | {"nodes": 400}
    solution = solve(
        "leisure_growth", "least_squares", "linear", shock=known.LEISURE_SHOCK, approximation=grid
    )
    k, index = known.LEISURE_POINTS
    assert gap(solution.evaluate(k, index=index)["hours"], known.LEISURE_HOURS) < 1e-6


@each_method
def test_a_bound_that_moves(method):
    k, index, by_egm = everywhere(solve(IRREVERSIBLE, "egm"))
    found = solve(IRREVERSIBLE, method).evaluate(k, index=index)
    assert gap(found["consumption"], by_egm["consumption"]) < 2e-3


@each_method
def test_a_false_root_is_not_returned(method):
    misled = solve(
        "leisure_growth",
        method,
        shock=known.LEISURE_SHOCK,
        approximation=known.LEISURE_RANGE | {"nodes": 12},
        solver={"initial": {"hours": 0.7}},
    )
    k, index = known.LEISURE_POINTS
    assert gap(misled.evaluate(k, index=index)["hours"], known.LEISURE_HOURS) < 1e-7


def test_restarts_are_seeded_and_keep_the_least_minimum():
    def run(restarts):
        solver = {"restarts": restarts}
        return solve(
            "income_fluctuation", "least_squares", approximation={"degree": 6}, solver=solver
        )

    once, several = run(0).report["least_squares"], run(4).report["least_squares"]
    assert len(several["minima"]) > 1
    assert several["minima"][0] == once["mean_squared_error"]
    assert several["mean_squared_error"] == min(several["minima"])
    assert run(4).report["least_squares"] == several


def test_a_minimum_at_a_kink_is_said_to_be_inexact():
    solution = solve(
        IRREVERSIBLE,
        "least_squares",
        "linear",
        parameters={"beta": 0.96},
        approximation={"nodes": 10},
    )
    assert "solver.tolerance" in warnings_of(solution)["inexact_minimum"]


@each_method
def test_the_cap_is_exact(method):
    def run(**cap):
        return solve("stochastic_growth", method, solver=cap, approximation=LOW)

    needed = run().report["iterations"]
    assert run(max_iterations=needed).report["iterations"] == needed
    with pytest.raises(SolveError) as failure:
        run(max_iterations=needed - 1)
    assert float(re.search(r"distance is (\S+), and", str(failure.value))[1]) > 1e-8


@each_method
def test_the_tolerance_bounds_the_distance(method):
    loose, tight = (
        solve("stochastic_growth", method, parameters={"beta": 0.998}, solver={"tolerance": each})
        for each in (1e-6, 1e-11)
    )
    assert gap(loose.arrays["consumption"], tight.arrays["consumption"]) < 1e-6


# Coleman, Lyon, Maliar and Maliar: log10 of the mean and the largest error, by degree.
PUBLISHED = {2: (-3.83, -2.76), 3: (-4.98, -3.32), 4: (-6.06, -4.03), 5: (-7.00, -4.70)}
PRODUCTIVITY = (1 / 0.99 - 1 + 0.02) / 0.36


def errors_along_a_path(solution):
    """Their measure: in marginal utility, by 10 Gauss–Hermite nodes, at 10,000 simulated points."""
    periods, chains = 100, 100
    innovations = 0.01 * np.random.default_rng(0).normal(size=(200 + periods, chains))
    k, z = np.ones((2, len(innovations) + 1, chains)) * [[[1]], [[0]]]
    for t, innovation in enumerate(innovations):
        k[t + 1], z[t + 1] = solution.evaluate(k[t], z[t])["next_state"], 0.95 * z[t] + innovation
    k, z = k[201:].reshape(-1, 1), z[201:].reshape(-1, 1)

    def choices(k, z):
        k_next = solution.evaluate(k, z)["next_state"]
        return k_next, PRODUCTIVITY * np.exp(z) * k**0.36 + 0.98 * k - k_next

    nodes, weights = hermite_e.hermegauss(10)
    (k_next, c), z_next = choices(k, z), 0.95 * z + 0.01 * nodes
    gross_return = 0.98 + 0.36 * PRODUCTIVITY * np.exp(z_next) * k_next**-0.64
    ratio = 0.99 * (choices(k_next, z_next)[1] / c) ** -2 * gross_return
    return np.abs(ratio @ weights / weights.sum() - 1)


@pytest.mark.parametrize("degree", [2, 3, 4, 5])
@pytest.mark.parametrize("method", ["time_iteration", "fixed_point", "galerkin", "least_squares"])
def test_complete_polynomials_are_as_accurate_as_published(method, degree):
    solution = solve(
        "stochastic_growth",
        method,
        "monomial",
        parameters={"delta": 0.02, "productivity": PRODUCTIVITY},
        shock={"discretizer": "none", "quadrature_nodes": 5},
        approximation={
            **{"basis": "complete", "degree": degree, "nodes": 10, "min": 0.9, "max": 1.1},
            **{"shock_nodes": 10, "shock_min": np.log(0.9).item(), "shock_max": np.log(1.1).item()},
        },
    )
    errors = errors_along_a_path(solution)
    assert np.log10(errors.mean()) <= PUBLISHED[degree][0]
    assert np.log10(errors.max()) <= PUBLISHED[degree][1]
