"""A whole spec: read with its `--set` overrides, and written back as TOML."""

import tomllib
from collections.abc import Iterable, Mapping
from typing import Any

import msgspec

from incomefluct.errors import located
from incomefluct.spec.keys import split_assignment
from incomefluct.spec.settings import Spec
from incomefluct.spec.shock import conflicting_keys
from incomefluct.spec.tables import canonical, read_table


def read_spec(tables: Mapping[str, Any], overrides: Iterable[str] = ()) -> Spec:
    """Returns the checked spec, after `overrides` such as `parameters.beta=0.95` are applied."""
    return read_table(overridden(tables, overrides), Spec)


def overridden(tables: Mapping[str, Any], overrides: Iterable[str]) -> Mapping[str, Any]:
    """Returns the tables with the overrides applied.

    An override also removes the file's keys that conflict with it, as it would remove a default.
    """
    assignments = [_assignment(text) for text in overrides]
    for path, value in assignments:
        for key in _conflicting_keys([canonical(part) for part in path], value):
            tables = assigned(tables, [path[0], key], None)
    for path, value in assignments:
        tables = assigned(tables, path, value)
    return tables


def assigned(tables: object, path: list[str], value: Any, exact: bool = False) -> dict[str, Any]:
    """Returns a copy of `tables` with the key at `path` set to `value`.

    Keys match whatever their case or hyphens, unless `exact`, as the names of parameters are.
    """
    copy = dict(tables) if isinstance(tables, Mapping) else {}
    same = (key for key in copy if not exact and canonical(str(key)) == canonical(path[0]))
    key = next(same, path[0])
    exact = canonical(key) in ("parameters", "initial")
    copy[key] = assigned(copy.get(key), path[1:], value, exact) if path[1:] else value
    return copy


def parse_value(text: str) -> Any:
    """Returns the TOML value that the text is, or else the text, so `egm` needs no quotes."""
    try:
        (value,) = tomllib.loads(f"value = {text}").values()
    except (ValueError, RecursionError):
        return text.strip()
    return value


def write_spec(spec: Spec) -> str:
    """Returns the spec as TOML, without the keys that were not given."""
    import tomli_w

    return tomli_w.dumps(msgspec.to_builtins(spec))


def _assignment(text: str) -> tuple[list[str], Any]:
    """Returns the parts of the key, and the value, of one `--set` assignment."""
    with located(f"--set {text}"):
        path, value = split_assignment(text, "TABLE.KEY=VALUE, as in parameters.beta=0.95")
    return path, parse_value(value)


def _conflicting_keys(path: list[str], value: Any) -> set[str]:
    """Returns the keys of the same table that cannot be given together with this assignment."""
    match path:
        case ["model", "name" | "file" as key]:
            return {"name", "file"} - {key}
        case ["shock", key, *_]:
            return conflicting_keys({key: value})
    return set()
