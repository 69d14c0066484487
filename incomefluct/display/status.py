"""Shows what the program is doing on standard error, but only once it has been slow."""

import sys
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from incomefluct.notices import listening

_SPINNER_DELAY, _REDRAW = 0.5, 0.1  # seconds; a quick command neither flickers nor loads rich
_FIRST_PAUSE, _LONGEST_PAUSE = 1.0, 60  # seconds between logged lines; doubling keeps logs short


@contextmanager
def showing_progress() -> Iterator[None]:
    """Shows the activities that are announced inside the block, from another thread."""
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
    """Shows the latest activity beside a spinner in a terminal, until `done` is set."""
    if done.wait(_SPINNER_DELAY):
        return
    from rich.console import Console
    from rich.text import Text

    with Console(stderr=True).status("Starting") as status:
        while not done.wait(_REDRAW):
            status.update(Text(latest[0] if latest else "Starting"))


def _log(latest: deque[str], done: threading.Event) -> None:
    """Prints the latest activity to a file or pipe, ever more rarely, until `done` is set."""
    pause = _FIRST_PAUSE
    while not done.wait(pause):
        if latest:
            with suppress(OSError):
                print(f"{latest.pop()} ...", file=sys.stderr, flush=True)
            pause = min(2 * pause, _LONGEST_PAUSE)
