"""A kernel together with everything that it calls."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from types import FunctionType
from typing import Any, TypeVar

from incomefluct import cache

F = TypeVar("F", bound=Callable[..., Any])

_helpers: set[Callable[..., Any]] = set()
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}}  # numba's, for every function
_own_options: dict[Callable[..., Any], dict[str, Any]] = {}  # what decorators change in those


def helper(function: F) -> F:
    """Lets kernels call this function. Python can still call it too."""
    _helpers.add(function)
    return function


def any_order(function: F) -> F:
    """Lets the compiler reorder this function's arithmetic, so that it can vectorize a sum."""
    _own_options.setdefault(function, {})["fastmath"] = {"contract", "reassoc"}
    return function


def not_inlined(function: F) -> F:
    """Keeps one copy of a large helper that is called from many places, to compile faster."""
    _own_options.setdefault(function, {})["forceinline"] = False
    return function


@dataclass(frozen=True)
class Program:
    """A kernel's function, from which its helpers and constants are found by name."""

    function: FunctionType
    generated: str = ""  # source text, whose functions replace the helpers of the same names

    def fingerprint(self) -> str:
        """Returns a hash that changes with the kernel, its helpers and the constants they read.

        numba compiles a global number into the code, so the hash covers the value of each int and
        float, from whichever file it was imported.
        """
        parts: list[str | bytes] = [self.function.__qualname__, self.generated]
        for function in self._reachable(self.function):
            parts.append(cache.fingerprint(function.__code__.co_filename))
            parts += [repr(v) for _, v in _names_read(function) if isinstance(v, int | float)]
        return cache.key(*parts)

    def compiled(self, decorate: Callable[..., Any]) -> Any:
        """Returns the kernel, with it and each helper passed through `decorate` with options."""
        done: dict[FunctionType, Any] = {}

        def build(function: FunctionType) -> Any:
            function = self._replacements.get(function.__name__, function)
            if function not in done:
                scope = function.__globals__ | {k: build(f) for k, f in _callees(function).items()}
                options = _OPTIONS | _own_options.get(function, {})
                done[function] = decorate(FunctionType(function.__code__, scope), **options)
            return done[function]

        return build(self.function)

    @cached_property
    def _replacements(self) -> dict[str, FunctionType]:
        """Returns the functions that the generated source defines or imports, by name."""
        scope: dict[str, Any] = {"__name__": "generated"}
        exec(self.generated, scope)  # our own printer's output, which holds no text of a user's
        return {name: value for name, value in scope.items() if isinstance(value, FunctionType)}

    def _reachable(self, function: FunctionType) -> Iterator[FunctionType]:
        """Yields `function` and every helper that it calls, directly or not."""
        yield function
        for callee in _callees(function).values():
            yield from self._reachable(callee)


def _callees(function: FunctionType) -> dict[str, FunctionType]:
    """Returns the helpers that `function` calls directly, by name."""
    return {k: v for k, v in _names_read(function) if isinstance(v, FunctionType) and v in _helpers}


def _names_read(function: FunctionType) -> list[tuple[str, Any]]:
    """Returns the name and the value of each global that `function` reads."""
    scope = function.__globals__
    return [(name, scope[name]) for name in function.__code__.co_names if name in scope]
