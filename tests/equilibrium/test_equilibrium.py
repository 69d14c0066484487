import numpy as np
import pytest

import incomefluct
from incomefluct import SolveError, SpecError
from tests import references as known
from tests.support import HOURS, solve, warnings_of, written

MODEL = "income_fluctuation"
AIYAGARI = {"closure": "aiyagari", "alpha": 0.36, "delta": 0.08}
HUGGETT = {"levels": [0.1, 1], "transition": [[0.5, 0.5], [0.075, 0.925]]}


@pytest.mark.parametrize(
    ("sd", "rho", "gamma", "percent"), [(0.2, 0.6, 3, 3.8785), (0.4, 0.9, 5, -0.0855)]
)
def test_aiyagaris_interest_rates(sd, rho, gamma, percent):
    shock = {"rho": rho, "sigma_unconditional": sd, "discretizer": "tauchen", "normalize": True}
    report = solve(MODEL, parameters={"gamma": gamma}, shock=shock, equilibrium=AIYAGARI).report
    market = report["equilibrium"]
    assert 100 * market["r"] == pytest.approx(percent, abs=0.005)
    assert market["r"] == pytest.approx(
        0.36 * report["moments"]["mean_state"] ** -0.64 - 0.08, abs=1e-7
    )
    assert abs(market["residual"]) < 1e-6


def test_huggetts_bond_price():
    parameters = {"beta": 0.99322, "gamma": 1.5, "borrowing_limit": 2.025567}
    report = solve(
        MODEL, parameters=parameters, shock=HUGGETT, equilibrium={"closure": "huggett"}
    ).report
    assert 1 / (1 + report["equilibrium"]["r"]) == pytest.approx(1.012784, abs=5e-6)
    assert report["moments"]["gini"] is None  # of a total of zero


@pytest.mark.parametrize("limit", [0, "natural"])
def test_given_prices_play_no_part_and_the_saved_spec_takes_the_same_path(tmp_path, limit):
    solution = solve(
        MODEL, parameters={"r": -7, "wage": "high", "borrowing_limit": limit}, equilibrium=AIYAGARI
    )
    solution.save(tmp_path)
    again = incomefluct.solve(tmp_path / "spec.toml")
    assert np.array_equal(again.arrays["consumption"], solution.arrays["consumption"])
    # At the equilibrium's high rate, the default chain puts the top share a tenth too low.
    assert warnings_of(solution).keys() <= {"chain_moves_results"}


def test_the_rate_stays_where_the_debt_limit_can_be_repaid():
    with pytest.raises(SolveError, match=r"still .* at r = 0\.0166667"):
        solve(
            MODEL,
            parameters={"borrowing_limit": 6},
            shock=HUGGETT,
            equilibrium={"closure": "huggett"},
        )
    parameters = {"borrowing_limit": 3}
    market = solve(
        MODEL, parameters=parameters, shock=HUGGETT, equilibrium={"closure": "huggett"}
    ).report["equilibrium"]
    assert market["r"] < 0.1 / 3
    assert abs(market["residual"]) < 1e-6


def test_labour_supply_enters_the_firms_problem():
    solution = solve(HOURS, kind="linear", approximation={"nodes": 150}, equilibrium=AIYAGARI)
    arrays, market = solution.arrays, solution.report["equilibrium"]
    labour = np.sum(arrays["distribution"] * arrays["hours"] * np.exp(arrays["shock"])[:, None])
    assert market["labour"] == pytest.approx(labour)
    moments = solution.report["moments"]
    assert moments["mean_consumption"] + 0.08 * market["capital"] == pytest.approx(
        market["output"], rel=1e-6
    )


def test_a_market_that_cannot_clear_shows_both_residuals():
    with pytest.raises(SolveError, match=r"No interest rate.*residual is .* still"):
        solve(MODEL, equilibrium={"closure": "huggett"})


def test_a_closure_needs_a_household():
    with pytest.raises(SpecError, match="needs a household"):
        solve("stochastic_growth", equilibrium=AIYAGARI)


