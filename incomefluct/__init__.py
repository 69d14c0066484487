"""Solve dynamic economic models from a TOML spec.

The names below are the public interface. Every submodule is internal, and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from incomefluct.errors import SolveError, SpecError
from incomefluct.version import __version__

if TYPE_CHECKING:
    from incomefluct.solution import Solution, load
    from incomefluct.solving import solve

__all__ = ["Solution", "SolveError", "SpecError", "__version__", "load", "solve"]

# Imported at first use, so that `incomefluct --help` does not wait for NumPy.
_MODULES = {"solve": "solving", "load": "solution", "Solution": "solution"}


def __getattr__(name: str) -> Any:
    """Returns a public name, importing its module at first use."""
    if name not in _MODULES:
        raise AttributeError(f"module 'incomefluct' has no attribute {name!r}")
    return getattr(import_module(f"incomefluct.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    """Returns the public names, including those that are not yet imported."""
    return __all__
