"""The two ways in which a run can fail."""

from collections.abc import Iterator
from contextlib import contextmanager


class SpecError(Exception):
    """The input is wrong, or describes a model with no solution. Each argument is one fault."""

    def __str__(self) -> str:
        return "\n".join(self.args)


class SolveError(Exception):
    """The method did not converge, or what it found is not a solution."""

    def __str__(self) -> str:
        return "\n".join(self.args)


class Unattainable(SolveError):
    """What was asked for is out of reach for a reason that another method would meet too."""


@contextmanager
def located(place: str) -> Iterator[None]:
    """Name `place`, a file or a key, in front of each fault raised inside."""
    try:
        yield
    except SpecError as error:
        raise SpecError(*(f"{place}: {fault}" for fault in error.args)) from None


def messages_of(error: Exception) -> tuple[str, ...]:
    """What to tell the user, a line for each fault."""
    if isinstance(error, SpecError | SolveError):
        return error.args
    return (f"internal fault: {error!r}.",)
