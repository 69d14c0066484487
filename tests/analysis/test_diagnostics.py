from dataclasses import replace

import numpy as np
import pytest

from incomefluct import SolveError, SpecError
from incomefluct.analysis.den_haan_marcet import den_haan_marcet
from incomefluct.analysis.euler_errors import euler_errors
from incomefluct.planning.reading import read_request
from incomefluct.solving import run_request
from incomefluct.spec.settings import AccuracySettings
from tests import references as known
from tests.support import IRREVERSIBLE, solve, spec

TESTED = {"den_haan_marcet": True, "samples": 800}


@pytest.mark.parametrize(
    ("model", "shock"),
    [("capitalist_union", {"rho": 0}), ("income_fluctuation", {}), (IRREVERSIBLE, {})],
)
def test_an_accurate_policy_is_rejected_at_the_nominal_rate(model, shock):
    """With no persistence, the capitalist's policy has a closed form. The others' bounds bind."""
    test = solve(model, shock=shock, accuracy=TESTED, simulation={"periods": 1500}).report[
        "den_haan_marcet"
    ]
    # Three standard errors, and the point by which samples of this length reject too often.
    assert test["lower_tail_share"] == pytest.approx(0.05, abs=0.033)
    assert test["upper_tail_share"] == pytest.approx(0.05, abs=0.033)
    assert not test["rejects"]
    assert (test["binding_share"] > 0.005) == (model != "capitalist_union")


def test_with_log_utility_and_full_depreciation_there_is_no_residual_to_test():
    model = "stochastic_growth"
    test = solve(
        model, parameters=known.CLOSED_FORMS[model], accuracy={"den_haan_marcet": True}
    ).report["den_haan_marcet"]
    assert (test["exact"], test["rejects"], test["upper_tail_share"]) == (True, False, None)


def test_a_distorted_policy_is_caught_by_both_checks():
    run = run_request(read_request(spec("stochastic_growth"))).run
    consumption = run.policy.table.outcomes["consumption"]
    shortest = []
    for distortion in (0.005, 0.05):
        distorted = replace(run.policy, fitted=run.policy.fitted + distortion * consumption)
        assert euler_errors(run.problem, distorted).counted.mean() > 1e3 * run.errors.counted.mean()
        test = den_haan_marcet(run.problem, distorted, AccuracySettings())
        assert test["upper_tail_share"] > 0.5
        shortest.append(test["shortest_rejected_sample"])
    assert shortest[1] < shortest[0]


def test_chosen_instruments():
    def tested(instruments):
        accuracy = {"den_haan_marcet": True, "instruments": instruments, "samples": 40}
        return solve("stochastic_growth", accuracy=accuracy).report["den_haan_marcet"]

    plain, repeated = tested(["1", "log(output / c)"]), tested(["1", "log(output / c)", "3"])
    assert plain["upper_tail_share"] == repeated["upper_tail_share"] < 0.2
    with pytest.raises(SpecError, match=r"accuracy\.instruments.*did you mean `output`"):
        tested(["outptu"])


def test_only_the_true_process_tells_discretizers_apart():
    def report(**shock):
        shock = {"rho": 0.99, "sigma": 0.01} | shock
        return solve("stochastic_growth", shock=shock, accuracy={"continuous": True}).report

    good, poor = (report(discretizer=name, states=5) for name in ("rouwenhorst", "tauchen"))
    assert max(good["euler"]["log10_mean"], poor["euler"]["log10_mean"]) < -8
    assert good["euler_continuous"]["log10_mean"] < poor["euler_continuous"]["log10_mean"] - 1
    assert report(discretizer="none")["euler_continuous"]["log10_mean"] < -8


def test_the_true_process_keeps_the_chains_normalization():
    model, shock = "stochastic_growth", {"sigma": 0.05, "normalize": True, "states": 21}
    report = solve(model, shock=shock, accuracy={"continuous": True}).report
    assert report["euler_continuous"]["log10_max"] < -5


def test_a_typed_chain_has_no_process_to_be_judged_by():
    shock = {"levels": [0.5, 1], "transition": [[0.9, 0.1], [0.1, 0.9]]}
    assert (
        solve("income_fluctuation", shock=shock, accuracy={"continuous": True}).report[
            "euler_continuous"
        ]
        is None
    )


def test_errors_on_a_long_path_are_those_weighted_by_the_distribution():
    tables = {"accuracy": {"path": True}, "simulation": {"periods": 5000, "agents": 20}}
    report = solve("income_fluctuation", approximation={"nodes": 100}, **tables).report
    assert report["euler_path"]["log10_mean"] == pytest.approx(
        report["euler"]["log10_weighted_mean"], abs=0.15
    )


def independent_max_error(solution, model):
    """Returns the largest Euler error at random states, from equations written out by hand."""
    random = np.random.default_rng(7)
    nodes, index = solution.arrays["state"], np.arange(7)
    x = np.interp(random.uniform(0, len(nodes) - 1, 20_000), np.arange(len(nodes)), nodes)
    today = solution.evaluate(x[:, None], index=index)
    x_next = today["next_state"][..., None]
    tomorrow = solution.evaluate(x_next, index=index)
    ratio = tomorrow["consumption"] / today["consumption"][..., None]
    if model == "income_fluctuation":
        power, terms = 2, 0.96 * 1.03 / ratio**2
    else:
        rest = (1 - tomorrow["hours"]) / (1 - today["hours"][..., None])
        power, terms = (
            1.357,
            0.9896 * (0.4 * tomorrow["output"] / x_next + 0.9804) / (ratio**1.357 * rest**0.643),
        )
    errors = 1 - np.sum(solution.arrays["transition"] * terms, axis=-1) ** (-1 / power)
    return np.max(np.where(today["next_state"] > 0, np.abs(errors), errors))


@pytest.mark.parametrize(
    ("model", "target"), [("leisure_growth", 1e-10), ("income_fluctuation", 1e-5)]
)
def test_a_target_is_met_at_points_of_the_tests_own(model, target):
    solution = solve(model, accuracy={"target": target})
    assert solution.report["accuracy"]["refinements"] > 0
    assert independent_max_error(solution, model) <= target


def test_a_polynomial_meets_a_target_by_its_degree():
    solution = solve(
        "stochastic_growth", kind="chebyshev", approximation={"nodes": 4}, accuracy={"target": 1e-9}
    )
    assert solution.report["euler"]["log10_max"] < -9


def test_a_missed_target_says_how_far_it_got():
    with pytest.raises(SolveError, match=r"target 1e-09 was missed.*came down to"):
        solve(
            "income_fluctuation", kind="chebyshev", shock={"states": 2}, accuracy={"target": 1e-9}
        )
