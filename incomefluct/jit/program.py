"""A kernel together with everything that it calls."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from types import FunctionType
from typing import Any, TypeVar

from incomefluct import cache

F = TypeVar("F", bound=Callable[..., Any])

_helpers: set[Callable[..., Any]] = set()
_reordering: set[Callable[..., Any]] = set()
_not_inlined: set[Callable[..., Any]] = set()


def helper(function: F) -> F:
    """Let kernels call this function. Python can still call it too."""
    _helpers.add(function)
    return function


def any_order(function: F) -> F:
    """Let the compiler reorder this function's arithmetic, so that it can vectorize a sum."""
    _reordering.add(function)
    return function


def not_inlined(function: F) -> F:
    """Keep one copy of a large helper that is called from many places, to save compiling time."""
    _not_inlined.add(function)
    return function


@dataclass(frozen=True)
class Program:
    function: FunctionType
    generated: str = ""  # source text, whose functions replace the helpers of the same names

    def fingerprint(self) -> str:
        """Changes when the kernel, a helper in any file, or a constant that they read does."""
        parts: list[str | bytes] = [self.function.__qualname__, self.generated]
        for function in self._reachable(self.function):
            parts.append(cache.fingerprint(function.__code__.co_filename))
            parts += [repr(v) for _, v in _names_read(function) if isinstance(v, int | float)]
        return cache.key(*parts)

    def compiled(self, decorate: Callable[..., Any]) -> Any:
        """The kernel and its helpers, each passed through `decorate` with numba's options."""
        done: dict[FunctionType, Any] = {}

        def build(function: FunctionType) -> Any:
            function = self._replacements.get(function.__name__, function)
            if function not in done:
                callees = {name: build(v) for name, v in _names_read(function) if _is_helper(v)}
                scope = function.__globals__ | callees
                liberties = {"contract", "reassoc"} if function in _reordering else {"contract"}
                options: dict[str, Any] = {"error_model": "numpy", "fastmath": liberties}
                if function in _not_inlined:
                    options["forceinline"] = False
                done[function] = decorate(FunctionType(function.__code__, scope), **options)
            return done[function]

        return build(self.function)

    @cached_property
    def _replacements(self) -> dict[str, FunctionType]:
        scope: dict[str, Any] = {"__name__": "generated"}
        exec(self.generated, scope)  # our own printer's output, which holds no text of a user's
        return {name: value for name, value in scope.items() if isinstance(value, FunctionType)}

    def _reachable(self, function: FunctionType) -> Iterator[FunctionType]:
        yield function
        for _, value in _names_read(function):
            if _is_helper(value):
                yield from self._reachable(value)


def _is_helper(value: object) -> bool:
    return isinstance(value, FunctionType) and value in _helpers


def _names_read(function: FunctionType) -> list[tuple[str, Any]]:
    scope = function.__globals__
    return [(name, scope[name]) for name in function.__code__.co_names if name in scope]
