import multiprocessing
import os
import shlex
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from operator import ge

import pytest

import incomefluct
from incomefluct.models.declaration import built_in_models
from incomefluct.storage.journal import open_journal
from incomefluct.studies import packed_spec
from incomefluct.studies.sweep.job import Job, attempt
from incomefluct.studies.sweep.local import solve_locally
from tests.studies.sweeping import SMALL, runs, small_spec, sweep, table, wait_for
from tests.support import ROOT, cli, solve, written

GAMMAS = "--vary", "parameters.gamma=1,3"
MANY = "--vary", "parameters.beta=0.9:0.95:30"


def counts(document):
    return document["solved"], document["reused"], document["failed"]


@pytest.fixture
def path(tmp_path):
    return small_spec(tmp_path, title="=1+1")


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def test_a_row_and_a_run_for_each_case_though_some_fail(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    varied = "--vary", "parameters.r=-0.01,0.05,-2", "--vary", "solver.max_iterations=1000,1,0"
    result = cli("sweep", path, *varied, "--set", "parameters.gamma=3")
    assert result.exit_code == 3
    assert "7 of 9 cases failed" in result.stderr
    out = tmp_path / "results/spec-sweep"
    rows = table(out)
    assert [row["status"] for row in rows] == ["ok", "failed", "failed"] * 2 + ["failed"] * 3
    assert "must be above -1" in rows[6]["reason"]
    assert (rows[0]["parameters.r"], rows[0]["title"]) == ("-0.01", "'=1+1")
    assert (rows[3]["warnings"], rows[3]["moments.mean_state"]) == (
        "no_stationary_distribution",
        "",
    )
    alone = solve("income_fluctuation", parameters={"r": -0.01, "gamma": 3}, **SMALL).report
    assert float(rows[0]["moments.mean_state"]) == pytest.approx(alone["moments"]["mean_state"])
    assert incomefluct.load(out / rows[0]["folder"]).report["parameters"] == alone["parameters"]
    assert len(runs(out)) == 2


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--vary", "parameters.bta=0.9,0.95"], "did you mean `beta`"),
        (["--vary", "solver.methd=egm,vfi"], "did you mean `method`"),
        ([*GAMMAS, "--scheduler", "unused", "--jobs", "2"], "no --jobs"),
    ],
)
def test_a_fault_of_every_case_is_refused_before_any_work(path, out, flags, words):
    result = cli("sweep", path, "-o", out, *flags)
    assert (result.exit_code, out.exists()) == (2, False)
    assert words in result.stderr


def test_only_what_is_missing_is_solved(path, out, tmp_path):
    assert counts(sweep(path, out, *GAMMAS, "--summary-only")) == (2, 0, 0)
    assert not runs(out)
    assert counts(sweep(path, out, *GAMMAS, "--summary-only")) == (0, 2, 0)
    assert counts(sweep(path, out, *GAMMAS)) == (2, 0, 0)
    (runs(out)[0] / "solution.npz").write_text("cut short")
    copy = shutil.copytree(out, tmp_path / "copy", copy_function=shutil.copy)
    assert counts(sweep(path, copy, "--vary", "parameters.gamma=1,2,3")) == (2, 1, 0)
    quiet = cli("sweep", path, "-o", copy, *GAMMAS, "--quiet")
    assert (quiet.exit_code, quiet.stdout, quiet.stderr, len(runs(copy))) == (0, "", "", 2)


def test_an_edited_file_in_a_run_is_left_alone(path, out):
    sweep(path, out, *GAMMAS)
    notes = written(runs(out)[0] / "policy.csv", "notes")
    result = cli("sweep", path, "-o", out, *GAMMAS)
    assert (result.exit_code, notes.read_text()) == (3, "notes")
    assert "left alone" in result.stderr


def test_a_changed_input_is_never_reused(tmp_path, monkeypatch):
    (tmp_path / "models").mkdir()
    household = built_in_models()["income_fluctuation"].read_text("utf-8")
    text = household.partition("[shock]")[0] + '[shock]\nlevels = [0.5, 1]\ntransition = "p.csv"'
    model = written(tmp_path / "models/own.toml", text)
    chain = written(tmp_path / "models/p.csv", "0.9,0.1\n0.1,0.9")
    path = written(tmp_path / "spec.toml", {"model": {"file": "models/own.toml"}})

    def packed(*overrides):
        return packed_spec.Packer(path, overrides).pack(())

    first = packed()
    assert packed().digest == first.digest
    digests = {first.digest, packed("parameters.r=0.02").digest}
    written(chain, "0.8,0.2\n0.2,0.8")
    digests.add(packed().digest)
    written(model, text.replace("default = 0.96", "default = 0.95"))
    digests.add(packed().digest)
    with monkeypatch.context() as patch:
        patch.setattr(packed_spec, "program", lambda: "0.0.1")
        older = packed()
    assert len(digests | {older.digest}) == 5
    assert "not 0.0.1" in attempt(Job("older", older), keep=False)[0].reason

    shutil.rmtree(tmp_path / "models")  # a packed spec needs none of the files
    assert first.solve().arrays["transition"][0] == pytest.approx([0.9, 0.1])


