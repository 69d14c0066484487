"""Shares independent pieces of work among the processor's cores.

Kernels and NumPy's loops release Python's lock, so plain threads run them side by side. A caller
cuts its work into pieces by the problem's size alone, so results do not depend on the threads.
"""

import os
import threading
from collections.abc import Callable, Sequence
from contextvars import ContextVar, copy_context
from typing import TypeVar

Piece = TypeVar("Piece")
Result = TypeVar("Result")

_is_shared = ContextVar("is_shared", default=False)  # work within a piece starts no more threads


def usable_cores() -> int:
    """Returns the number of cores that this process may use, which a batch system may limit."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def thread_count() -> int:
    """Returns the usable cores, or `OMP_NUM_THREADS` if that is fewer, as in a sweep's workers."""
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return min(int(asked), usable_cores()) if asked.isdecimal() and int(asked) else usable_cores()


def blocks(count: int, size: int) -> list[slice]:
    """Returns even slices that cover `count` items, each of at least `size`, or else one."""
    parts = max(count // max(size, 1), 1)
    return [slice(count * k // parts, count * (k + 1) // parts) for k in range(parts)]


def in_parallel(work: Callable[[Piece], Result], pieces: Sequence[Piece]) -> list[Result]:
    """Returns `work` of each piece, in order, or raises the error of the first piece that fails."""
    if len(pieces) < 2 or _is_shared.get() or (count := min(thread_count(), len(pieces))) < 2:
        return [work(piece) for piece in pieces]
    waiting = iter(range(len(pieces)))
    results, errors = dict[int, Result](), dict[int, BaseException]()

    def take_pieces() -> None:
        _is_shared.set(True)
        while not errors and (k := next(waiting, None)) is not None:
            try:
                results[k] = work(pieces[k])
            except BaseException as error:  # Ctrl-C too must stop the other threads
                errors[k] = error

    # A copy of the context carries NumPy's error state into each thread.
    others = [
        threading.Thread(target=copy_context().run, args=(take_pieces,), daemon=True)
        for _ in range(count - 1)
    ]
    for thread in others:
        thread.start()
    copy_context().run(take_pieces)
    for thread in others:
        thread.join()
    if errors:
        raise errors[min(errors)]
    return [results[k] for k in range(len(pieces))]
