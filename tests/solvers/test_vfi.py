"""Value function iteration against published values, closed forms and brute force."""

import re

import numpy as np
import pytest
from quantecon.markov import DiscreteDP

from incomefluct import SolveError
from tests import references
from tests.support import (
    HOURS,
    IRREVERSIBLE,
    ROOT,
    everywhere,
    gap,
    python,
    solve,
    spec,
    warnings_of,
    written,
)

ALPHA, BETA = 0.33333333333, 0.95
LOW = (ALPHA * BETA) ** (1 / (1 - ALPHA)) / 2
PRODUCTIVITY = {
    "levels": [0.9792, 0.9896, 1, 1.0106, 1.0212],
    "transition": [
        [0.9727, 0.0273, 0, 0, 0],
        [0.0041, 0.9806, 0.0153, 0, 0],
        [0, 0.0082, 0.9837, 0.0082, 0],
        [0, 0, 0.0153, 0.9806, 0.0041],
        [0, 0, 0, 0.0273, 0.9727],
    ],
}
TWO_STATES = {"levels": [0.8, 1.2], "transition": [[0.8, 0.2], [0.3, 0.7]]}
ZERO_INCOME = {"levels": [0, 1], "transition": [[0.5, 0.5], [0, 1]]}


def benchmark(renormalize):
    """Aruoba and Fernández-Villaverde's."""
    return spec(
        "stochastic_growth",
        "vfi",
        "discrete",
        parameters={"alpha": ALPHA, "beta": BETA, "gamma": 1, "delta": 1},
        shock=PRODUCTIVITY | {"renormalize": renormalize},
        approximation={"nodes": 17_820, "min": LOW, "max": LOW + 0.17819, "spacing": "uniform"},
    )


def brute_force(reward, P, beta):
    """The best choices and their values (m, n), by QuantEcon, from rewards (m, n, n)."""
    m, n, _ = reward.shape
    Q = np.einsum("jk,i,ab->jiakb", P, np.ones(n), np.eye(n)).reshape(m * n, n, m * n)
    R = np.nan_to_num(reward, nan=-np.inf, neginf=-np.inf).reshape(m * n, n)
    best = DiscreteDP(R, Q, beta).policy_iteration()
    return best.sigma.reshape(m, n), best.v.reshape(m, n)


