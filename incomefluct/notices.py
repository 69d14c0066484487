"""What the library tells its user besides results: warnings, and what it is busy with."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple


class Notice(NamedTuple):
    """A warning in the report. Scripts match on `code`, so a released code never changes."""

    code: str
    message: str


_listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)
on_first_compile: list[Callable[[], None]] = []  # called once, if the process must compile a kernel


def warning_text(warning: Mapping[str, str]) -> str:
    """Returns a report's warning as one line, with its code in front."""
    return f"[{warning['code']}] {warning['message']}"


def log_warning(message: str) -> None:
    """Sends a warning to the logger `incomefluct`."""
    import logging  # here, so that a solve with no warning does not wait for it

    logging.getLogger("incomefluct").warning("%s", message)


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
