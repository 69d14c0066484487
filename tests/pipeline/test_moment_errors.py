"""Moments and their error estimates, against closed forms and the fine independent solution."""

import logging
import re

import numpy as np
import pytest
from scipy.optimize import brentq

import incomefluct
from benchmarks import moments as benchmark
from incomefluct import SolveError
from incomefluct.core import marginal_value
from incomefluct.core.euler import future
from incomefluct.planning.reading import read_request
from incomefluct.solving import run_request
from tests import fine_solution as fine
from tests.support import HOURS, cli, solve, spec, warnings_of, written

HOUSEHOLD = "income_fluctuation"
PERSISTENT = {"parameters": {"r": 0.02}, "shock": {"rho": 0.985, "sigma": 0.12, "normalize": True}}


def risky_return(tmp_path, income, **parameters):
    model = {
        "state": "a",
        "discount": "beta",
        "consumption": f"exp(mu + z) * a + {income} - a_next",
        "utility": "crra(c, gamma)",
        "parameters": parameters,
    }
    return written(tmp_path / "model.toml", model)


@pytest.mark.parametrize("sigma", [1e-4, 0.004])
def test_small_shocks_spread_capital_as_the_closed_form_says(sigma):
    """With log utility and full depreciation, log capital is an AR(1) with slope alpha."""
    parameters = {"gamma": 1, "delta": 1, "alpha": 0.4}
    report = solve(
        "stochastic_growth", parameters=parameters, shock={"rho": 0, "sigma": sigma}
    ).report
    spread = report["moments"]["sd_state"] / report["moments"]["mean_state"]
    assert spread == pytest.approx(sigma / np.sqrt(1 - 0.4**2), rel=3e-3)


@pytest.mark.parametrize("number", [0, 1, 2, 3])
def test_the_grids_estimate_covers_the_error_on_the_same_chain(number):
    tables = benchmark.draw(number)
    model = fine.MODELS[tables["model"]["name"]](**tables["parameters"])
    truth = {"same chain": fine.on_chain(model, fine.rouwenhorst(**tables["shock"]))}
    found = benchmark.comparisons(incomefluct.solve(tables).report, truth)
    assert np.mean([each.covered for each in found]) >= 0.9
    assert max(each.error for each in found if "quantiles" not in each.moment) < 0.02


@pytest.fixture(scope="module")
def of_the_process():
    chain = fine.normal_density(0.985, 0.12, 91, 5.5, normalize=True)
    return fine.moments(fine.Household(r=0.02), chain, 300, 900)


def test_a_default_chain_that_moves_the_top_share_says_by_how_much(of_the_process):
    solution = solve(HOUSEHOLD, **PERSISTENT)
    error = of_the_process["top_shares.top1"] / solution.report["moments"]["top_shares"]["top1"] - 1
    estimate = solution.report["moment_errors"]["top_shares"]["top1"]["chain"]
    assert estimate == pytest.approx(error, rel=0.15)
    assert "chain_moves_results" in warnings_of(solution)


def test_the_chain_earns_no_warning_by_default_or_if_the_user_chose_it():
    assert not warnings_of(solve(HOUSEHOLD))
    chosen = PERSISTENT | {"shock": PERSISTENT["shock"] | {"states": 7}}
    assert "chain_moves_results" not in warnings_of(solve(HOUSEHOLD, **chosen))


def test_a_grid_so_coarse_that_it_widens_the_distribution_earns_a_warning():
    solution = solve(HOUSEHOLD, approximation={"nodes": 20})
    true = fine.moments(fine.Household(), fine.rouwenhorst(0.9, 0.2), 300, 900)["sd_state"]
    error = solution.report["moments"]["sd_state"] / true - 1
    assert 0.1 < error < 3 * solution.report["moment_errors"]["sd_state"]["grid"]
    assert "grid_moves_results" in warnings_of(solution)