def assert_is_best(solution, reward):
    """`reward` takes the state, the choice and e^z."""
    arrays, beta = solution.arrays, solution.report["parameters"]["beta"]
    x, level = arrays["state"], np.exp(arrays["shock"])[:, None, None]
    with np.errstate(all="ignore"):
        choice, value = brute_force(reward(x[:, None], x, level), arrays["transition"], beta)
    np.testing.assert_array_equal(arrays["next_state"], x[choice])
    np.testing.assert_allclose(arrays["value"], value, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize(("renormalize", "expected"), [(False, 0.146549), (True, 0.146539)])
def test_aruoba_and_fernandez_villaverde_in_little_memory(renormalize, expected):
    script = f"""
import incomefluct, tracemalloc
spec = {benchmark(renormalize)!r}
incomefluct.solve(spec | {{"approximation": spec["approximation"] | {{"nodes": 500}}}})
tracemalloc.start()
print(incomefluct.solve(spec).arrays["next_state"][2, 999], tracemalloc.get_traced_memory()[1])
"""
    choice, peak = map(float, python("-c", script, cwd=ROOT).stdout.split())
    assert choice == pytest.approx(expected, abs=5e-7)
    assert peak < 150e6


@pytest.mark.parametrize("solver", [{}, {"howard": 0}, {"howard": 20}])
def test_quantecons_discrete_household(solver):
    wage = 1.6193597073
    solution = solve(
        "income_fluctuation",
        "vfi",
        "discrete",
        parameters={"beta": 0.96, "gamma": 1, "r": 0.005, "wage": wage},
        shock={"levels": [0.1, 1], "transition": [[0.9, 0.1], [0.1, 0.9]]},
        approximation={"nodes": 200, "min": 1e-10, "max": 20, "spacing": "uniform"},
        solver=solver,
    )
    assert solution.report["moments"]["mean_state"] == pytest.approx(3.54987292, abs=1e-7)
    assert_is_best(solution, lambda a, a_next, level: np.log(1.005 * a + wage * level - a_next))


def test_a_bound_that_moves_holds_on_the_nodes():
    grid = {"nodes": 150, "min": 4, "max": 20}
    solution = solve(IRREVERSIBLE, "vfi", "discrete", shock=TWO_STATES, approximation=grid)

    def reward(k, k_next, level):
        investment = k_next - 0.98 * k
        return np.where(investment >= 0, np.log(level * k**0.3 - investment), -np.inf)

    assert_is_best(solution, reward)


@pytest.mark.parametrize("model", ["stochastic_growth", "leisure_growth", IRREVERSIBLE])
def test_working_from_the_inside_out_finds_what_plain_iteration_does(model):
    parameters = {"beta": 0.8, "delta": 0.9}  # the state soon settles, so windows are narrow
    grid = {"nodes": 1500, "min": 0.2, "max": 3, "relative": True}
    shock = {"rho": 0.5, "sigma": 0.02, "states": 3}
    tables = {"parameters": parameters, "approximation": grid, "shock": shock}
    quick, plain = (
        solve(model, "vfi", "discrete", solver=s, **tables) for s in ({}, {"howard": 0})
    )
    np.testing.assert_array_equal(quick.arrays["next_state"], plain.arrays["next_state"])
    np.testing.assert_allclose(quick.arrays["value"], plain.arrays["value"], rtol=1e-7)


def rippled(folder, tax):
    """Holding some amounts has a cost, which gives the objective two peaks."""
    costs = "0.05 * exp(-25 * (k_next - 2.6)^2) + tax * k * exp(-4 * (k_next - 1)^2)"
    model = {
        "state": "k",
        "discount": "beta",
        "consumption": "exp(z) * k^0.3 + 0.9 * k - k_next",
        "utility": f"log(c) - ({costs})",
        "parameters": {"beta": 0.95, "tax": tax},
    }
    return written(folder / "rippled.toml", model)


def test_a_policy_that_jumps_is_not_held_to_the_euler_equation(tmp_path):
    model = {
        "state": "k",
        "discount": 0.9,
        "consumption": "exp(z) * (0.3 * k^0.3 + k^4 / (16 + k^4)) + 0.8 * k - k_next",
        "utility": "-1 / c - (k_next - k)^2 / (0.05 + (k_next - k)^2)",
        "parameters": {"beta": 0.9},
    }
    grid = {"nodes": 100, "min": 0.05, "max": 12}
    path = written(tmp_path / "lumpy.toml", model)
    solution = solve(path, "vfi", "discrete", shock=TWO_STATES, approximation=grid)

    def reward(k, k_next, level):
        c, move = level * (0.3 * k**0.3 + k**4 / (16 + k**4)) + 0.8 * k - k_next, (k_next - k) ** 2
        return np.where(c > 0, -1 / c - move / (0.05 + move), -np.inf)

    assert_is_best(solution, reward)
    assert {"not_concave", "large_euler_errors"} <= warnings_of(solution).keys()


@pytest.mark.parametrize("tax", [0, 0.3])  # with it, the return is not supermodular either
def test_a_problem_that_is_not_concave(tmp_path, tax):
    def reward(k, k_next, level):
        costs = 0.05 * np.exp(-25 * (k_next - 2.6) ** 2) + tax * k * np.exp(-4 * (k_next - 1) ** 2)
        return np.log(level * k**0.3 + 0.9 * k - k_next) - costs

    grid = {"nodes": 150, "min": 1, "max": 5, "spacing": "uniform"}
    model = rippled(tmp_path, tax)
    discrete = solve(model, "vfi", "discrete", shock=TWO_STATES, approximation=grid)
    assert_is_best(discrete, reward)
    assert np.diff(discrete.arrays["next_state"]).max() > 0.15  # it jumps from peak to peak


@pytest.mark.parametrize("model", references.CLOSED_FORMS)
@pytest.mark.parametrize(
    ("kind", "tolerance"), [("cubic", 1e-4), ("chebyshev", 1e-4), ("linear", 1e-3)]
)
def test_closed_forms_over_the_default_range(model, kind, tolerance):
    parameters = references.CLOSED_FORMS[model]
    solution = solve(model, "vfi", kind, parameters=parameters, shock={"states": 3})
    k, index, policy = everywhere(solution)
    z = solution.arrays["shock"][index]
    exact = references.closed_form(model, solution.report["parameters"], k, z)
    assert gap(policy["consumption"], exact["consumption"]) < tolerance
    assert gap(policy["next_state"], exact["next_state"]) < tolerance


@pytest.mark.parametrize("kind", ["cubic", "monomial"])
def test_quadrature(kind):
    model = "stochastic_growth"
    parameters, shock = references.CLOSED_FORMS[model], {"discretizer": "none"}
    solution = solve(model, "vfi", kind, parameters=parameters, shock=shock)
    k, z = solution.arrays["state"][1:] * 0.99, np.array([[-0.03], [0.011]])
    exact = references.closed_form(model, solution.report["parameters"], k, z)
    assert gap(solution.evaluate(k, z)["consumption"], exact["consumption"]) < 1e-4


@pytest.mark.parametrize("solver", [{}, {"howard": 0}, {"howard": 15}])
def test_the_capitalist(solver):
    arrays = solve("capitalist_union", "vfi", solver=solver).arrays
    rates = arrays["next_state"] / (arrays["next_state"] + arrays["consumption"])
    assert gap(rates, references.SAVING_RATES[:, None]) < 2e-8


def test_the_household():
    solution = solve("income_fluctuation", "vfi", shock=references.HOUSEHOLD_SHOCK)
    a, index = references.HOUSEHOLD_POINTS
    consumption = solution.evaluate(a, index=index)["consumption"]
    assert gap(consumption, references.HOUSEHOLD_CONSUMPTION) < 1e-4


@pytest.mark.parametrize(
    ("model", "parameters"),
    [(IRREVERSIBLE, {}), (HOURS, {}), ("income_fluctuation", {"gamma": 12})],
)
def test_it_agrees_with_the_euler_equation(model, parameters):
    ours = solve(model, "vfi", parameters=parameters, shock={"states": 3})
    x, index, policy = everywhere(ours)
    other = solve(model, parameters=parameters, shock={"states": 3}).evaluate(x, index=index)
    assert gap(policy["consumption"], other["consumption"]) < 1e-3


@pytest.mark.parametrize("kind", ["discrete", "cubic"])
@pytest.mark.parametrize("gamma", [1 - 1e-9, 1 + 1e-9])
def test_log_utility_is_no_singularity(kind, gamma):
    near, at = (
        solve("stochastic_growth", "vfi", kind, parameters={"gamma": g}, approximation={"nodes": n})
        for g, n in zip((gamma, 1), [1000 if kind == "discrete" else 60] * 2, strict=True)
    )
    assert gap(near.arrays["consumption"], at.arrays["consumption"]) < 1e-7


@pytest.mark.parametrize("kind", ["discrete", "linear", "cubic", "pchip"])
@pytest.mark.parametrize("gamma", [0.5, 1, 2])
def test_zero_income(kind, gamma):
    tables = {"parameters": {"r": 0.02, "gamma": gamma}, "shock": ZERO_INCOME}
    nodes = 4000 if kind == "discrete" else 300
    solution = solve("income_fluctuation", "vfi", kind, approximation={"nodes": nodes}, **tables)
    np.testing.assert_allclose(solution.arrays["consumption"][:, 0], [0, 1], atol=1e-12)
    assert np.isneginf(solution.arrays["value"]).sum() == (gamma >= 1)
    other = solve("income_fluctuation", "egm", **tables).evaluate([1, 5], index=0)
    assert gap(solution.evaluate([1, 5], index=0)["consumption"], other["consumption"]) < 0.01


def test_a_grid_with_no_feasible_plan_is_a_failure():
    with pytest.raises(SolveError, match="nothing can be consumed"):
        solve(
            "income_fluctuation",
            "vfi",
            "discrete",
            parameters={"r": -0.01},
            shock=ZERO_INCOME,
            approximation={"nodes": 80},
        )


@pytest.mark.parametrize("kind", ["discrete", "cubic"])
@pytest.mark.parametrize("solver", [{}, {"howard": 0}, {"howard": 50}])
def test_the_tolerance_bounds_the_distance(kind, solver):
    def patient(**solver):
        grid = {"nodes": 400 if kind == "discrete" else 12, "min": 35, "max": 70}
        tables = {"parameters": {"beta": 0.998}, "shock": {"states": 2}, "approximation": grid}
        return solve("stochastic_growth", "vfi", kind, solver=solver, **tables).arrays

    loose, tight = patient(tolerance=1e-6, **solver), patient(tolerance=1e-11)
    assert gap(loose["consumption"], tight["consumption"]) < 1e-6
    assert gap(loose["value"], tight["value"]) < 1e-6  # at gamma 2, a share of consumption too


@pytest.mark.parametrize("kind", ["discrete", "cubic"])
def test_the_cap_is_exact(kind):
    def capped(limit):
        tables = {"approximation": {"nodes": 300}, "solver": {"max_iterations": limit}}
        return solve("income_fluctuation", "vfi", kind, **tables).report["iterations"]

    needed = capped(1000)
    assert capped(needed) == needed
    with pytest.raises(SolveError) as failure:
        capped(needed - 1)
    assert float(re.search(r"distance is (\S+),", str(failure.value))[1]) > 1e-8


@pytest.mark.parametrize(
    ("kind", "nodes", "tolerance"),
    [("discrete", 5000, 5e-3), ("linear", 1000, 1e-3), ("cubic", 200, 1e-4)],
)
def test_a_riskless_life(kind, nodes, tolerance):
    """The rich never meet the limit, so c grows by (β R)^(1/γ) and spends all their wealth."""
    T, beta, gamma, R = 6, 0.96, 2, 1.03
    wages = np.array([1, 1.2, 1.4, 1.4, 0.5, 0.5])
    solution = solve(
        "income_fluctuation",
        "vfi",
        kind,
        horizon=T,
        parameters={"wage": wages.tolist()},
        shock={"sigma": 0},
        approximation={"nodes": nodes, "max": 30},
    )
    a, t, growth = np.array([5, 12, 20]), np.arange(T), (beta * R) ** (1 / gamma)
    first = (R * a + wages @ R**-t) / np.sum((growth / R) ** t)
    assert gap(solution.evaluate(a, index=0, period=0)["consumption"], first) < tolerance
    value = np.interp(a, solution.arrays["state"], solution.arrays["value"][0, 0])
    assert gap(value, -np.sum((beta / growth) ** t) / first) < 1e-3


def test_controls_on_the_nodes():
    model = "leisure_growth"
    tables = {"parameters": references.CLOSED_FORMS[model], "approximation": {"nodes": 1000}}
    solution = solve(model, "vfi", "discrete", shock={"states": 3}, **tables)
    arrays, parameters = solution.arrays, solution.report["parameters"]
    exact = references.closed_form(model, parameters, arrays["state"], arrays["shock"][:, None])
    assert gap(arrays["next_state"], exact["next_state"]) < 5e-3
    assert gap(arrays["hours"], exact["hours"]) < 5e-3


def test_a_continuous_choice_finds_the_higher_peak(tmp_path):
    def value(kind, nodes):
        grid = {"nodes": nodes, "min": 1, "max": 5, "spacing": "uniform"}
        model = rippled(tmp_path, 0)
        return solve(model, "vfi", kind, shock=TWO_STATES, approximation=grid).arrays["value"]

    np.testing.assert_allclose(value("linear", 401), value("discrete", 4001)[:, ::10], atol=1e-3)


def test_a_steep_utility_with_controls():
    solution = solve("leisure_growth", "vfi", parameters={"eta": 30}, shock={"states": 3})
    assert solution.report["euler"]["log10_max"] < -4
