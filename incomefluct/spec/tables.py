"""Turns a TOML table into a typed `Table`, and says in the user's words what is wrong with it."""

import math
import os
import re
import types
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache, lru_cache
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

import msgspec

from incomefluct.errors import SpecError
from incomefluct.notices import Notice
from incomefluct.spec.synonyms import our_word


class Table(msgspec.Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    """A table of settings. A key that is None was not given, or does not apply."""

    def given(self) -> dict[str, Any]:
        """Returns the keys that are not None, with their values."""
        return {k: v for k, v in msgspec.structs.asdict(self).items() if v is not None}


T = TypeVar("T", bound=Table)
Positive = Annotated[float, msgspec.Meta(gt=0)]

_MAX_WORD, _MAX_VALUE = 80, 60  # characters of the user's input that a message repeats
_WORDS_KEPT = 1024  # more than there are keys and choices
# The names that msgspec gives to types, and what a message calls them.
_WORDS = {
    "float": "a number",
    "int": "a whole number",
    "str": "text in quotes",
    "bool": "true or false",
    "array": "a list",
    "object": "a table",
}


class Faults:
    """Gathers faults, so that the user sees them all at once."""

    def __init__(self) -> None:
        self.found: list[str] = []

    def add(self, key: str, message: str) -> None:
        """Records a fault of `key`."""
        self.found.append(f"{key}: {message}")

    @contextmanager
    def gathering(self) -> Iterator[None]:
        """Records the faults of a `SpecError` raised inside, and goes on."""
        try:
            yield
        except SpecError as error:
            self.found.extend(error.args)

    def raise_any(self) -> None:
        """Raises one `SpecError` with all the recorded faults, if there are any."""
        if self.found:
            raise SpecError(*self.found)


def read_table(raw: object, kind: type[T], place: str = "", top: type[Table] | None = None) -> T:
    """Returns `raw` as a `kind`, checked against its annotations, or raises with every fault.

    `place` is the table's name in messages, and `top` is the outermost table, which is searched for
    a misplaced key.
    """
    if not isinstance(raw, Mapping):
        raise SpecError(f"{place or 'the spec'}: must be a table, not {shown(raw)}.")
    fields, top = _fields(kind), top or kind
    faults, values = Faults(), {}
    for typed, value in raw.items():
        key, where = canonical(str(typed)), f"{place}.{typed}".lstrip(".")
        if key not in fields:
            faults.add(where, f"unknown key; {advice_for(key, fields, top)}")
        elif fields[key][0] in values:
            faults.add(where, "is given twice. Keep one.")
        elif value is not None:
            name, annotation = fields[key]
            with faults.gathering():
                values[name] = read_value(value, annotation, where, top)
    required = len(fields) - len(kind.__struct_defaults__)
    for key in list(fields)[:required]:
        if key not in {canonical(str(k)) for k, value in raw.items() if value is not None}:
            faults.add(f"{place}.{key}".lstrip("."), "is missing.")
    faults.raise_any()
    return kind(**values)


def readable(raw: object, kind: type[Table]) -> dict[str, Any]:
    """Returns the part of `raw` with no fault of its own, so that checks can go on past a fault."""
    fields, kept = _fields(kind), {}
    for typed, value in raw.items() if isinstance(raw, Mapping) else ():
        if (key := canonical(str(typed))) not in fields:
            continue
        if _is_table(annotation := fields[key][1]):
            kept[key] = readable(value, annotation)
        elif get_origin(annotation) is dict and isinstance(value, Mapping):
            kept[key] = {k: v for k, v in value.items() if _is_valid({k: v}, annotation)}
        elif _is_valid(value, annotation):
            kept[key] = value
    return kept


def read_value(value: Any, annotation: Any, place: str, top: type[Table] | None = None) -> Any:
    """Returns the value converted to the annotated type, or raises a fault that names `place`."""
    if hasattr(value, "tolist"):
        value = value.tolist()  # NumPy values, from a spec built in Python
    if hasattr(value, "__fspath__"):
        value = os.fspath(value)
    if isinstance(value, str) and not value.isascii() and re.search(r"[\ud800-\udfff]", value):
        raise SpecError(f"{place}: holds bytes that are not text. Retype it in UTF-8.")
    options = _options(annotation)
    for option, origin in options:
        if _is_table(option) and (isinstance(value, Mapping) or len(options) == 1):
            return read_table(value, option, place, top)
        if origin is Literal and isinstance(value, str):
            return choose(canonical(value), get_args(option), place)
        if origin is dict and isinstance(value, Mapping):
            return _read_entries(value.items(), get_args(option)[1], place)
        if origin is list and _is_structured(get_args(option)[0]):
            items = value if isinstance(value, list) else [value]
            return list(_read_entries(enumerate(items, 1), get_args(option)[0], place).values())
    try:
        converted = msgspec.convert(_plain(value), annotation, strict=False)
    except (msgspec.ValidationError, OverflowError, RecursionError, UnicodeError) as error:
        fault = f"{place}: {_in_words(str(error))}, not {shown(value)}."
        raise SpecError(" ".join([fault, *_remedies(annotation)])) from None
    if converted is None or not _is_finite(converted):
        raise SpecError(f"{place}: must be finite, not {shown(value)}.")
    return converted


def choose(word: str, choices: Iterable[str], place: str) -> str:
    """Returns the word if it is one of the choices, and otherwise raises with a suggestion."""
    if word not in choices:
        advice = suggestion(word, choices)
        raise SpecError(f"{place}: unknown choice `{word[:_MAX_WORD]}`; {advice}")
    return word


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Returns the end of a message: the choice that the word may mean, or else all of them."""
    from difflib import get_close_matches

    lowered = {choice.lower(): choice for choice in choices}
    if word.lower() not in lowered and (meant := our_word(word, lowered.values())):
        return f"did you mean `{meant}`?"
    if close := get_close_matches(word[:_MAX_WORD].lower(), lowered, n=1):
        return f"did you mean `{lowered[close[0]]}`?"
    return f"choose from {listed(lowered.values())}." if lowered else "there are none to choose."


def ignored(key: str, by: str) -> Notice:
    """Returns the warning that `key` has no effect on what `by` names."""
    return Notice("ignored_key", f"{key} has no effect on {by}, and was ignored.")


def listed(names: Iterable[str]) -> str:
    """Returns the names in backticks, separated by commas."""
    return ", ".join(f"`{name}`" for name in names)


@lru_cache(_WORDS_KEPT)
def canonical(word: str) -> str:
    """Returns one of our own keys or choices in lower case, with underscores between words."""
    return re.sub(r"[\s\-–]+", "_", word.strip().lower())


def shown(value: object) -> str:
    """Returns a value as a message quotes it, cut short if it is long."""
    text = str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) <= _MAX_VALUE else f"{text[: _MAX_VALUE - 3]}..."


@cache
def _fields(kind: type[Table]) -> dict[str, tuple[str, Any]]:
    """Returns each field's name and annotation, by its key in TOML."""
    names = zip(kind.__struct_encode_fields__, kind.__struct_fields__, strict=True)
    return {key: (name, kind.__annotations__[name]) for key, name in names}


@cache
def _options(annotation: Any) -> list[tuple[Any, Any]]:
    """Returns each member of a union but None, or else the annotation alone, with its origin."""
    is_union = get_origin(annotation) in (Union, types.UnionType)
    members = get_args(annotation) if is_union else [annotation]
    return [(member, get_origin(member)) for member in members if member is not type(None)]


def _is_table(annotation: Any) -> bool:
    return isinstance(annotation, type) and issubclass(annotation, Table)


def _is_structured(annotation: Any) -> bool:
    """Returns whether a list of this type is read entry by entry, as tables and choices are."""
    return _is_table(annotation) or get_origin(annotation) is Literal


def advice_for(key: str, keys: Collection[str], top: type[Table]) -> str:
    """Returns the end of a message on a key that is not among its table's `keys`."""
    elsewhere, meant = _home(key, top), our_word(key, keys)
    if elsewhere and meant:  # as with `sigma`: risk aversion to some, and a shock's s.d. to us
        return f"did you mean `{meant}`? If not, {elsewhere}"
    return elsewhere or suggestion(key, keys)


def _home(key: str, top: type[Table]) -> str | None:
    """Returns advice on where to put a key that belongs in another table, or None if in none."""
    tables = {name: kind for name, (_, kind) in _fields(top).items() if _is_table(kind)}
    if homes := [f"`[{name}]`" for name, kind in tables.items() if key in _fields(kind)]:
        return f"put it under {' or '.join(homes)}."
    return "put it at the top level, outside this table." if key in _fields(top) else None


def _remedies(annotation: Any) -> list[str]:
    """Returns the advice that an annotation carries for a value that does not fit it."""
    extras = (meta.extra or {} for meta in getattr(annotation, "__metadata__", ()))
    return [extra["remedy"] for extra in extras if "remedy" in extra]


def _is_valid(value: Any, annotation: Any) -> bool:
    with suppress(SpecError):
        read_value(value, annotation, "")
        return True
    return False


def _read_entries(entries: Iterable[tuple[Any, Any]], kind: Any, place: str) -> dict[str, Any]:
    """Returns the entries by key, each read as a `kind`, or raises with all their faults."""
    faults, read = Faults(), {}
    for key, value in entries:
        with faults.gathering():
            read[str(key)] = read_value(value, kind, f"{place}.{key}")
    faults.raise_any()
    return read


def _plain(value: Any) -> Any:
    """Returns the value with its tuples and NumPy values turned into lists and Python numbers."""
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


def _is_finite(value: Any) -> bool:
    if isinstance(value, list):
        return all(map(_is_finite, value))
    return not isinstance(value, float) or math.isfinite(value)


def _in_words(complaint: str) -> str:
    """Returns msgspec's complaint in the user's words.

    "Expected `int | null` >= 1, got ..." becomes "must be a whole number >= 1".
    """
    expected = re.match(r"Expected `([^`]+)`(.*?)(?:, got `\w+`)?( - at `.*`)?$", complaint)
    if not expected:
        return "must be a value of the right kind and size"
    kinds = " or ".join(_WORDS[kind] for kind in expected[1].split(" | ") if kind in _WORDS)
    return f"{'each entry ' if expected[3] else ''}must be {kinds}{expected[2]}"
