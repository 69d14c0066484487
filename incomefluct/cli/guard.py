"""What surrounds every command: a progress display, and an exit code for each kind of failure."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

import typer

from incomefluct.cli.interrupt import MESSAGE
from incomefluct.cli.streams import drop_unwritten
from incomefluct.display.status import showing_progress
from incomefluct.display.terminal import complain
from incomefluct.errors import SolveError, SpecError, messages_of


@contextmanager
def guarded(quiet: bool = False) -> Iterator[None]:
    try:
        with nullcontext() if quiet else showing_progress():
            yield
    except (typer.Exit, BrokenPipeError):
        raise
    except KeyboardInterrupt:
        complain("error", MESSAGE)
        raise typer.Exit(130) from None
    except Exception as error:
        if os.environ.get("INCOMEFLUCT_DEBUG") == "1":
            raise
        code, messages = _explained(error)
        for message in messages:
            complain("error", message)
        raise typer.Exit(code) from None


def run_guarded(program: Callable[[], object]) -> None:
    """Guards what a command prints after its work, up to the last buffered line."""
    try:
        with guarded(quiet=True):
            try:
                program()
            finally:
                sys.stdout.flush()
    except typer.Exit as ending:
        sys.exit(ending.exit_code)
    except BrokenPipeError:  # the reader has seen enough
        sys.exit(1)
    finally:
        drop_unwritten()


def _explained(error: Exception) -> tuple[int, tuple[str, ...]]:
    if isinstance(error, OSError):
        return 1, (f"cannot write the results: {error}",)
    if isinstance(error, SpecError | SolveError):
        return 2 if isinstance(error, SpecError) else 3, messages_of(error)
    return 1, (f"{messages_of(error)[0]} Set INCOMEFLUCT_DEBUG=1 to see where it arose.",)
