"""The endogenous grid method's general step, its cubic path, and its finite lives."""

import numpy as np
import pytest

import incomefluct
from incomefluct import SolveError
from tests import references
from tests.support import HOURS, IRREVERSIBLE, MODELS, everywhere, gap, solve, written

CONTINUOUS = {"discretizer": "none"}
SHOCKS = pytest.mark.parametrize("shock", [{}, CONTINUOUS], ids=["chain", "quadrature"])
ACCURACY = {"linear": 1e-3, "pchip": 1e-4, "cubic": 1e-5}
CONVEX = """
state = "k"
discount = "0.9"
consumption = "exp(z) * (0.3 * k^0.5 + 3 * k^8 / (1 + k^8)) - k_next"
utility = "crra(c, 0.5)"
[shock]
rho = 0.5
sigma = 0.01
states = 3
"""


def household(nodes, **tables):
    grid = {"nodes": nodes, "max": 200}
    tables = {"shock": references.HOUSEHOLD_SHOCK, "approximation": grid} | tables
    return solve("income_fluctuation", "egm", "cubic", **tables)


@SHOCKS
@pytest.mark.parametrize("kind", ACCURACY)
@pytest.mark.parametrize("model", references.CLOSED_FORMS)
def test_closed_forms(model, kind, shock):
    solution = solve(model, "egm", kind, parameters=references.CLOSED_FORMS[model], shock=shock)
    k, index, policy = everywhere(solution)
    z = solution.arrays["shock"][index]
    exact = references.closed_form(model, solution.report["parameters"], k, z)
    for name in exact.keys() & policy.keys():
        assert gap(policy[name], exact[name]) < ACCURACY[kind]


@SHOCKS
@pytest.mark.parametrize("kind", ACCURACY)
@pytest.mark.parametrize("model", MODELS[1:])
def test_smooth_models_agree_with_collocation(model, kind, shock):
    solution = solve(model, "egm", kind, shock=shock)
    k, index, policy = everywhere(solution)
    other = solve(model, "collocation", "cubic", shock=shock)
    expected = other.evaluate(k, solution.arrays["shock"][index])
    assert gap(policy["consumption"], expected["consumption"]) < ACCURACY[kind]


@pytest.mark.parametrize("kind", ACCURACY)
@pytest.mark.parametrize("model", [HOURS, IRREVERSIBLE], ids=["corner", "moving bound"])
def test_kinked_models_agree_with_collocation(model, kind):
    x, index, policy = everywhere(solve(model, "egm", kind))
    expected = solve(model, "collocation").evaluate(x, index=index)
    assert gap(policy["consumption"], expected["consumption"]) < 1e-3


@pytest.mark.parametrize("model", ["income_fluctuation", HOURS, IRREVERSIBLE])
def test_kinked_models_with_quadrature(model):
    assert solve(model, "egm", shock=CONTINUOUS).report["euler"]["log10_mean"] < -3


def test_plain_steps_rescue_newton_from_cycling_at_a_corner():
    solution = solve(HOURS, "egm", "cubic", shock=CONTINUOUS, approximation={"nodes": 80})
    assert solution.report["euler"]["log10_mean"] < -2.5


