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
from incomefluct.studies.parcel import Parcel, program
from incomefluct.studies.variations import Case

# Without timings, the table is the same wherever and however its cases were solved.
_LEFT_OUT = ("seconds", "format_version", "checksum")
_one_at_a_time = threading.Lock()  # a worker of a cluster may have several threads


class Job(msgspec.Struct, frozen=True):
    name: str  # of its run folder, and of its entry in the journal
    parcel: Parcel


def job_for(case: Case, parcel: Parcel) -> Job:
    """The name, as `gamma=3_rho=0.6_1f0c9a6be2d4`, is never that of a different spec."""
    label = "_".join(f"{key.rpartition('.')[2]}={text}" for key, text in case.typed.items())
    safe = re.sub(r"[^A-Za-z0-9=.+-]+", "_", label)[:80].lstrip("=.+-")
    return Job(f"{safe}_{parcel.digest[:12]}", parcel)


def attempt(job: Job, keep: bool) -> tuple[Entry, Solution | None]:
    """Never raises: a failure is a result. The solution comes back only if it is to be kept."""
    if job.parcel.program != program():
        return failure(
            job,
            f"the worker runs incomefluct {program()}, not {job.parcel.program}. Install the "
            "same release everywhere, and restart the workers.",
        ), None
    try:
        with _one_at_a_time:
            solution = job.parcel.solve()
    except Exception as error:
        return failure(job, " ".join(messages_of(error))), None
    return _success(job, solution.report), solution if keep else None


def stored(entry: Entry, solution: Solution | None, folder: Path | None) -> Entry:
    """Writes the run folder, if there is one to write. A full disk raises, and ends the sweep."""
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
    return Entry(job.name, reason=reason)


def _success(job: Job, report: dict[str, Any]) -> Entry:
    return Entry(
        job.name,
        warnings=list(dict.fromkeys(warning["code"] for warning in report["warnings"])),
        figures=flattened({key: value for key, value in report.items() if key not in _LEFT_OUT}),
        checksum=report["checksum"],
    )
