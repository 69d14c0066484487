"""The shortcut reads `solve` as typer does, or leaves it to typer."""

import inspect
import os
from itertools import product

import pytest
import typer

from incomefluct.cli import shortcut, solve
from incomefluct.cli.commands import app
from incomefluct.cli.solve_run import run_solve

pytestmark = pytest.mark.skipif(os.name == "nt", reason="typer reads every command there")
COMMAND = typer.main.get_command(app).commands["solve"]
FLAGS = [flag for parameter in COMMAND.params[1:] for flag in parameter.opts]


def test_whatever_it_reads_typer_reads_alike(monkeypatch):
    by_typer, read = [], set()
    monkeypatch.setattr(solve, "run_solve", lambda *arguments: by_typer.append(arguments))
    for words in product([*FLAGS, "~/a.toml", "b=1", "", "-", "--", "--help"], repeat=4):
        if arguments := shortcut.solve_arguments(["solve", *words]):
            ours = inspect.signature(run_solve).bind(**arguments)
            ours.apply_defaults()
            COMMAND.main(list(words), standalone_mode=False)
            assert by_typer.pop() == ours.args
            read |= arguments.keys()
    assert read == {parameter.name for parameter in COMMAND.params}


@pytest.mark.parametrize(
    "line", ["", "solve", "check a", "solve a b", "solve a -o", "solve a --help", "solve a --set=b"]
)
def test_the_rest_is_left_to_typer(line):
    assert shortcut.solve_arguments(line.split()) is None