def test_default_grids_get_mean_assets_right_to_a_thousandth():
    mean = solve(MODEL, shock=known.HOUSEHOLD_SHOCK).report["moments"]["mean_state"]
    assert mean == pytest.approx(known.HOUSEHOLD_MEAN_ASSETS, rel=1e-3)
    shock = {"rho": 0.966, "sigma_unconditional": 0.5, "normalize": True}
    solution = solve(
        MODEL, parameters={"beta": 0.98, "gamma": 1, "r": 0.01, "wage": 0.89}, shock=shock
    )
    assert solution.report["moments"]["mean_state"] == pytest.approx(2.12915112, rel=1e-3)


def test_a_continuous_shock_has_the_distribution_of_a_fine_chain():
    chain, rule = (solve(MODEL, shock=shock) for shock in ({"states": 61}, {"discretizer": "none"}))
    assert rule.report["moments"]["mean_state"] == pytest.approx(
        chain.report["moments"]["mean_state"], rel=5e-3
    )
    assert rule.arrays["distribution"].sum() == pytest.approx(1)
    assert "grid_too_short" not in warnings_of(rule)


def test_a_rate_too_near_the_ceiling_does_not_end_the_search():
    """With little risk and a natural limit, the economy is nearly one of complete markets."""
    market = solve(
        MODEL,
        parameters={"gamma": 1, "borrowing_limit": "natural"},
        shock={"rho": 0, "sigma": 0.1, "normalize": True},
        equilibrium={"closure": "huggett"},
    ).report["equilibrium"]
    assert 0 < 1 / 0.96 - 1 - market["r"] < 1e-4
    assert abs(market["residual"]) < 1e-5


def test_households_that_live_from_hand_to_mouth():
    moments = solve(MODEL, parameters={"beta": 0.3}).report["moments"]
    assert (moments["constrained_share"], moments["mean_mpc"]) == pytest.approx((1, 1))


def test_taxes_change_neither_labour_nor_the_ceiling_by_stealth(tmp_path):
    """With a tax of 40% on interest, the rate lies above 1 / beta - 1."""
    keys = {
        "state": "a",
        "discount": 0.96,
        "consumption": "(1 + 0.6 * r) * a + 0.7 * wage * exp(z) - a_next",
        "utility": "crra(c, 2)",
        "parameters": {"r": 0.03, "wage": 1},
        "shock": {"rho": 0.9, "sigma": 0.1, "normalize": True},
    }
    path = written(tmp_path / "taxed.toml", keys)
    with pytest.raises(SpecError, match=r"equilibrium\.labour"):
        solve(path, equilibrium=AIYAGARI)
    report = solve(path, equilibrium=AIYAGARI | {"labour": "exp(z)"}).report
    r = report["equilibrium"]["r"]
    assert 1 / 0.96 - 1 < r < (1 / 0.96 - 1) / 0.6
    assert r == pytest.approx(0.36 * report["moments"]["mean_state"] ** -0.64 - 0.08, abs=1e-7)


@pytest.mark.parametrize("lowest", [-0.01, -0.1])
def test_nodes_that_are_never_reached_hold_no_mass(lowest):
    solution = solve(MODEL, shock=known.HOUSEHOLD_SHOCK, approximation={"min": lowest})
    assert solution.arrays["distribution"].sum() == pytest.approx(1)
    assert solution.report["moments"]["mean_state"] == pytest.approx(
        known.HOUSEHOLD_MEAN_ASSETS, rel=1e-3
    )


@pytest.mark.parametrize("kind", ["cubic", "chebyshev"])
def test_a_smooth_class_with_few_nodes_does_not_inflate_the_spread(kind):
    """log k' = log αβ + α log k + z, an AR(2)."""
    model, shock = "stochastic_growth", {"rho": 0.7, "sigma": 0.01}
    moments = solve(model, kind=kind, parameters=known.CLOSED_FORMS[model], shock=shock).report[
        "moments"
    ]
    variance = 1e-4 * (1 + 0.252) / ((1 - 0.252) * (1 - 0.49) * (1 - 0.36**2))
    assert moments["sd_state"] / moments["mean_state"] == pytest.approx(np.sqrt(variance), rel=2e-3)
