"""Reads an ordinary `solve` command without typer, which takes longer to load than a solve.

Anything else is left to typer, which therefore writes all help and every message about usage.
"""

import os
from collections.abc import Sequence
from typing import Any

from incomefluct.errors import SpecError

_SWITCHES = {
    "--json": "as_json",
    "--quiet": "quiet",
    "-q": "quiet",
    "--strict": "strict",
    "--plot": "plot",
}


def solve_arguments(words: Sequence[str]) -> dict[str, Any] | None:
    """Returns the arguments of `run_solve` as typer would read them, or None if typer must."""
    # On Windows typer expands wildcards and variables, and the variable asks it for completions.
    if list(words[:1]) != ["solve"] or os.name == "nt" or "_INCOMEFLUCT_COMPLETE" in os.environ:
        return None
    from incomefluct.spec.files import user_path

    found: dict[str, Any] = {}
    rest = iter(words[1:])
    try:
        for word in rest:
            if word in _SWITCHES:
                found[_SWITCHES[word]] = True
            elif word in ("-o", "--output"):
                found["output"] = user_path(next(rest))
            elif word == "--set":
                found.setdefault("overrides", []).append(next(rest))
            elif word.startswith("-") or "spec" in found:
                return None
            else:
                found["spec"] = user_path(word)
    except (StopIteration, SpecError):
        return None
    return found if "spec" in found else None
