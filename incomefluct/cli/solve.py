"""The `solve` command."""

from typing import Annotated

import typer

from incomefluct.cli.options import Json, Output, Overrides, Plot, Quiet, SpecPath
from incomefluct.cli.solve_run import run_solve

Strict = Annotated[bool, typer.Option("--strict", help="Fail on any warning, and write nothing.")]


def solve(
    spec: SpecPath,
    output: Output = None,
    overrides: Overrides = None,
    as_json: Json = False,
    quiet: Quiet = False,
    strict: Strict = False,
    plot: Plot = False,
) -> None:
    """Solve a spec, verify the solution, and write the run folder."""
    run_solve(spec, output, overrides, as_json, quiet, strict, plot)