def test_a_users_files_are_left_alone(path, out):
    out.mkdir()
    written(out / "sweep.csv", "mine")
    assert cli("sweep", path, "-o", out, *GAMMAS).exit_code == 1
    (out / "sweep.csv").rename(out / "mine.csv")
    sweep(path, out, "--vary", "parameters.gamma=1,2,3")
    noted, edited, untouched = runs(out)
    written(noted / "notes.txt", "mine")
    written(edited / "policy.csv", "mine")
    assert counts(sweep(small_spec(path.parent), out, "--vary", "parameters.gamma=1")) == (1, 0, 0)
    for file in (out / "mine.csv", noted / "notes.txt", edited / "policy.csv"):
        assert file.read_text() == "mine"
    assert not untouched.exists()
    assert not (noted / "report.json").exists()


def test_a_second_sweep_is_kept_out_of_the_folder(path, out):
    with open_journal(out):
        result = cli("sweep", path, "-o", out, *GAMMAS)
    assert result.exit_code == 1
    assert "another sweep is running" in result.stderr


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    folder = tmp_path_factory.mktemp("serial")
    sweep(small_spec(folder, title="=1+1"), folder, *MANY, "--jobs", 1)
    return table(folder)


@pytest.mark.skipif(os.name != "posix", reason="sends signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_an_interrupted_sweep_is_finished_by_the_next(path, out, serial, name):
    command = [sys.executable, "-m", "incomefluct", "sweep", path, "-o", out, "-j", "1", *MANY]
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        wait_for(lambda: len(runs(out)) >= 5)
        process.send_signal(getattr(signal, name))
        assert b"Traceback" not in process.communicate()[1]  # which also waits for the worker
    assert process.returncode == {"SIGINT": 130, "SIGKILL": -9}[name]
    assert 3 <= sweep(path, out, *MANY)["reused"] < 30
    assert table(out) == serial


def test_a_killed_process_loses_no_case(path, out, serial):
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(sweep, path, out, *MANY, "--jobs", 2)
        wait_for(lambda: len(runs(out)) >= 3 or running.done())
        multiprocessing.active_children()[0].kill()
        assert counts(running.result()) == (30, 0, 0)
    assert table(out) == serial


class Fatal:
    """Ends the process that receives it, as a case that runs out of memory would."""

    def __reduce__(self):
        return os._exit, (9,)


def test_a_case_that_kills_its_process_fails_alone(path):
    good = packed_spec.Packer(path, ()).pack(())
    jobs = [Job("fatal", Fatal()), Job("good", good)]
    fatal, after = solve_locally(iter(jobs), None, 1)
    assert "died 2 times (exit code 9)" in fatal.reason
    assert after.ok


def test_the_example_reproduces_aiyagaris_table(out):
    script = (ROOT / "examples/aiyagari_table.sh").read_text()
    varied = [f"--vary={word}" for word in shlex.split(script, comments=True) if "=" in word]
    rows = sweep(ROOT / "examples/aiyagari.toml", out, *varied, "--summary-only")["rows"]
    keys = "shock.sigma_unconditional", "shock.rho", "parameters.gamma"
    percent = {tuple(row[key] for key in keys): 100 * row["equilibrium.r"] for row in rows}
    assert len(percent) == 24
    # Computed with sequence-jacobian; the paper's own figures carry its numerical error.
    assert percent[0.2, 0.6, 3] == pytest.approx(3.8785, abs=0.005)
    assert percent[0.4, 0.9, 5] == pytest.approx(-0.0855, abs=0.005)
    # More risk, persistence or caution raises saving, and so lowers the rate.
    for cell, rate in percent.items():
        riskier = [other for other in percent if other != cell and all(map(ge, other, cell))]
        assert all(percent[other] < rate < 100 * (1 / 0.96 - 1) for other in riskier)
