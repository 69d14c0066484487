"""Models that the package does not ship, against solvers written here from their economics."""

import numpy as np
import pytest
from scipy.optimize import brentq

import incomefluct
from tests.support import HOURS, IRREVERSIBLE, everywhere, gap, solve, warnings_of, written


def irreversible_by_value_iteration(k, z, P):
    """Golden-section search on the Bellman equation: no Euler equation and no multiplier."""
    least = np.broadcast_to(0.98 * k, (len(z), len(k)))
    cash = np.exp(z)[:, None] * k**0.3 + least
    V = np.log(cash - least) / 0.04

    def worth(choice):
        ahead = [np.interp(row, k, expected) for row, expected in zip(choice, P @ V, strict=True)]
        return np.log(cash - choice) + 0.96 * np.array(ahead)

    for _ in range(12):
        low, high = least, np.minimum(cash - 1e-6, k[-1])
        for _ in range(40):
            left, right = high - 0.618 * (high - low), low + 0.618 * (high - low)
            rises = worth(left) < worth(right)
            low, high = np.where(rises, left, low), np.where(rises, high, right)
        for _ in range(60):
            V = worth(low)
    return cash - low


@pytest.mark.parametrize("method", ["collocation", "egm"])
def test_irreversible_investment(method):
    solution = solve(IRREVERSIBLE, method)
    arrays = solution.arrays
    k = np.linspace(arrays["state"][0], arrays["state"][-1], 12_000)
    expected = irreversible_by_value_iteration(k, arrays["shock"], arrays["transition"])
    policy = solution.evaluate(k, index=np.arange(5)[:, None])
    assert gap(policy["consumption"], expected) < 1.5e-3  # the value function's own spacing
    assert np.abs(policy["consumption"] / expected - 1).mean() < 3e-4
    assert policy["investment"].min() >= -1e-12
    assert 0.05 < solution.report["euler"]["constrained_share"] < 0.8
    assert not solution.report["warnings"]


def test_the_two_methods_pass_on_the_multiplier_alike():
    k, index, expected = everywhere(solve(IRREVERSIBLE, "egm", approximation={"nodes": 20_000}))
    policy = solve(IRREVERSIBLE, "collocation").evaluate(k, index=index)
    assert gap(policy["consumption"], expected["consumption"]) < 1e-4


def hours_by_endogenous_grid(a, z, P):
    """With u = -1/c + 1.5 log(1 - h), hours are max(0, 1 - 1.5 c² / wage)."""
    wage = np.exp(z)[:, None]

    def hours(c):
        return np.maximum(0, 1 - 1.5 * c**2 / wage)

    spent = (-1 + np.sqrt(1 + 6 * (1.03 * a + wage))) / 3  # solves c = 1.03 a + wage hours(c)
    c = spent = np.maximum(spent, 1.03 * a)
    for _ in range(900):
        free = (0.96 * 1.03 * P @ c**-2.0) ** -0.5
        start = (free + a - wage * hours(free)) / 1.03
        c = np.array([np.interp(a, *pair) for pair in zip(start, free, strict=True)])
        c = np.where(a < start[:, :1], spent, c)
    return c, hours(c)


def test_a_household_that_chooses_its_hours():
    solution = solve(HOURS)
    a = np.geomspace(0.1, 400.1, 6000) - 0.1
    c, hours = hours_by_endogenous_grid(a, solution.arrays["shock"], solution.arrays["transition"])
    inside = a < 80
    policy = solution.evaluate(a[inside], index=np.arange(5)[:, None])
    assert gap(policy["consumption"], c[:, inside]) < 3e-3  # at the kinks
    assert np.abs(policy["consumption"] / c[:, inside] - 1).mean() < 2e-5
    assert np.abs(policy["hours"] - hours[:, inside]).max() < 4e-3
    assert np.all(policy["hours"][:, -1] == 0)
    assert np.all(policy["hours"][:, 0] > 0.2)


def test_a_patient_household_with_hours_gets_its_policy(tmp_path):
    budget, utility = "1.06 * k + exp(z) * h - k_next", "crra(c, 2) - h^3 / 3"
    path = model_file(tmp_path, consumption=budget, utility=utility, controls={"h": {"min": 0}})
    solution = solve(path)
    assert list(warnings_of(solution)) == ["no_stationary_distribution"]
    assert solution.report["euler"]["log10_mean"] < -5


def model_file(tmp_path, **keys):
    base = {"state": "k", "discount": "0.95", "shock": {"rho": 0.8, "sigma": 0.05}}
    return written(tmp_path / "own.toml", base | keys)


