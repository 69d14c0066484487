"""What a shell and an editor get: the schema, completion, colour and Ctrl-C."""

import json
import os
import signal
import subprocess
import sys

import pytest

from tests.support import cli, python, spec, written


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
