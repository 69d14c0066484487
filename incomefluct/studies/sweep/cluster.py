"""Solves jobs on an existing Dask cluster. Solutions come back, and are written here."""

from collections.abc import Generator, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from queue import Empty, SimpleQueue
from time import monotonic
from typing import Any

from incomefluct.errors import SolveError, SpecError
from incomefluct.notices import announce
from incomefluct.storage.journal import Entry
from incomefluct.studies.sweep.job import Job, attempt, failure, stored

_JOBS_A_THREAD = 3  # submitted at once: enough to hide the network, and a bound on memory
_RECOUNT = 1.0  # seconds between counts of the workers


@contextmanager
def connected(address: str) -> Iterator[Any]:
    """Yields a client of the Dask scheduler. Raises `SpecError` if it cannot connect."""
    try:
        from distributed import Client
    except ImportError:
        raise SpecError('--scheduler: needs Dask. Install "incomefluct[cluster]".') from None
    announce(f"Connecting to {address}")
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise SpecError(
            f"--scheduler {address}: cannot connect ({error}). Give the address that the "
            "scheduler printed, as tcp://HOST:8786."
        ) from None
    with client:
        yield client


def solve_on_cluster(
    jobs: Iterator[Job], folder: Path | None, client: Any
) -> Generator[Entry, None, None]:
    """Yields each job's entry as it ends.

    Dask moves a dead worker's jobs to others, but gives up on a job that has seen several deaths,
    though it may only have been queued behind the cause. So each such job is tried again alone.
    """
    from distributed import KilledWorker

    suspects = []
    for job, future in _finished(jobs, folder is not None, client):
        if isinstance(future.exception(), KilledWorker):
            suspects.append(job)
        else:
            yield _entry(job, future, folder)
    for suspect in suspects:
        for job, future in _finished(iter([suspect]), folder is not None, client):
            yield _entry(job, future, folder)


def _finished(jobs: Iterator[Job], keep: bool, client: Any) -> Iterator[tuple[Job, Any]]:
    """Yields each job with its future as it ends, keeping only a few submitted for each thread."""
    pending: dict[str, Job] = {}
    done: SimpleQueue[Any] = SimpleQueue()
    threads, recount_at = 0, 0.0
    while True:
        if monotonic() > recount_at:
            threads, recount_at = _threads(client), monotonic() + _RECOUNT
        for job in islice(jobs, max(_JOBS_A_THREAD * max(threads, 1) - len(pending), 0)):
            future = client.submit(attempt, job, keep, pure=False)
            pending[future.key] = job
            future.add_done_callback(done.put)
        if not pending:
            return
        try:
            future = done.get(timeout=_RECOUNT)
        except Empty:
            continue
        if future.cancelled():
            raise _lost()
        yield pending.pop(future.key), future
        future.release()


def _threads(client: Any) -> int:
    """Returns the number of the workers' threads. Raises if the scheduler is lost."""
    if client.status != "running":
        raise _lost()
    try:
        threads = sum(client.nthreads().values())
    except OSError:
        raise _lost() from None
    if not threads:
        announce("Waiting for the cluster to have a worker")
    return threads


def _entry(job: Job, future: Any, folder: Path | None) -> Entry:
    """Returns the entry of a finished job, after writing its run folder if one is wanted."""
    try:
        entry, solution = future.result()
    except Exception as error:
        return failure(job, f"the cluster could not solve it: {type(error).__name__}: {error}")
    return stored(entry, solution, folder)


def _lost() -> SolveError:
    """Returns the error that tells of a lost scheduler."""
    return SolveError(
        "The scheduler was lost, or cancelled the work. Finished cases are kept: run the sweep "
        "again to do the rest."
    )
