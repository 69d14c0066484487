"""Solves jobs in processes on this machine.

The standard library's pools fail every job, or hang, when one process dies. Here a process holds
one job at a time, so its death means only a second try of that job.
"""

import multiprocessing
import os
import signal
import sys
from collections.abc import Generator, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, wait
from pathlib import Path

from incomefluct.storage.journal import Entry
from incomefluct.studies.sweep.job import Job, attempt, failure, stored

_TRIES = 2  # a process may die by chance, but a second death is put down to the job
_STOP_WAIT = 1.0  # seconds for a worker to clear away a half-written run, before it is killed
_HEAD_START = 15.0  # seconds: enough for the first case to compile what all of them need
_MOST_PROCESSES = 61 if sys.platform == "win32" else sys.maxsize  # that can be waited for at once
_THREADS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def solve_locally(jobs: Iterator[Job], folder: Path | None, processes: int) -> Generator[Entry]:
    """Yields each job's entry as it ends. The workers write the run folders, into `folder`."""
    if (upcoming := next(jobs, None)) is None:
        return
    workers: list[_Worker] = []
    try:
        workers.extend(_Worker(folder) for _ in range(min(processes, _MOST_PROCESSES)))
        workers[0].give(upcoming)
        upcoming = next(jobs, None)
        wait([workers[0].pipe], _HEAD_START)
        ended: list[Entry] = []
        while True:
            for worker in workers:
                if upcoming and not worker.job:
                    worker.give(upcoming)
                    upcoming = next(jobs, None)
            yield from ended  # only now, so that no worker waits while these are recorded
            if not (busy := [worker for worker in workers if worker.job]):
                return
            ready = wait([worker.pipe for worker in busy])
            ended = [entry for w in busy if w.pipe in ready and (entry := w.collect())]
    finally:
        for worker in workers:
            worker.stop()


class _Worker:
    """A process that solves one job at a time, and is replaced if it dies."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self.job: Job | None = None
        self._start()

    def give(self, job: Job, tries: int = _TRIES) -> None:
        """Sends the process a job, which may be tried `tries` times."""
        self.job, self._tries = job, tries
        with suppress(OSError):  # if the process is dead, `collect` will find so
            self.pipe.send(job)

    def collect(self) -> Entry | None:
        """Returns the job's entry, or None if the process died and a new one has the job."""
        job, self.job = self.job, None
        assert job
        try:
            answer = self.pipe.recv()
        except (EOFError, OSError):
            return self._replace(job)
        if isinstance(answer, OSError):
            raise answer
        return answer

    def stop(self) -> None:
        """Ends the process, and closes its pipe."""
        if self.job:
            self._process.terminate()
            self._process.join(_STOP_WAIT)
        self._process.kill()
        self._process.join()
        self.pipe.close()

    def _replace(self, job: Job) -> Entry | None:
        """Replaces a dead process. Returns None if the job is tried again, or else its failure."""
        self.stop()
        code = self._process.exitcode
        self._start()
        if self._tries > 1:
            self.give(job, self._tries - 1)
            return None
        advice = "If memory ran out, use fewer --jobs or fewer nodes."
        return failure(job, f"its process died {_TRIES} times (exit code {code}). {advice}")

    def _start(self) -> None:
        """Starts a new process, and opens a pipe to it."""
        context = multiprocessing.get_context("spawn")  # to fork a process with threads is unsafe
        self.pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(theirs, self._folder), daemon=True)
        with theirs, _one_thread_each():
            self._process.start()


def _serve(pipe: Connection, folder: Path | None) -> None:
    """Solves the jobs that arrive on the pipe and sends back their entries, in a worker."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    with suppress(EOFError, OSError):  # the parent has gone
        while True:
            entry, solution = attempt(pipe.recv(), keep=folder is not None)
            try:
                pipe.send(stored(entry, solution, folder))
            except OSError as error:
                pipe.send(error)


@contextmanager
def _one_thread_each() -> Iterator[None]:
    """Limits the processes that start inside the block to one BLAS thread each.

    BLAS reads these variables as it loads, so they must be in the environment that a process
    inherits.
    """
    before = {name: os.environ[name] for name in _THREADS if name in os.environ}
    os.environ.update(dict.fromkeys(_THREADS, "1"))
    try:
        yield
    finally:
        for name in _THREADS:
            del os.environ[name]
        os.environ.update(before)
