import json
import math
import re
from types import SimpleNamespace

import numpy as np
import pytest

import incomefluct
from incomefluct.spec.calibration import CalibrationSettings
from incomefluct.studies.calibrate import search
from incomefluct.studies.calibrate.estimates import Estimate, Estimator
from incomefluct.studies.calibrate.objective import Objective
from incomefluct.studies.calibrate.targets import Targets
from incomefluct.studies.packed_spec import PackedSpec
from tests.references import HOUSEHOLD_MEAN_ASSETS
from tests.support import CONFIGS, ROOT, cli, spec, written

BETA = ROOT / "examples/calibrate_beta.toml"
FEW = "calibration.max_evaluations=4"
SEARCHES = ["least_squares", "nelder_mead", "annealing", "tiktak"]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def calibrated(path, *overrides):
    result = cli("calibrate", path, "--json", *(f"--set={text}" for text in overrides))
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


def test_the_krusell_smith_beta_in_a_spec_that_solve_reads():
    assert "0.9819527" in cli("calibrate", BETA).stdout
    report = incomefluct.solve("results/calibrate_beta-calibrate/spec.toml").report
    assert report["parameters"]["beta"] == pytest.approx(0.98195279, abs=1e-7)
    assert report["moments"]["mean_state"] == pytest.approx(3.14285714, rel=1e-6)
    found = incomefluct.load("results/calibrate_beta-calibrate").report["calibration"]
    assert found["parameters"] == {"beta": report["parameters"]["beta"]}
    assert found["failed_evaluations"] > 0


def test_check_reads_the_calibration_table():
    assert cli("check", BETA).exit_code == 0
    slips = "calibration.parameters.beta=[0.99, 0.9]", "calibration.weights.gini=2"
    result = cli("check", BETA, *(f"--set={slip}" for slip in slips))
    assert result.exit_code == 2
    assert "the first bound must be below the second" in result.stderr
    assert "calibration.weights.gini: is not a target" in result.stderr


def test_a_key_of_the_shock():
    free, target = "parameters.shock.sigma=[0.05, 0.5]", f"mean_state={HOUSEHOLD_MEAN_ASSETS}"
    overrides = "shock.sigma=0.4", f"calibration.{free}", f"calibration.targets.moments.{target}"
    report = calibrated(CONFIGS / "household.toml", *overrides)
    assert report["shock"]["sigma"] == pytest.approx(0.2, rel=1e-3)


def test_two_unknowns_against_the_steady_states_closed_form(tmp_path):
    k, c, alpha = 30.0, 2.5, 0.36
    delta = (k**alpha - c) / k
    beta = 1 / (alpha * k ** (alpha - 1) + 1 - delta)
    calibration = {
        "parameters": {"beta": [0.9, 1.01], "delta": {"min": 0.01, "max": 0.1}},
        "targets": {"steady_state": {"k": k}, "steady_state.consumption": c},
    }
    path = written(tmp_path / "growth.toml", spec("stochastic_growth", calibration=calibration))
    found = calibrated(path)["calibration"]["parameters"]
    assert found == pytest.approx({"beta": beta, "delta": delta}, rel=1e-5)


def test_the_wealth_example_meets_its_targets():
    moments = calibrated(ROOT / "examples/calibrate_wealth.toml")["moments"]
    assert (moments["mean_state"], moments["gini"]) == pytest.approx((3, 0.6), rel=1e-6)


@pytest.fixture
def full_solves(monkeypatch):
    """The solutions of the calibration's full solves, as they are made."""
    made, solve = [], PackedSpec.solve
    monkeypatch.setattr(PackedSpec, "solve", lambda self: made.append(solve(self)) or made[-1])
    return made


LIFE = (
    "model.horizon=8",
    "calibration.targets.mean_state=0.1",
    "calibration.parameters.beta=[0.8,1]",
)
MARKET = (
    "equilibrium.closure=aiyagari",
    "calibration.parameters.beta=[0.9, 0.98]",
    "calibration.targets={r = 0.02}",
)


@pytest.mark.parametrize("overrides", [(), ("calibration.tolerance=1e-10",), LIFE, MARKET])
def test_estimates_lead_where_full_solves_do(monkeypatch, full_solves, overrides):
    quick = calibrated(BETA, *overrides)
    assert len(full_solves) == 2  # the first point, and the answer
    assert quick == full_solves[-1].report
    monkeypatch.setattr(Estimator, "estimate", lambda *_: None)
    plain = calibrated(BETA, *overrides)["calibration"]
    assert quick["calibration"]["targets_met"]
    assert quick["calibration"]["parameters"] == pytest.approx(plain["parameters"], rel=1e-8)


@pytest.mark.parametrize("wrong", [3.14285714, 3.0])
def test_estimates_that_mislead_are_given_up(monkeypatch, wrong):
    estimate = Estimate({"moments": {"mean_state": wrong}})
    monkeypatch.setattr(Estimator, "estimate", lambda self, _: self._targets.names and estimate)
    report = calibrated(BETA, "calibration.best_fit=true")
    assert report["moments"]["mean_state"] == pytest.approx(3.14285714, rel=1e-6)


