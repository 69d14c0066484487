"""What the library tells its user besides results: warnings, and what it is busy with."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple


class Notice(NamedTuple):
    """A warning in the report. Scripts match on `code`, so a released code never changes."""

    code: str
    message: str


_listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)
on_first_compile: list[Callable[[], None]] = []  # called once, if the process must compile a kernel


def announce(activity: str) -> None:
    """Tells the listener, if there is one, what is being done now."""
    if listener := _listener.get():
        listener(activity)


@contextmanager
def listening(listener: Callable[[str], None]) -> Iterator[None]:
    """Passes to `listener` each activity that is announced inside the block."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