def test_everyone_is_born_at_the_first_state_though_it_is_no_node():
    ages = solve(HOUSEHOLD, horizon=5, simulation={"initial_state": 0.77}).report["moments"][
        "by_age"
    ]
    assert ages["sd_state"][0] == pytest.approx(0, abs=1e-12)
    assert list(ages["quantiles"][0].values()) == pytest.approx([0.77] * 7)


def test_a_typed_chain_has_no_error_of_its_own():
    shock = {"levels": [0.5, 1], "transition": [[0.6, 0.4], [0.1, 0.9]]}
    assert solve(HOUSEHOLD, shock=shock).report["moment_errors"]["gini"].keys() == {"grid"}


def test_moments_to_order_are_those_of_the_stated_process(of_the_process, tmp_path):
    solution = solve(HOUSEHOLD, accuracy={"moments": 0.02}, **PERSISTENT)
    reported = fine.flattened(solution.report["moments"])
    # The reference's share at the bound swings by as much with the place of its chain's nodes.
    for name in of_the_process.keys() - {"constrained_share", "mean_mpc"}:
        true = of_the_process[name]
        assert abs(reported[name] - true) < 0.02 * fine.scale(name, of_the_process), name
    solution.save(tmp_path)
    again = incomefluct.solve(tmp_path / "spec.toml").report["moments"]
    assert again["gini"] == pytest.approx(reported["gini"], rel=1e-3)


@pytest.mark.parametrize(
    "tables",
    [
        spec(HOUSEHOLD, horizon=8),
        spec(HOUSEHOLD, equilibrium={"closure": "aiyagari"}),
        spec(HOUSEHOLD, shock={"discretizer": "none"}),
        spec("leisure_growth"),
    ],
)
def test_moments_to_order_work_with_other_features(tables):
    errors = incomefluct.solve(tables | {"accuracy": {"moments": 0.03}}).report["moment_errors"]
    assert sum(errors["mean_state"].values()) <= 0.03


def test_a_target_that_the_range_prevents_is_exit_3(tmp_path):
    tables = spec(HOUSEHOLD, approximation={"max": 12}, accuracy={"moments": 0.01})
    result = cli("solve", written(tmp_path / "spec.toml", tables), "-o", tmp_path / "run")
    assert result.exit_code == 3
    assert re.search(r"came down to [\d.]+, in \w+.* The range limits it", result.stderr)


def test_a_target_that_the_debt_limit_prevents_names_the_chain():
    with pytest.raises(SolveError, match="The chain limits it"):
        solve(HOUSEHOLD, parameters={"borrowing_limit": 10}, accuracy={"moments": 0.01})


def test_an_equilibriums_rate_has_the_error_that_a_finer_chain_shows():
    tables = {"equilibrium": {"closure": "aiyagari"}, "shock": {"normalize": True}}
    report = solve(HOUSEHOLD, **tables).report
    tables["shock"] |= {"discretizer": "farmer_toda", "states": 31, "width": 5}
    error = abs(
        solve(HOUSEHOLD, **tables).report["equilibrium"]["r"] / report["equilibrium"]["r"] - 1
    )
    assert report["moment_errors"]["equilibrium"]["r"]["chain"] == pytest.approx(error, rel=0.3)


@pytest.mark.parametrize(("spread", "warns"), [(0.1, False), (0.22, True), (0.3, True)])
def test_the_tail_exponent_under_log_utility(tmp_path, spread, warns):
    """The rich save a share beta, so with independent returns E (beta R)^exponent = 1."""
    z = np.array([-spread, spread])
    shock = {"values": z.tolist(), "transition": [[0.5, 0.5], [0.5, 0.5]]}
    solution = solve(risky_return(tmp_path, 1, beta=0.95, gamma=1, mu=0.02), shock=shock)
    exponent = brentq(lambda k: np.mean((0.95 * np.exp(0.02 + z)) ** k) - 1, 0.01, 100)
    moments = solution.report["moments"]
    assert moments["tail_exponent"] == pytest.approx(exponent, rel=1e-6)
    assert ("heavy_tail" in warnings_of(solution)) == warns
    assert (moments["mean_state"] is None, moments["sd_state"] is None) == (
        exponent < 1,
        exponent < 2,
    )


