"""Short ways to build specs and run the command."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import tomli_w
from typer.testing import CliRunner

import incomefluct
from incomefluct.cli.commands import app

ROOT = Path(__file__).parents[1]
CONFIGS = ROOT / "configs"
IRREVERSIBLE = CONFIGS / "models/irreversible_investment.toml"
HOURS = CONFIGS / "models/household_hours.toml"
MODELS = [
    "income_fluctuation",
    "stochastic_growth",
    "leisure_growth",
    "leisure_growth_separable",
    "capitalist_union",
]


def spec(model, method=None, kind=None, **tables):
    """`model` is a built-in name or a Path, and `kind` is the approximation class."""
    tables["model"] = {
        **({"file": str(model)} if isinstance(model, Path) else {"name": model}),
        **({"horizon": tables.pop("horizon")} if "horizon" in tables else {}),
    }
    if method:
        tables["solver"] = {"method": method, **tables.get("solver", {})}
    if kind:
        tables["approximation"] = {"class": kind, **tables.get("approximation", {})}
    return tables


def solve(model, method=None, kind=None, **tables):
    return incomefluct.solve(spec(model, method, kind, **tables))


def written(path, content):
    """Write TOML, from tables or as text, and return the path."""
    path.write_text(content if isinstance(content, str) else tomli_w.dumps(content), "utf-8")
    return path


def cli(*arguments):
    """In this process. The result has `exit_code`, `stdout` and `stderr`."""
    return CliRunner().invoke(
        app, [str(argument) for argument in arguments], catch_exceptions=False
    )


def python(*arguments, cwd=None, **environment):
    """In a new process."""
    return subprocess.run(
        [sys.executable, *map(str, arguments)],
        capture_output=True,
        encoding="utf-8",
        cwd=cwd,
        env=os.environ | {name: str(value) for name, value in environment.items()},
        timeout=600,
        check=False,
    )


def warnings_of(solution):
    return {warning["code"]: warning["message"] for warning in solution.report["warnings"]}


def everywhere(solution, count=101):
    """States (count,) over the whole range, indices (m, 1), and the policy at each pair."""
    nodes = solution.arrays["state"]
    x = np.interp(np.linspace(0, len(nodes) - 1, count), np.arange(len(nodes)), nodes)
    index = np.arange(len(solution.arrays["shock"]))[:, None]
    return x, index, solution.evaluate(x, index=index)


def gap(actual, expected):
    """The largest relative difference."""
    return np.max(np.abs(np.asarray(actual) / np.asarray(expected) - 1))