def test_a_budget_that_is_not_linear_in_the_choice(tmp_path):
    """Hercowitz and Sampson's technology, k' = k^0.8 i^0.2, saves a constant share of output."""
    path = model_file(tmp_path, consumption="exp(z) * k^0.3 - (k_next / k^0.8)^5", utility="log(c)")
    solution = solve(path)
    k, index, policy = everywhere(solution, 301)
    share = 0.95 * 0.3 * 0.2 / (1 - 0.95 * 0.8)
    output = np.exp(solution.arrays["shock"][index]) * k**0.3
    assert gap(policy["consumption"], (1 - share) * output) < 1e-6


def test_adjustment_costs_that_make_the_bound_unaffordable(tmp_path):
    budget = "exp(z) * k^0.3 + 0.9 * k - k_next - 5 * (k_next - k)^2 / k"
    solution = solve(model_file(tmp_path, consumption=budget, utility="crra(c, 2)"))
    k, index, today = everywhere(solution)
    k1 = today["next_state"][..., None]
    tomorrow = solution.evaluate(k1, index=index[:, 0])
    growth = tomorrow["next_state"] / k1
    gross = 0.3 * np.exp(solution.arrays["shock"]) * k1**-0.7 + 0.9 + 5 * (growth**2 - 1)
    P = solution.arrays["transition"][:, None]
    benefit = 0.95 * np.sum(P * gross / tomorrow["consumption"] ** 2, axis=2)
    assert gap(benefit, (1 + 10 * (k1[..., 0] / k - 1)) / today["consumption"] ** 2) < 1e-6


def test_two_controls_two_shocks_and_names_that_other_tools_reserve(tmp_path):
    path = model_file(
        tmp_path,
        shocks=["E", "I"],
        discount="β",
        consumption="file - k_next",
        utility="log(c) - exp(I) * lambda^2 - N^3",
        definitions={"file": "exp(E) * k^0.3 * lambda^0.4 * N^0.3"},
        controls={"lambda": {"min": 0}, "N": {"min": 0, "max": 0.5}},
        parameters={"β": 0.9},
        shock={
            "matrix": [[0.8, 0], [0, 0.5]],
            "covariance": [[0.01, 0], [0, 0.02]],
            "states": [3, 2],
        },
    )
    solution = solve(path)
    solution.save(tmp_path / "run")
    k, index, policy = everywhere(incomefluct.load(tmp_path / "run"))
    E, I = np.moveaxis(solution.arrays["shock"][index], -1, 0)  # noqa: E741
    effort = np.sqrt(0.4 / (2 * np.exp(I) * (1 - 0.27)))
    assert np.all(policy["N"] == 0.5)  # it would be 0.515
    assert gap(policy["lambda"], effort) < 1e-6
    assert gap(policy["next_state"], 0.27 * np.exp(E) * k**0.3 * effort**0.4 * 0.5**0.3) < 1e-6


@pytest.mark.parametrize("nu", [0.5, 1, 2])
def test_a_power_of_hours_is_sound_at_zero_hours(tmp_path, nu):
    path = model_file(
        tmp_path,
        consumption="1.02 * k + exp(z) * h - k_next",
        utility="log(c) - 0.2 * h - h^(1 + nu) / (1 + nu)",
        controls={"h": {"min": 0}},
        parameters={"nu": nu},
    )
    solution = solve(path)
    _, index, policy = everywhere(solution)
    gain = np.exp(solution.arrays["shock"][index]) / policy["consumption"] - 0.2
    assert policy["h"] == pytest.approx(np.maximum(gain, 0) ** (1 / nu), abs=1e-9)
    assert policy["h"].min() == 0


def test_a_steady_state_in_debt(tmp_path):
    path = model_file(
        tmp_path,
        consumption="exp(z) + k * (1.03 - 0.005 * k) - k_next",
        utility="crra(c, 2)",
        lower_bound="-8",
    )
    solution = solve(path)
    rest = brentq(lambda k: 0.95 * (1.03 - 0.01 * k) - 1, -10, 10)
    assert solution.report["steady_state"]["state"] == pytest.approx(rest, rel=1e-10)
    assert solution.report["euler"]["log10_mean"] < -5  # the bound leaves a kink


def test_a_steady_state_just_above_a_debt_limit(tmp_path):
    budget = "exp(z) + k * (1.03 - 0.005 * k) - k_next"
    path = model_file(tmp_path, consumption=budget, utility="crra(c, 2)", lower_bound="-2.3")
    assert solve(path).report["steady_state"]["state"] == pytest.approx(100 * (1.03 - 1 / 0.95))


def test_a_return_that_is_not_concave_is_named(tmp_path):
    output = "exp(z) * (k^0.3 + 0.08 * k^8 / (0.3^8 + k^8))"
    path = model_file(tmp_path, consumption=f"{output} - k_next", utility="crra(c, 3)")
    grid = {"min": 0.1, "max": 0.6}
    assert "not_concave" in warnings_of(solve(path, "collocation", approximation=grid))