def test_the_tail_keeps_the_top_shares_from_resting_on_the_ranges_end(tmp_path):
    path = risky_return(tmp_path, "exp(3 * z)", beta=0.95, gamma=1, mu=0.02)
    shock = {"values": [-0.2, 0.2], "transition": [[0.5, 0.5], [0.5, 0.5]]}
    short, long = (
        solve(path, shock=shock, approximation={"max": top}).report["moments"]
        for top in (2e3, 1e10)
    )
    assert short["top_shares"]["top1"] == pytest.approx(long["top_shares"]["top1"], rel=0.02)
    assert short["mean_state"] == pytest.approx(long["mean_state"], rel=0.02)


@pytest.mark.parametrize("sigma", [0.018, 0.0235])
def test_a_solution_that_only_the_chain_has_is_named(tmp_path, sigma):
    """The AR(1) has one if beta exp((1 - γ) mu + (1 - γ)² σ² / (2 (1 - ρ)²)) < 1."""
    path = risky_return(tmp_path, 0, beta=0.96, gamma=4, mu=0.02)
    exists = 0.96 * np.exp(-3 * 0.02 + 9 * sigma**2 / (2 * 0.15**2)) < 1
    solution = solve(path, shock={"rho": 0.85, "sigma": sigma})
    assert ("chain_moves_results" not in warnings_of(solution)) == exists


@pytest.mark.parametrize("grid", [{}, {"max": 300}])
def test_top_incomes_far_past_the_mean_do_not_break_the_solve(grid):
    shock = {"rho": 0.96, "sigma": 0.25, "states": 45}
    saving, c = fine.policy(fine.Household(), fine.rouwenhorst(**shock), 500)
    solution = solve(HOUSEHOLD, shock=shock, approximation=grid)
    a = (saving[200] + c[22, 200] - 1) / 1.03  # where the middle state's income is 1
    assert solution.evaluate(a, index=22)["consumption"] == pytest.approx(c[22, 200], rel=2e-4)


def test_past_the_chain_consumption_is_near_the_processs_own_and_a_warning_is_logged(caplog):
    chain = fine.normal_density(0.96, 0.25, 61, 5)
    saving, c = fine.policy(fine.Household(), chain, 200)
    z, solution = chain.z[48], solve(HOUSEHOLD, shock={"rho": 0.96, "sigma": 0.25})
    with caplog.at_level(logging.WARNING, "incomefluct"):
        found = solution.evaluate(5, z)["consumption"]
    assert found == pytest.approx(np.interp(5.15 + np.exp(z), saving + c[48], c[48]), rel=0.1)
    assert "lies past the values solved for" in caplog.text


@pytest.mark.parametrize(
    "tables",
    [
        spec(HOUSEHOLD),
        spec(HOUSEHOLD, shock={"states": 21}),
        spec("capitalist_union"),
        spec(HOURS),
        spec("leisure_growth"),
    ],
)
def test_each_quick_expectation_agrees_with_summing_every_term(tables):
    run = run_request(read_request(tables)).run
    space, expectation = run.problem.domain.space, run.problem.expectation
    shares = np.random.default_rng(0).random((len(expectation.shocks), 4000)) ** 3
    x = space.low + 1.1 * (space.high - space.low) * shares
    tabulated = marginal_value.expected_marginal_value(run.policy, expectation, x)
    exact = future(run.policy, expectation, x, repair=True).W
    np.testing.assert_allclose(tabulated, exact, rtol=1e-10)


def test_the_terminal_shows_only_digits_that_are_good(tmp_path):
    path = written(tmp_path / "spec.toml", spec(HOUSEHOLD))
    shown = re.search(r"mean_state ([\d.]+)", cli("solve", path, "-o", tmp_path / "run").stdout)[1]
    true = fine.moments(fine.Household(), fine.normal_density(0.9, 0.2, 41, 5), 300, 900)
    assert abs(float(shown) - true["mean_state"]) < 10.0 ** -len(shown.partition(".")[2])
