"""The `solve` command."""

from typing import Annotated

import typer

from incomefluct.cli.guard import guarded
from incomefluct.cli.options import Json, Output, Overrides, Plot, Quiet, SpecPath, destination
from incomefluct.display.summary import show_summary
from incomefluct.display.terminal import complain, warn
from incomefluct.errors import SolveError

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
    folder = destination(output, spec)
    with guarded(quiet):
        from incomefluct.solving import solve_with
        from incomefluct.storage.companions import outdated_files
        from incomefluct.storage.formats import json_text
        from incomefluct.storage.run_folder import check_destination

        check_destination(folder)
        solution = solve_with(spec, overrides or ())
        warn(solution.report["warnings"])
        if strict and solution.report["warnings"]:
            raise SolveError("Under --strict a warning is a failure, so nothing was written.")
        solution.save(folder)
        if plot:
            from incomefluct.display.pictures import write_page

            write_page(folder, solution.report, solution.arrays)
        for path in outdated_files(folder, solution.report["checksum"]):
            complain("warning", f"{path} and its companions are of an earlier run.")
    if as_json:
        print(json_text(solution.report), end="")
    elif not quiet:
        show_summary(solution.report, folder)
