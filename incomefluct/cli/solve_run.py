"""What the `solve` command does once its arguments are read, by typer or by the shortcut."""

from collections.abc import Sequence
from pathlib import Path

from incomefluct.cli.destination import destination
from incomefluct.cli.guard import guarded
from incomefluct.display.summary import show_summary
from incomefluct.display.terminal import complain, warn
from incomefluct.errors import SolveError


def run_solve(
    spec: Path,
    output: Path | None = None,
    overrides: Sequence[str] | None = None,
    as_json: bool = False,
    quiet: bool = False,
    strict: bool = False,
    plot: bool = False,
) -> None:
    """Solves the spec, writes the run folder, and prints the report or its summary."""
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
