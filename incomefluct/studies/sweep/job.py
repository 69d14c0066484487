"""One case of a sweep, as a worker gets it, and what the worker gives back."""

import re
import threading
from pathlib import Path
from typing import Any

import msgspec

from incomefluct.errors import messages_of
from incomefluct.solution import Solution
from incomefluct.storage.journal import Entry
from incomefluct.storage.records import flattened
from incomefluct.storage.sweep_folder import stamps
from incomefluct.studies.packed_spec import PackedSpec, program
from incomefluct.studies.variations import Case

# Without timings, the table is the same wherever and however its cases were solved.
_LEFT_OUT = ("seconds", "format_version", "checksum")
_LONGEST_LABEL, _DIGEST_DIGITS = 80, 12  # in a folder's name, whose length file systems limit
_one_at_a_time = threading.Lock()  # a worker of a cluster may have several threads


class Job(msgspec.Struct, frozen=True):
    """A case of a sweep, ready to be sent to a worker."""

    name: str  # of its run folder, and of its entry in the journal
    spec: PackedSpec


def job_for(case: Case, spec: PackedSpec) -> Job:
    """Returns the job of a case.

    Its name, such as `gamma=3_rho=0.6_1f0c9a6be2d4`, ends in a digest, and so is never that of a
    different spec.
    """
    label = "_".join(f"{key.rpartition('.')[2]}={text}" for key, text in case.typed.items())
    safe = re.sub(r"[^A-Za-z0-9=.+-]+", "_", label)[:_LONGEST_LABEL].lstrip("=.+-")
    return Job(f"{safe}_{spec.digest[:_DIGEST_DIGITS]}", spec)


def attempt(job: Job, keep: bool) -> tuple[Entry, Solution | None]:
    """Returns the job's entry, and its solution if `keep`. A failure is an entry, not an error."""
    if job.spec.program != program():
        reason = f"the worker runs incomefluct {program()}, not {job.spec.program}."
        advice = "Install the same release everywhere, and restart the workers."
        return failure(job, f"{reason} {advice}"), None
    try:
        with _one_at_a_time:
            solution = job.spec.solve()
    except Exception as error:
        return failure(job, " ".join(messages_of(error))), None
    return _success(job, solution.report), solution if keep else None


def stored(entry: Entry, solution: Solution | None, folder: Path | None) -> Entry:
    """Returns the entry with its files listed, after writing the run folder if one is wanted.

    A file in the way fails only this case. A full disk raises, and ends the sweep.
    """
    if solution is None or folder is None:
        return entry
    run = folder / entry.name
    before = stamps(run)
    try:
        solution.save(run)
    except (FileExistsError, IsADirectoryError, NotADirectoryError) as error:
        return Entry(entry.name, reason=str(error))
    written = {name: stamp for name, stamp in stamps(run).items() if stamp != before.get(name)}
    return msgspec.structs.replace(entry, files=written)


def failure(job: Job, reason: str) -> Entry:
    """Returns the entry of a job that failed."""
    return Entry(job.name, reason=reason)


def _success(job: Job, report: dict[str, Any]) -> Entry:
    """Returns the entry of a solved job: its warning codes and the figures of its report."""
    codes = list(dict.fromkeys(warning["code"] for warning in report["warnings"]))
    figures = flattened({key: value for key, value in report.items() if key not in _LEFT_OUT})
    return Entry(job.name, warnings=codes, figures=figures, checksum=report["checksum"])
