"""The `sweep` command."""

from typing import Annotated

import typer

from incomefluct.cli.destination import destination
from incomefluct.cli.guard import guarded
from incomefluct.cli.options import VARY, Json, Output, Overrides, Quiet, SpecPath
from incomefluct.errors import SolveError, SpecError, located

_JOBS = typer.Option("--jobs", "-j", min=1, metavar="N", help="Processes. By default, one a core.")
_SCHEDULER = typer.Option(metavar="ADDRESS", help="Solve on this Dask scheduler's cluster.")
_SUMMARY_ONLY = typer.Option("--summary-only", help="Write the table, and no run folders.")


def sweep(
    spec: SpecPath,
    vary: Annotated[list[str], VARY],
    output: Output = None,
    overrides: Overrides = None,
    jobs: Annotated[int | None, _JOBS] = None,
    scheduler: Annotated[str | None, _SCHEDULER] = None,
    summary_only: Annotated[bool, _SUMMARY_ONLY] = False,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Solve a spec for every combination of values. Run it again to finish what is missing."""
    with guarded(quiet=True):
        from incomefluct.display.sweep_summary import print_sweep_json, show_failures, show_sweep
        from incomefluct.storage.journal import open_journal
        from incomefluct.studies.packed_spec import Packer
        from incomefluct.studies.sweep import run_sweep
        from incomefluct.studies.variations import Cases, check_cases

        if scheduler is not None and (jobs or not scheduler.strip()):
            raise SpecError("--scheduler: give its address, and no --jobs: the cluster sets those.")
        cases, packer, keep = Cases(vary), Packer(spec, overrides or ()), not summary_only
        with located(str(spec)):
            check_cases(cases, packer.check)
        with open_journal(destination(output, spec, "-sweep")) as journal:
            with guarded(quiet):  # the progress bar ends before anything else is printed
                tally = run_sweep(packer, cases, journal, keep, jobs, scheduler)
            show_failures(tally, journal)
            if as_json:
                print_sweep_json(tally, journal, keep)
            elif not quiet:
                show_sweep(tally, journal)
        if tally.failed:
            raise SolveError(f"{tally.failed:,} of {tally.cases:,} cases failed; see sweep.csv.")
