"""A clock that stands still while code is compiled or loaded, so that timings leave that out."""

import gc
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter


class _Paused(threading.local):
    """The time for which this thread's clock has been stopped."""

    seconds = 0.0


_paused = _Paused()


def now() -> float:
    """Returns the time in seconds from an arbitrary origin, less this thread's pauses."""
    return perf_counter() - _paused.seconds


@contextmanager
def paused() -> Iterator[None]:
    """Stops the clock for the duration of the block.

    Garbage collection stops too, since it would scan the compiler's many objects over and over.
    """
    start, collecting = now(), gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.enable()
        _paused.seconds += now() - start
