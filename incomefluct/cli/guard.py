"""What surrounds every command: a progress display, and an exit code for each kind of failure."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

from incomefluct.cli.interrupt import EXIT_INTERRUPTED, MESSAGE
from incomefluct.cli.streams import drop_unwritten
from incomefluct.display.status import showing_progress
from incomefluct.display.terminal import complain
from incomefluct.errors import SolveError, SpecError, messages_of

EXIT_FAULT, EXIT_BAD_INPUT, EXIT_UNSOLVED = 1, 2, 3  # scripts rely on these codes


@contextmanager
def guarded(quiet: bool = False) -> Iterator[None]:
    """Shows progress unless `quiet`, and turns a failure into a message and an exit code."""
    try:
        with nullcontext() if quiet else showing_progress():
            yield
    except BrokenPipeError:
        raise
    except KeyboardInterrupt:
        complain("error", MESSAGE)
        raise SystemExit(EXIT_INTERRUPTED) from None
    except Exception as error:
        if os.environ.get("INCOMEFLUCT_DEBUG") == "1":
            raise
        code, messages = _explained(error)
        for message in messages:
            complain("error", message)
        raise SystemExit(code) from None


def run_guarded(program: Callable[[], object]) -> None:
    """Runs the program, guarding also what it prints after its work, to the last buffered line."""
    try:
        with guarded(quiet=True):
            try:
                program()
            finally:
                sys.stdout.flush()
    except BrokenPipeError:  # the reader has seen enough
        sys.exit(EXIT_FAULT)
    finally:
        drop_unwritten()


def _explained(error: Exception) -> tuple[int, tuple[str, ...]]:
    """Returns the exit code for an error, and the lines to print about it."""
    if isinstance(error, OSError):
        return EXIT_FAULT, (f"cannot write the results: {error}",)
    if isinstance(error, SpecError | SolveError):
        return EXIT_BAD_INPUT if isinstance(error, SpecError) else EXIT_UNSOLVED, messages_of(error)
    return EXIT_FAULT, (f"{messages_of(error)[0]} Set INCOMEFLUCT_DEBUG=1 to see where it arose.",)
