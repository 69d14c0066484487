"""Run folders that an earlier release wrote still load, evaluate, simulate and plot."""

import json
import shutil

import numpy as np
import pytest

import incomefluct
from tests import references as known
from tests.support import ROOT, cli, gap

FORMAT_1 = ROOT / "tests/fixtures/format1"


@pytest.fixture(params=sorted(FORMAT_1.iterdir()), ids=lambda path: path.name)
def folder(request, tmp_path):
    """Returns a copy of each old run folder, since the originals must never change."""
    return shutil.copytree(request.param, tmp_path / request.param.name)


def test_a_format_1_run_opens_whole_and_its_spec_still_solves(folder):
    solution = incomefluct.load(folder)
    assert solution.report == json.loads((folder / "report.json").read_text())
    arrays, period = solution.arrays, 1 if solution.report["horizon"] else None
    stored = arrays["consumption"] if period is None else arrays["consumption"][period]
    nodes, index = arrays["state"], np.arange(len(stored))[:, None]
    assert solution.evaluate(nodes, index=index, period=period)["consumption"] == pytest.approx(
        stored, rel=1e-10
    )

    again, between = incomefluct.solve(folder / "spec.toml"), (nodes[1:] + nodes[:-1]) / 2
    policies = [each.evaluate(between, index=index, period=period) for each in (solution, again)]
    assert gap(*(policy["consumption"] for policy in policies)) < 1e-6
    solution.save(folder)
    assert (folder / "policy.csv").read_text() == (
        FORMAT_1 / folder.name / "policy.csv"
    ).read_text()


def test_a_format_1_run_is_simulated(folder):
    result = cli("simulate", folder, "--periods", 20, "--agents", 2, "--burn-in", 0)
    assert result.exit_code == 0, result.stderr
    report = incomefluct.load(folder).report
    assert json.loads((folder / "simulation.json").read_text())["checksum"] == report["checksum"]
    paths = np.genfromtxt(folder / "simulation.csv", delimiter=",", names=True)
    assert len(paths) == 2 * (report["horizon"] or 20)
    assert np.all(paths["consumption"] > 0)


def test_a_format_1_run_is_plotted(folder):
    result = cli("report", folder)
    assert result.exit_code == 0, result.stderr
    page = (folder / "report.html").read_text("utf-8")
    assert incomefluct.load(folder).report["checksum"] in page
    for name in ("policies", "euler_errors"):
        assert f'<figure id="{name}">' in page
        assert (folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (folder / f"{name}.pdf").read_bytes().startswith(b"%PDF")


def test_the_stored_capitalist_is_the_reference_one():
    rates = incomefluct.load(FORMAT_1 / "capitalist_union").arrays["saving_rate"]
    assert rates == pytest.approx(known.SAVING_RATES, abs=1e-8)
