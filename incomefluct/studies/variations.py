"""`--vary TABLE.KEY=V1,V2|START:STOP:COUNT`, and the product of such options as cases."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import islice
from typing import Any

from incomefluct.errors import SpecError, located
from incomefluct.spec.document import parse_value
from incomefluct.spec.keys import full_key, split_assignment

MAX_CASES = 1_000_000  # more is taken for a mistake in a range
_CASES_CHECKED = 1000  # if this many are all invalid, the rest are taken to be so too

_NUMBER = r"\s*([+-]?(?:\d{1,40}\.?\d{0,40}|\.\d{1,40})(?:[eE][+-]?\d{1,2})?)\s*"
_SPAN = re.compile(rf"{_NUMBER}:{_NUMBER}:\s*(\d{{1,15}})\s*", re.ASCII)
# A quote opens a string only where a TOML value could start, so O'Neil needs no escaping.
_MARK = re.compile(r"""(?<![^\s,\[{=])(?:"(?:[^"\\]|\\.)*"|'[^']*')|[\[\]{},]""")


@dataclass(frozen=True)
class Case:
    """One combination of the varied values."""

    number: int  # from 1
    typed: dict[str, str]  # each varied key's value, as `--set` would take it

    @property
    def overrides(self) -> list[str]:
        """Returns the case as overrides, each `TABLE.KEY=VALUE`."""
        return [f"{key}={text}" for key, text in self.typed.items()]

    @property
    def label(self) -> str:
        """Returns the overrides on one line, to name the case."""
        return ", ".join(self.overrides)

    @property
    def values(self) -> dict[str, Any]:
        """Returns each key's value: a number or word as the spec reads it, or else as typed."""
        return {key: _scalar(text) for key, text in self.typed.items()}


@dataclass(frozen=True)
class _Span:
    """Evenly spaced values from `start` to `stop`, both included.

    Exact arithmetic makes the middle of 0.1:0.3:3 the very number that 0.2 is.
    """

    start: Fraction
    stop: Fraction
    count: int

    def __len__(self) -> int:
        return self.count

    def __iter__(self) -> Iterator[str]:
        step = (self.stop - self.start) / (self.count - 1)
        for index in range(self.count):
            yield repr(float(self.start + index * step)).removesuffix(".0")


_Values = list[_Span | list[str]]


class Cases:
    """Every combination of the values, the last key changing fastest. None is kept in memory.

    With no option there is one case, which overrides nothing.
    """

    def __init__(self, options: Iterable[str], limit: int = MAX_CASES) -> None:
        self._values: dict[str, _Values] = {}
        for option in options:
            with located(f"--vary {option[:80]}"):
                key, values = _read(option)
                if full_key(key) in map(full_key, self._values):
                    raise SpecError("this key is varied twice. Give its values in one list.")
            self._values[key] = values
        self.keys = tuple(self._values)
        self._count = math.prod(sum(map(len, values)) for values in self._values.values())
        if self._count > limit:
            raise SpecError(
                f"--vary: {self._count:,} cases are past the limit of {limit:,}. Use fewer values."
            )

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Case]:
        for number, texts in enumerate(_product(list(self._values.values())), 1):
            yield Case(number, dict(zip(self.keys, texts, strict=True)))


def check_cases(cases: Cases, check: Callable[[list[str]], object]) -> None:
    """Raises the first case's faults if all cases fail `check`, as with a mistyped key."""
    faults = []
    for case in islice(cases, _CASES_CHECKED):
        try:
            check(case.overrides)
            return
        except SpecError as error:
            faults.append(error.args)
    raise SpecError(*faults[0])


def _product(axes: Sequence[_Values]) -> Iterator[tuple[str, ...]]:
    """Yields every combination of the values, lazily: `itertools.product` unfolds each span."""
    if not axes:
        yield ()
        return
    for texts in axes[0]:
        for text in texts:
            yield from ((text, *rest) for rest in _product(axes[1:]))


def _read(option: str) -> tuple[str, _Values]:
    """Returns the key of one `--vary` option, and its values."""
    form = "TABLE.KEY=V1,V2 or TABLE.KEY=START:STOP:COUNT, as in parameters.gamma=1,3,5"
    path, text = split_assignment(option, form)
    return ".".join(path), [_values(piece.strip()) for piece in _pieces(text)]


def _pieces(text: str) -> Iterator[str]:
    """Yields the parts of the text between commas that are outside all brackets and quotes."""
    start = depth = 0
    for mark in _MARK.finditer(text):
        depth += (mark[0] in ("[", "{")) - (mark[0] in ("]", "}"))
        if mark[0] == "," and depth == 0:
            yield text[start : mark.start()]
            start = mark.end()
    if depth:
        raise SpecError("its brackets do not match. Close each one, and quote it for the shell.")
    yield text[start:]


def _values(piece: str) -> _Span | list[str]:
    """Returns the values that one part of an option stands for: a span, or a single value."""
    if not piece:
        raise SpecError("a value is empty. Separate the values by single commas, with no spaces.")
    if not re.match(rf"{_NUMBER}:", piece, re.ASCII):
        return [piece]
    if not (span := _SPAN.fullmatch(piece)) or int(span[3]) < 2:
        raise SpecError(
            "a range is START:STOP:COUNT, where COUNT is the number of values, at least 2, and "
            "not a step. Both ends are included, so 0:1:3 is 0, 0.5 and 1."
        )
    start, stop, count = Fraction(span[1]), Fraction(span[2]), int(span[3])
    if start == stop:
        raise SpecError(
            f"this range repeats one value {count} times, since a range is START:STOP:COUNT, "
            "and not START:STEP:STOP as in MATLAB. For 1, 2, 3, 4 and 5, write 1:5:5."
        )
    return _Span(start, stop, count)


def _scalar(text: str) -> Any:
    """Returns the number or the word that the text stands for, or else the text itself."""
    value = parse_value(text)
    return value if isinstance(value, int | float | str) else text