@pytest.mark.parametrize("kind", ["cubic", "pchip"])
def test_the_natural_limit_agrees_with_many_straight_lines(kind):
    natural = {"borrowing_limit": "natural"}
    x, index, policy = everywhere(solve("income_fluctuation", "egm", kind, parameters=natural))
    lines = solve("income_fluctuation", "egm", parameters=natural, approximation={"nodes": 20_000})
    expected = lines.evaluate(x, index=index)["consumption"]
    np.testing.assert_allclose(policy["consumption"], expected, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize(
    ("model", "kind"),
    [(IRREVERSIBLE, "pchip"), (HOURS, "linear"), ("income_fluctuation", "cubic")],
)
def test_newton_finds_the_textbook_fixed_point(model, kind):
    fast, plain = (
        solve(model, "egm", kind, approximation={"nodes": 50}, solver={"acceleration": each})
        for each in ("newton", "none")
    )
    x, index, policy = everywhere(fast)
    allowed = 1e-4 if kind == "cubic" else 1e-7  # each places its own kinks
    assert gap(policy["consumption"], plain.evaluate(x, index=index)["consumption"]) < allowed
    assert fast.report["iterations"] < plain.report["iterations"] / 3


@pytest.mark.parametrize(
    ("model", "acceleration"),
    [("leisure_growth", "newton"), ("leisure_growth", "none"), ("income_fluctuation", "newton")],
)
def test_the_tolerance_bounds_the_distance_and_the_cap_is_exact(model, acceleration):
    patient = {"beta": 0.998} | ({"r": 0.001} if model == "income_fluctuation" else {})

    def run(**solver):
        tables = {"approximation": {"nodes": 30}, "shock": {"states": 3}, "solver": solver}
        return solve(model, "egm", "cubic", parameters=patient, **tables)

    solver = {"tolerance": 1e-6, "acceleration": acceleration}
    loose, tight = run(**solver), run(tolerance=1e-11)
    assert gap(loose.arrays["consumption"], tight.arrays["consumption"]) < 1e-6
    needed = loose.report["iterations"]
    assert run(**solver, max_iterations=needed).report["iterations"] == needed
    with pytest.raises(SolveError, match="did not converge"):
        run(**solver, max_iterations=needed - 1)


@pytest.mark.parametrize("life", [{}, {"horizon": 10}], ids=["infinite", "finite"])
@pytest.mark.parametrize("kind", ["linear", "pchip"])
def test_a_grid_that_turns_back_is_refused(tmp_path, kind, life):
    path, grid = written(tmp_path / "convex.toml", CONVEX), {"min": 0.01, "max": 4, "nodes": 60}
    with pytest.raises(SolveError, match="does not rise with the choice"):
        solve(path, "egm", kind, approximation=grid, **life)


@pytest.mark.parametrize(("kind", "states"), [("linear", 7), ("cubic", 7), ("linear", 25)])
def test_a_very_fine_grid_needs_few_steps_and_agrees_with_a_coarse_one(kind, states):
    shock = references.HOUSEHOLD_SHOCK | {"states": states}
    fine, coarse = (
        solve("income_fluctuation", "egm", name, shock=shock, approximation=grid | {"max": 200})
        for name, grid in ((kind, {"nodes": 22_000}), ("cubic", {"nodes": 300}))
    )
    assert fine.report["iterations"] < 40
    points = {"state": np.geomspace(0.01, 100, 50)[:, None], "index": np.arange(states)}
    assert gap(*(each.evaluate(**points)["consumption"] for each in (fine, coarse))) < 1e-4


def test_the_cubic_household_matches_the_reference():
    assets, index = references.HOUSEHOLD_POINTS
    found = household(200).evaluate(assets, index=index)["consumption"]
    np.testing.assert_allclose(found, references.HOUSEHOLD_CONSUMPTION, atol=2e-6)


@pytest.mark.parametrize(("nodes", "bound"), [(24, -3.4), (150, -5), (1000, -6.5)])
def test_nodes_at_the_kinks_keep_lowering_the_largest_error(nodes, bound):
    assert household(nodes).report["euler"]["log10_max"] < bound


def test_the_reported_error_holds_at_points_of_our_own():
    solution, a = household(24), np.geomspace(0.01, 100, 20_000) - 0.01
    index = np.arange(7)[:, None]
    today = solution.evaluate(a, index=index)
    c_next = solution.evaluate(today["next_state"], index=index[:, None])["consumption"]
    W = 0.96 * 1.03 * np.einsum("jk,kji->ji", solution.arrays["transition"], c_next**-2)
    errors = np.abs(1 - W**-0.5 / today["consumption"])[today["next_state"] > 0]
    assert np.log10(errors.max()) < solution.report["euler"]["log10_max"] + 0.15


def test_the_cubic_household_reaches_a_target():
    assert household(40, accuracy={"target": 1e-5}).report["euler"]["log10_max"] <= -5


def test_the_cubic_household_is_restored_with_its_slopes(tmp_path):
    solution = household(24)
    solution.save(tmp_path / "run")
    again = incomefluct.solve(tmp_path / "run/spec.toml")
    np.testing.assert_array_equal(again.arrays["consumption"], solution.arrays["consumption"])
    x, index, policy = everywhere(solution)
    restored = incomefluct.load(tmp_path / "run").evaluate(x, index=index)
    np.testing.assert_array_equal(restored["consumption"], policy["consumption"])


@pytest.mark.parametrize("kind", ACCURACY)
@pytest.mark.parametrize(("beta", "limit"), [(0.99, 0), (0.96, 5)])
def test_a_riskless_life(kind, beta, limit):
    """Consumption grows at (β R)^(1/γ), and spends all of wealth and the wages to come."""
    periods, R, a = 12, 1.03, np.array([0.0, 1.0, 10.0]) - limit / 10
    solution = solve(
        "income_fluctuation",
        "egm",
        kind,
        horizon=periods,
        parameters={"beta": beta, "borrowing_limit": limit},
        shock={"levels": [1], "transition": [[1]]},
    )
    for period in (0, 5, periods - 1):
        left = np.arange(periods - period)
        exact = (R * a + (R**-left).sum()) / (((beta * R) ** 0.5 / R) ** left).sum()
        assert gap(solution.evaluate(a, index=0, period=period)["consumption"], exact) < 1e-9


@pytest.mark.parametrize(("kind", "shock"), [("linear", {}), ("cubic", {}), ("cubic", CONTINUOUS)])
def test_growth_with_a_horizon(kind, shock):
    """With n periods to follow, the share saved is αβ (1 - (αβ)^n) / (1 - (αβ)^(n+1))."""
    parameters, share = references.CLOSED_FORMS["stochastic_growth"], 0.36 * 0.99
    solution = solve(
        "stochastic_growth", "egm", kind, horizon=6, parameters=parameters, shock=shock
    )
    k = np.linspace(0.15, 0.25, 9)
    for n in range(6):
        saved = share * (1 - share**n) / (1 - share ** (n + 1))
        found = solution.evaluate(k, 0.0, period=5 - n)["consumption"]
        assert gap(found, (1 - saved) * k**0.36) < ACCURACY[kind]


@pytest.mark.parametrize("model", [HOURS, IRREVERSIBLE], ids=["corner", "moving bound"])
def test_a_long_life_begins_as_an_endless_one(model):
    tables = {"parameters": {"beta": 0.9}, "approximation": {"nodes": 60, "min": 0.0, "max": 30}}
    x, index, endless = everywhere(solve(model, "egm", **tables))
    first = solve(model, "egm", horizon=200, **tables).evaluate(x, index=index, period=0)
    np.testing.assert_allclose(first["consumption"], endless["consumption"], rtol=1e-5)