def test_a_target_that_only_the_checks_give_has_full_solves(full_solves):
    target = "calibration.targets={'euler.constrained_share' = 0.5}"
    bounds = "calibration.parameters.beta=[0.9, 0.95]"
    result = cli("calibrate", BETA, f"--set={target}", f"--set={bounds}", "--set", FEW)
    assert (result.exit_code, len(full_solves)) == (3, 4)


def test_a_target_out_of_reach_exits_3_with_the_nearest(tmp_path):
    narrow = "calibration.parameters.beta=[0.95, 0.98]"
    result = cli("calibrate", BETA, "--set", narrow)
    assert (result.exit_code, (tmp_path / "results").exists()) == (3, False)
    nearest = re.search(r"mean_state = (\S+) .*beta = 0.98 \(a bound\)", result.stderr)
    assert float(nearest[1]) == pytest.approx(2.12915112, rel=1e-6)
    report = calibrated(BETA, narrow, "calibration.best_fit=true")
    assert [warning["code"] for warning in report["warnings"]] == ["targets_missed"]


@pytest.mark.parametrize(
    ("override", "code", "words"),
    [
        ("parameters={}", 2, "calibration.parameters: is missing"),
        ("targets={}", 2, "calibration.targets: is missing"),
        ("parameters.beta=0.9", 2, "its two bounds"),
        ("parameters.beta=[0.99, 0.9]", 2, "below the second"),
        ("parameters={bta = [0.9, 0.99]}", 2, "did you mean `beta`"),
        ("parameters.beta=[1.1, 1.2]", 2, "below 1"),
        ("targets={mean_stat = 3}", 2, "did you mean `mean_state`"),
        ("targets={constrained_share = 0.1}", 2, "Write it in full"),
        ("targets.moments.mean_state=3", 2, "given twice"),
        ("targets.mean_state=high", 2, "must be a number"),
        ("weights.gini=2", 2, "is not a target"),
        ("max_evaluations=2", 3, "Raise calibration.max_evaluations"),
    ],
)
def test_refusals(override, code, words):
    result = cli("calibrate", BETA, "--set", f"calibration.{override}")
    assert result.exit_code == code
    assert words in result.stderr


def searched(method, figures, start, targets, seed=0, **settings):
    """Searches a made-up model on [0, 1]^n, which has no solution where `figures` gives None."""

    def solve(values):
        if (found := figures(*values.values())) is None:
            raise incomefluct.SolveError("no solution")
        return SimpleNamespace(report=dict(zip("ab", found, strict=False), warnings=[]))

    goals = Targets(CalibrationSettings(targets=dict(zip("ab", targets, strict=False)), **settings))
    objective = Objective(solve, dict.fromkeys("xy"[: len(start)], (0, 1)), goals, 3000)
    search(method, objective, np.array(start), seed)
    return objective


@pytest.mark.parametrize(
    ("figure", "target", "roots"),
    [
        (lambda x: [1 / (0.7 - x)] if x < 0.7 else None, 1e4, [0.6999]),
        (lambda x: [x] if 0.31 < x < 0.33 else None, 0.32, [0.32]),
        (lambda x: None if 0.2 < x < 0.8 else [x**9], 0.81**9, [0.81]),
        (lambda x: [1 - 100 * (x - 0.41) ** 2], 0.99, [0.4, 0.42]),
    ],
    ids=["at the edge", "on an island", "past a hole", "on a hump"],
)
def test_bracketing_needs_no_bracket(figure, target, roots):
    objective = searched("bracketing", figure, [0.1], [target])
    assert objective.met
    assert min(abs(objective.best.values["x"] - root) for root in roots) < 1e-6


def test_a_jump_over_the_target_is_no_root():
    objective = searched("bracketing", lambda x: [float(x > 0.3)], [0.5], [0.5])
    assert (objective.met, objective.spent) == (False, False)


@pytest.mark.parametrize("method", SEARCHES)
def test_every_search_escapes_a_start_with_no_solution(method):
    def figures(x, y):
        return [x + y, x * x - y] if x + y < 0.91 else None

    objective = searched(method, figures, [0.9, 0.9], [0.9, 0.19])
    assert objective.met
    assert objective.best.point == pytest.approx([(math.sqrt(5.36) - 1) / 2, 0.242416], abs=1e-5)


@pytest.mark.parametrize("method", SEARCHES)
def test_weights_decide_between_targets_that_conflict(method):
    objective = searched(method, lambda x: [x, 2 * x], [0.1], [0.5, 0.5], weights={"a": 4})
    assert (objective.met, objective.spent) == (False, False)
    assert objective.best.values["x"] == pytest.approx(0.375, abs=1e-6)


@pytest.mark.parametrize("method", ["annealing", "tiktak"])
def test_global_searches_cross_local_minima_and_repeat_by_seed(method):
    def rough(*point):
        return [(u - 0.7) * (1.5 + math.cos(25 * (u - 0.7))) for u in point]

    first, again, other = (searched(method, rough, [0.1, 0.1], [0, 0], seed) for seed in (1, 1, 2))
    assert first.best.point == pytest.approx([0.7, 0.7], abs=1e-6)
    assert other.met
    assert list(first.seen) == list(again.seen) != list(other.seen)
