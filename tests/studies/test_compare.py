"""`incomefluct compare`."""

import csv
import json

import numpy as np
import pytest

import incomefluct
from incomefluct.storage.run_folder import checksum
from incomefluct.studies.compare import compare
from tests.support import CONFIGS, cli, spec, written

EXACT = {"parameters": {"gamma": 1, "delta": 1}, "shock": {"states": 3}}
NO_PATHS = {"accuracy": {"path": False, "den_haan_marcet": False}}


@pytest.fixture
def growth(tmp_path):
    grid = {"class": "linear", "min": 0.1, "max": 0.3, "spacing": "uniform"}
    tables = spec("stochastic_growth", approximation=grid, **EXACT, **NO_PATHS)
    return written(tmp_path / "growth.toml", tables)


def compared(folder, *arguments):
    result = cli("compare", *arguments, "-o", folder / "out", "--json")
    assert result.exit_code == 0, result.stderr
    assert result.stdout == (folder / "out/comparison.json").read_text()
    return json.loads(result.stdout)["runs"]


@pytest.mark.parametrize(
    ("config", "count"),
    [("household", 8), ("growth", 9), ("leisure", 9), ("leisure_separable", 9), ("capitalist", 9)],
)
def test_every_method_that_fits_solves_each_config(tmp_path, config, count):
    runs = compared(tmp_path, CONFIGS / f"{config}.toml", "--set", "accuracy.samples=5")
    assert [run.get("reason") for run in runs] == [None] * count
    assert len({run["method"] for run in runs}) == count
    assert len({(run["approximation"]["min"], run["approximation"]["max"]) for run in runs}) == 1
    for run in runs:
        assert run["euler_continuous"]["log10_mean"] < -3
        assert run["den_haan_marcet"]["samples"] == 5
        assert (run["comparison"]["log10_distance"] or -16) < -1.5


def test_the_figures_are_those_at_the_common_points(growth):
    comparison = compare([growth], ["approximation.nodes=10,1000"], [])
    rough, fine = comparison.arrays.values()
    k = rough["_test_state"]
    assert np.array_equal(k, fine["_test_state"])

    solution, P, z = (
        incomefluct.Solution(comparison.runs[0], rough),
        rough["transition"],
        rough["shock"],
    )
    today = solution.evaluate(k, index=np.arange(3)[:, None])
    c, k_next = today["consumption"], today["next_state"][..., None]
    c_next = solution.evaluate(k_next, index=np.arange(3))["consumption"]
    expected = (P[:, None] * 0.99 * 0.36 * np.exp(z) * k_next**-0.64 / c_next).sum(axis=2)
    errors = np.abs(1 - 1 / (expected * c))
    report = comparison.runs[0]
    assert report["checksum"] == checksum(rough)
    assert report["euler"]["log10_max"] == pytest.approx(np.log10(errors.max()), abs=1e-8)
    assert report["euler"]["log10_mean"] == pytest.approx(np.log10(errors.mean()), abs=1e-8)

    distance = np.abs(c / ((1 - 0.99 * 0.36) * np.exp(z[:, None]) * k**0.36) - 1).max()
    assert report["comparison"]["log10_distance"] == pytest.approx(np.log10(distance), abs=1e-3)
    assert report["comparison"]["reference"] == "approximation.nodes=1000"


def test_a_continuous_shock_is_tested_at_the_same_values_in_every_class(tmp_path):
    tables = spec("stochastic_growth", shock={"discretizer": "none"}, **NO_PATHS)
    path = written(tmp_path / "growth.toml", tables)
    first, second = compare([path], ["approximation.class=cubic,chebyshev"], []).arrays.values()
    assert len(first["shock"]) != len(second["shock"])
    assert np.array_equal(first["_test_shock"], second["_test_shock"])


def test_a_life_is_judged_at_each_age(tmp_path):
    path = written(tmp_path / "life.toml", spec("income_fluctuation", horizon=6))
    comparison = compare([path], [], [])
    assert [run["status"] for run in comparison.runs] == ["ok"] * 3
    states = [arrays["_test_state"] for arrays in comparison.arrays.values()]
    assert np.shape(states)[:2] == (3, 5)
    assert not np.ptp(states, axis=0).any()


