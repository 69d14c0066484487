"""Dotted keys, as `--set`, `--vary` and `[calibration.parameters]` name them."""

from incomefluct.errors import SpecError
from incomefluct.spec.tables import canonical

_MAX_PARTS = 4  # of a dotted key, which bounds how deeply an override can nest tables


def split_assignment(text: str, form: str) -> tuple[list[str], str]:
    """Returns the parts of the dotted key, and the text that follows `=`.

    `form` says how to write an assignment, for the message if this one is malformed.
    """
    key, equals, value = text.partition("=")
    path = [part.strip() for part in key.split(".")]
    if not equals or not all(path) or len(path) > _MAX_PARTS:
        raise SpecError(f"write {form}.")
    return path, value


def full_key(key: str) -> str:
    """Returns the key in its one spelling. Only parameters' names are case-sensitive."""
    table, _, name = key.partition(".")
    return f"parameters.{name}" if canonical(table) == "parameters" else canonical(key)
