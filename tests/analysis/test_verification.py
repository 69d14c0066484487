import csv
from dataclasses import replace

import numpy as np
import pytest

from incomefluct import SolveError
from incomefluct.analysis.euler_errors import euler_errors
from incomefluct.analysis.verification import verify
from incomefluct.planning.reading import read_request
from incomefluct.solvers.shared.newton import newton
from incomefluct.solvers.shared.progress import Progress
from incomefluct.solving import run_request
from tests import references as known
from tests.support import gap, solve, spec, warnings_of

CHU_KUO_LIN = {
    "shock": known.LEISURE_SHOCK | {"states": 15},
    "approximation": known.LEISURE_RANGE | {"nodes": 12},
}


def test_a_guess_that_leads_to_a_false_root_still_gives_the_solution():
    misled = solve("leisure_growth", solver={"initial": {"hours": 0.7}}, **CHU_KUO_LIN)
    assert (
        gap(misled.arrays["hours"], solve("leisure_growth", **CHU_KUO_LIN).arrays["hours"]) < 1e-8
    )


def test_the_unstable_root_has_small_errors_and_fails_verification():
    grid = {"nodes": 8, "min": 0.98, "max": 1.02, "relative": True}
    done = run_request(
        read_request(spec("stochastic_growth", shock={"sigma": 0}, approximation=grid))
    ).run
    problem, steady = done.plan.problem, done.plan.problem.steady_state
    unstable = 1 / (0.99 * steady.slope)
    guess = steady.state + unstable * (problem.nodes[None] - steady.state)
    false = newton(problem, guess, Progress(done.plan.solver))
    errors = euler_errors(problem, false)
    assert errors.error.max() < 1e-6
    with pytest.raises(SolveError, match=r"transversality \(radius 1\.02"):
        verify(problem, false, errors)
    true = verify(problem, done.policy, euler_errors(problem, done.policy))
    assert true["transversality_bound"] == pytest.approx(0.99 * steady.slope, abs=1e-3)


def test_a_policy_beyond_the_budget_fails_verification():
    done = run_request(read_request(spec("stochastic_growth"))).run
    greedy = replace(done.policy, fitted=done.policy.fitted * 1.1)
    with pytest.raises(SolveError, match="not feasible"):
        verify(done.plan.problem, greedy, euler_errors(done.plan.problem, greedy))


def test_capital_may_grow_for_ever():
    solution = solve("capitalist_union", "collocation", parameters={"wage": 0.8, "gamma": 1})
    assert np.all(solution.arrays["next_state"] > 1.04 * solution.arrays["state"] * 0.99)
    assert solution.report["verification"]["transversality_bound"] < 0.97  # the radius is beta


@pytest.mark.parametrize("method", ["egm", "collocation"])
def test_the_error_of_straight_lines_is_second_order(method):
    coarse, fine = (
        solve("stochastic_growth", method, "linear", approximation={"nodes": n}).report["euler"]
        for n in (10, 100)
    )
    assert coarse["log10_max"] > -4
    assert coarse["log10_max"] - fine["log10_max"] == pytest.approx(2, abs=0.4)


def test_large_errors_earn_a_warning():
    assert "large_euler_errors" in warnings_of(
        solve("income_fluctuation", approximation={"nodes": 8})
    )


def marginal_values(model, policy, k):
    """Returns marginal utility's factor besides its power of c, that power, and the return."""
    if model == "income_fluctuation":
        return 1.0, -2.0, 1.03
    return (1 - policy["hours"]) ** -0.643, -1.357, 0.4 * policy["output"] / k + 1 - 0.0196


@pytest.mark.parametrize(
    ("model", "beta", "nodes"), [("income_fluctuation", 0.96, 60), ("leisure_growth", 0.9896, 5)]
)
def test_the_reported_errors_can_be_recomputed_from_evaluate(tmp_path, model, beta, nodes):
    solution = solve(model, approximation={"nodes": nodes})
    solution.save(tmp_path)
    with (tmp_path / "euler_errors.csv").open() as file:
        rows = list(csv.DictReader(file))
    x, index, reported = (
        np.array([float(row[name]) for row in rows]) for name in ("state", "shock_index", "error")
    )
    assert not np.isin(x, solution.arrays["state"]).any()

    today = solution.evaluate(x, index=index.astype(int))
    x_next = today["next_state"][:, None]
    tomorrow = solution.evaluate(x_next, index=np.arange(7))
    factor, power, gross = marginal_values(model, tomorrow, x_next)
    chances = solution.arrays["transition"][index.astype(int)]
    expected = beta * np.sum(chances * factor * tomorrow["consumption"] ** power * gross, axis=1)
    ratio = (expected / marginal_values(model, today, x)[0]) ** (1 / power) / today["consumption"]
    binds = (today["next_state"] == 0) & (ratio >= 1)
    errors, euler = np.abs(1 - ratio)[~binds], solution.report["euler"]
    assert reported[~binds] == pytest.approx(errors, abs=1e-11)
    assert euler["constrained_share"] == pytest.approx(binds.mean())
    assert (euler["log10_mean"], euler["log10_max"]) == pytest.approx(
        np.log10([errors.mean(), errors.max()])
    )
