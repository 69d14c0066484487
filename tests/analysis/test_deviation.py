"""The one-step check, on good policies and on ones that are spoilt in each way."""

from dataclasses import replace

import numpy as np
import pytest

from incomefluct import SolveError
from incomefluct.planning.reading import read_request
from incomefluct.solving import run_request
from tests.support import MODELS, solve, spec, warnings_of, written

NO_RISK = {"rho": 0, "sigma": 0}
TRAP = {
    "state": "k",
    "discount": 0.9,
    "consumption": "0.3 * k^0.3 + 1.1 * k^4 / (20 + k^4) + 0.8 * k - k_next",
    "utility": "log(c)",
    "shock": NO_RISK,
}
BEQUEST = {
    "state": "a",
    "discount": 1,
    "consumption": "a + 1 - a_next",
    "utility": "log(c) + log(1 + a_next)",
    "shock": NO_RISK,
}


def run_of(model, *method_and_class, **tables):
    return run_request(read_request(spec(model, *method_and_class, **tables))).run


def spoilt(run, period, fitted):
    """Returns the run with other fitted values for one period's policy."""
    policies = list(run.policies)
    policies[period] = replace(policies[period], fitted=fitted)
    return replace(run, policies=tuple(policies))


@pytest.mark.parametrize("model", MODELS)
def test_no_choice_beats_a_built_in_models_policy(model):
    assert 0 <= solve(model).report["deviation"]["max_gain"] < 1e-6


def test_a_wrong_corner_is_caught():
    run = run_of("income_fluctuation")
    x, y = run.problem.nodes, run.policy.fitted
    found = spoilt(run, 0, np.where(x < 1, np.minimum(y, 0), y)).deviation
    assert found.gain > 0.01
    assert found.state < 1
    assert found.next_state == 0 < found.better_next_state


def test_a_local_peak_is_caught_though_its_euler_errors_are_small(tmp_path):
    """Near the high steady state both peaks meet the Euler equation, and only one is best."""
    model, grid = written(tmp_path / "trap.toml", TRAP), {"min": 0.05, "max": 5}
    best = run_of(model, approximation=grid)
    x, y = best.problem.nodes, best.policy.fitted[0]
    jump = np.diff(np.where(x < 3, y, 0)).argmax()
    above = slice(jump + 30, jump + 300)
    early = (x > 0.9 * x[jump]) & (x <= x[jump + 1])
    carried_on = np.polynomial.Polynomial.fit(x[above], y[above], 1)(x)
    wrong = spoilt(best, 0, np.where(early, carried_on, y)[None])
    assert best.deviation.gain < 1e-8
    assert wrong.deviation.distant_gain > 0.01
    assert wrong.deviation.better_next_state < wrong.deviation.state < wrong.deviation.next_state
    with pytest.raises(SolveError, match="not the best one"):
        _ = wrong.verification


def test_a_named_method_that_stops_at_a_local_peak_does_not_pass_in_silence(tmp_path):
    model = written(tmp_path / "trap.toml", TRAP)
    try:
        solution = solve(model, "collocation", approximation={"min": 0.05, "max": 5})
    except SolveError:
        return
    assert "better_choice_exists" in warnings_of(solution)
    assert solution.report["deviation"]["max_gain"] > 0.01


def test_a_wrong_last_period_is_caught_with_its_exact_loss(tmp_path):
    run = run_of(written(tmp_path / "bequest.toml", BEQUEST), horizon=1)
    wrong = spoilt(run, 0, np.full(run.policy.fitted.shape, -1e30))
    found, a = wrong.deviation, wrong.deviation.state
    # Leaving a / 2 gives 2 log(1 + a / 2), and leaving nothing log(1 + a). Here c u'(c) is 1.
    assert found.gain == pytest.approx(2 * np.log1p(a / 2) - np.log1p(a), rel=0.02)
    assert (found.period, found.next_state) == (0, 0)
    assert run.deviation.gain < 1e-9
    with pytest.raises(SolveError, match="in period 0"):
        _ = wrong.verification


def test_a_wrong_node_is_caught_where_only_nodes_can_be_chosen():
    run = run_of("stochastic_growth", "vfi", "discrete", approximation={"nodes": 300})
    x = run.problem.nodes
    lower_node = x[np.maximum(np.searchsorted(x, run.policy.fitted) - 3, 0)]
    assert run.deviation.gain < 1e-7
    assert spoilt(run, 0, lower_node).deviation.gain > 1e-3


@pytest.mark.parametrize(
    ("beta", "gamma", "r", "rho", "sd"),
    [(0.9972, 11.7, 0.0023, 0.87, 0.42), (0.9958, 17, 0.0039, 0.96, 0.84)],
)
def test_values_of_many_sizes_at_the_natural_limit_show_no_false_gain(beta, gamma, r, rho, sd):
    parameters = {"beta": beta, "gamma": gamma, "r": r, "borrowing_limit": "natural"}
    shock = {"rho": rho, "sigma_unconditional": sd}
    report = solve("income_fluctuation", parameters=parameters, shock=shock).report
    assert report["deviation"]["max_gain"] < 1e-5
