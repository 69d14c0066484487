"""The two ways in which a run can fail."""

from collections.abc import Iterator
from contextlib import contextmanager


class _Failure(Exception):
    """An error that is meant for the user. Each argument is one line of its message."""

    def __str__(self) -> str:
        return "\n".join(self.args)


class SpecError(_Failure):
    """The input is wrong, or describes a model with no solution. Each argument is one fault."""


class SolveError(_Failure):
    """The method did not converge, or what it found is not a solution."""


class Unattainable(SolveError):
    """What was asked for is out of reach for a reason that another method would meet too."""


@contextmanager
def located(place: str) -> Iterator[None]:
    """Puts `place`, a file or a key, in front of each fault raised inside the block."""
    try:
        yield
    except SpecError as error:
        raise SpecError(*(f"{place}: {fault}" for fault in error.args)) from None


def messages_of(error: Exception) -> tuple[str, ...]:
    """Returns what to tell the user about an error, with a line for each fault."""
    return error.args if isinstance(error, _Failure) else (f"internal fault: {error!r}.",)
