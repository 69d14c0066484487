"""Solves every case of a product of values, and gathers the reports into one table."""

from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path

from incomefluct.display.sweep_summary import Tally
from incomefluct.errors import SpecError
from incomefluct.storage.journal import Entry, Journal
from incomefluct.storage.sweep_folder import check_table, clear_stale_runs, holds_run, write_table
from incomefluct.studies.packed_spec import Packer
from incomefluct.studies.sweep.cluster import connected, solve_on_cluster
from incomefluct.studies.sweep.job import Job, job_for
from incomefluct.studies.sweep.local import solve_locally
from incomefluct.studies.variations import Cases
from incomefluct.threads import usable_cores


def run_sweep(
    packer: Packer,
    cases: Cases,
    journal: Journal,
    keep_runs: bool,
    processes: int | None,
    scheduler: str | None,
) -> Tally:
    """Returns the counts of the cases, after solving those missing and writing the table."""
    check_table(journal)
    runs = journal.folder if keep_runs else None
    tally = Tally(len(cases))
    jobs = _missing(packer, cases, journal, runs, tally)
    with ExitStack() as stack:
        if scheduler is None:
            entries = solve_locally(jobs, runs, min(processes or usable_cores(), len(cases)))
        else:
            entries = solve_on_cluster(jobs, runs, stack.enter_context(connected(scheduler)))
        for entry in stack.enter_context(closing(entries)):
            journal.record(entry)
            tally.count(entry)
    write_table(journal, keep_runs)
    clear_stale_runs(journal)
    return tally


def _missing(
    packer: Packer, cases: Cases, journal: Journal, runs: Path | None, tally: Tally
) -> Iterator[Job]:
    """Enrols each case in the journal, and yields those that are still to be solved."""
    for case in cases:
        try:
            job = job_for(case, packer.pack(case.overrides))
        except SpecError as error:
            refusal = Entry(f"refused {case.number}", reason=" ".join(error.args))
            journal.enrol(case.number, case.values, refusal.name)
            journal.record(refusal)
            tally.count(refusal)
            continue
        journal.enrol(case.number, case.values, job.name)
        earlier = journal.find(job.name)
        if earlier and earlier.ok and (runs is None or holds_run(runs, earlier)):
            tally.count(earlier, reused=True)
        else:
            yield job