def test_the_mark_goes_to_runs_that_no_other_beats(tmp_path, growth):
    runs = compared(tmp_path, growth, "--vary", "approximation.class=linear,cubic,chebyshev")
    scores = np.array([(run["seconds"]["solve"], run["euler"]["log10_mean"]) for run in runs])
    unbeaten = [not np.all(scores < score, axis=1).any() for score in scores]
    assert [run["comparison"]["efficient"] for run in runs] == unbeaten


def test_different_economies_are_not_ranked_against_each_other(tmp_path, growth):
    for run in compared(tmp_path, growth, "--vary", "parameters.beta=0.95,0.99"):
        assert run["comparison"]["reference"] == run["label"]
        assert run["comparison"]["efficient"]


def test_ranges_that_do_not_overlap_earn_a_warning(tmp_path):
    paths = [
        written(
            tmp_path / f"{low}.toml",
            spec("capitalist_union", approximation={"min": low, "max": 2 * low}, **NO_PATHS),
        )
        for low in (1, 5)
    ]
    for run in compared(tmp_path, *paths):
        assert "own_test_points" in [warning["code"] for warning in run["warnings"]]


def test_the_true_process_ranks_rouwenhorst_ahead_of_tauchen(tmp_path):
    tables = spec("stochastic_growth", shock={"rho": 0.99, "states": 5}, **NO_PATHS)
    path = written(tmp_path / "persistent.toml", tables)
    tauchen, ours = compared(tmp_path, path, "--vary", "shock.discretizer=tauchen,rouwenhorst")
    assert ours["euler_continuous"]["log10_mean"] < tauchen["euler_continuous"]["log10_mean"] - 1
    assert tauchen["comparison"]["ranked_by"] == "euler_continuous"
    assert tauchen["comparison"]["reference"] == ours["label"]


def test_a_failed_run_is_a_row_with_its_reason(tmp_path, growth):
    failed, solved = compared(tmp_path, growth, "--vary", "solver.max_iterations=1,500")
    assert "did not converge" in failed["reason"]
    with (tmp_path / "out/comparison.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["status"] for row in rows] == ["failed", "ok"]
    assert rows[0]["reason"] == failed["reason"]
    assert float(rows[1]["log10_max"]) == solved["euler"]["log10_max"]
    for name in ("comparison.md", "comparison.tex"):
        assert "did not converge" in (tmp_path / "out" / name).read_text()


def test_if_every_run_fails_the_exit_is_3_and_the_earlier_comparison_stays(tmp_path, growth):
    compared(tmp_path, growth, "--vary", "approximation.nodes=10")
    before = {path: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    flags = "--set=solver.max_iterations=1", "--plot", "--json", "-o", tmp_path / "out"
    result = cli("compare", growth, growth, *flags)
    assert result.exit_code == 3
    assert len({run["label"] for run in json.loads(result.stdout)["runs"]}) == 2
    assert {path: path.read_bytes() for path in (tmp_path / "out").iterdir()} == before


@pytest.mark.parametrize(
    "option",
    [
        "--vary=solver.methd=egm,vfi",
        "--vary=nodes",
        "--set=parameters.beta=1.2",
        "--vary=parameters.rr=0.01,0.02",
        "--vary=shock.rho=2,3",
    ],
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, growth, option):
    assert cli("compare", growth, option, "-o", tmp_path / "out").exit_code == 2
    assert not (tmp_path / "out").exists()


def test_a_users_file_is_left_alone(tmp_path, growth):
    theirs = written(tmp_path / "comparison.md", "my notes")
    assert cli("compare", growth, "-o", tmp_path).exit_code == 1
    assert theirs.read_text() == "my notes"


def test_figures_of_an_earlier_comparison_go(tmp_path, growth):
    compared(tmp_path, growth, "--vary", "approximation.nodes=10,20", "--plot")
    assert (tmp_path / "out/time_accuracy.pdf").exists()
    assert "compare --plot" in cli("report", tmp_path / "out").stderr
    compared(tmp_path, growth, "--vary", "approximation.nodes=30")
    left = sorted(path.suffix for path in (tmp_path / "out").glob("[!.]*"))
    assert left == [".csv", ".json", ".md", ".tex"]
