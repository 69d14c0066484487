"""The package as a user gets it: installed, outside the checkout."""

import json
import os
import shutil
import signal
import subprocess
import sys
import zipfile

import numpy as np
import pytest

import incomefluct
from tests import references as known
from tests.support import MODELS, ROOT, cli, gap, python, spec, written

FORMAT_1 = ROOT / "tests/fixtures/format1"


def test_a_built_wheel_solves_every_model_from_init(tmp_path):
    built = python("-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=ROOT)
    assert built.returncode == 0, built.stderr
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    assert (tmp_path / "site/incomefluct/py.typed").exists()

    def run(*arguments):
        return python(*arguments, cwd=tmp_path, PYTHONPATH=tmp_path / "site").stdout

    assert str(tmp_path) in run("-c", "import incomefluct; print(incomefluct.__file__)")
    assert run("-m", "incomefluct", "--version").split() == ["incomefluct", incomefluct.__version__]
    for model in MODELS:
        written(tmp_path / f"{model}.toml", run("-m", "incomefluct", "init", model))
        assert (
            json.loads(run("-m", "incomefluct", "solve", f"{model}.toml", "--json"))["model"]
            == model
        )


@pytest.mark.parametrize("folder", sorted(FORMAT_1.iterdir()), ids=lambda path: path.name)
def test_a_format_1_run_opens_whole_and_its_spec_still_solves(tmp_path, folder):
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
    copy = shutil.copytree(folder, tmp_path / "run")
    assert cli("simulate", copy, "--periods", 20, "--agents", 2, "--burn-in", 0).exit_code == 0
    solution.save(copy)
    assert (copy / "policy.csv").read_text() == (folder / "policy.csv").read_text()


def test_the_stored_capitalist_is_the_reference_one():
    rates = incomefluct.load(FORMAT_1 / "capitalist_union").arrays["saving_rate"]
    assert rates == pytest.approx(known.SAVING_RATES, abs=1e-8)


def test_the_schema_describes_the_spec():
    tables = json.loads(cli("schema").stdout)["$defs"]
    assert tables["Spec"]["required"] == ["model"]
    assert tables["SolverSettings"]["additionalProperties"] is False
    assert "chebyshev" in json.dumps(tables["ApproximationSettings"]["properties"]["class"])


def test_shell_completion_knows_the_commands():
    script = "from incomefluct.cli import main; main()"
    typed = {
        "COMP_WORDS": "incomefluct so",
        "COMP_CWORD": 1,
        "_INCOMEFLUCT_COMPLETE": "complete_bash",
    }
    assert python("-c", script, **typed).stdout.split() == ["solve"]


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
@pytest.mark.parametrize("no_color", ["", "1"])
def test_a_terminal_gets_colour_unless_it_is_refused(tmp_path, no_color):
    import pty

    path = written(tmp_path / "spec.toml", spec("capitalist_union", title="[red]mine"))
    reader, terminal = pty.openpty()
    command = [sys.executable, "-m", "incomefluct", "solve", path, "-o", tmp_path / "out"]
    environment = os.environ | {"NO_COLOR": no_color, "TERM": "xterm"}
    subprocess.run(command, stdout=terminal, env=environment, check=True)
    shown = os.read(reader, 100_000).decode()
    os.close(terminal), os.close(reader)
    assert "[red]mine" in shown
    assert ("\x1b[36m" in shown) == (not no_color)


ENDLESS = """
from incomefluct.cli.interrupt import watch_for_interrupt
from incomefluct.jit import kernel

@kernel
def spin(x):
    while x > 0:
        x = 1 / (1 + x)
    return x

watch_for_interrupt()
spin(-1.0)
print("ready", flush=True)
spin(1.0)
"""


@pytest.mark.skipif(os.name != "posix", reason="needs SIGINT")
def test_ctrl_c_stops_a_kernel_that_would_never_return(tmp_path):
    def as_in_a_terminal():
        signal.signal(signal.SIGINT, signal.default_int_handler)

    command = [sys.executable, written(tmp_path / "endless.py", ENDLESS)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, **pipes, preexec_fn=as_in_a_terminal) as process:
        try:
            process.stdout.readline()
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(1)
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 130
            assert b"Interrupted" in process.stderr.read()
        finally:
            process.kill()
