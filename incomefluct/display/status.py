"""Shows what the program is doing on standard error, but only once it has been slow."""

import sys
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from incomefluct.notices import listening


@contextmanager
def showing_progress() -> Iterator[None]:
    latest: deque[str] = deque(maxlen=1)
    done = threading.Event()
    show = _spin if sys.stderr.isatty() else _log
    display = threading.Thread(target=show, args=(latest, done), daemon=True)
    display.start()
    try:
        with listening(latest.append):
            yield
    finally:
        done.set()
        display.join()


def _spin(latest: deque[str], done: threading.Event) -> None:
    if done.wait(0.5):
        return
    from rich.console import Console
    from rich.text import Text

    with Console(stderr=True).status("Starting") as status:
        while not done.wait(0.1):
            status.update(Text(latest[0] if latest else "Starting"))


def _log(latest: deque[str], done: threading.Event) -> None:
    """In a log file, a line now and then."""
    pause = 1.0
    while not done.wait(pause):
        if latest:
            with suppress(OSError):
                print(f"{latest.pop()} ...", file=sys.stderr, flush=True)
            pause = min(2 * pause, 60)
