"""Reads a square matrix from a CSV file, whichever way a spreadsheet or a script saved it.

Above the matrix may stand a title and a header, below it notes, and beside it columns of labels
or notes. Anything else that looks like data is refused, never passed over.
"""

import csv
import re
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import NamedTuple

from incomefluct.errors import SpecError
from incomefluct.spec.files import read_text
from incomefluct.spec.tables import shown

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_SAMPLES = 10  # the separator is read off the fullest of this many last lines
_SUM_TOLERANCE = 0.01  # a row this close to summing to 1 is taken for rounded probabilities


class _Row(NamedTuple):
    """A line of the file: its number, its cells, and each cell's number or None."""

    line: int
    cells: list[str]
    numbers: list[float | None]


def read_matrix(path: Path) -> list[list[float]]:
    """Returns the rows. Whether they are probabilities is for the caller to check."""
    header, body = _header_and_body(_rows(read_text(path, words_matter=False)))
    if not body:
        raise SpecError("holds no rows of numbers. Save the matrix as CSV, one row a line.")
    texts = _text_columns(body)
    first, *below = (_without(row, texts.keys() - {0}) for row in body)
    matrix = _square(below if _is_numeric_header(first, below) else [first, *below])
    order = _column_order(header, texts.values()) or range(len(matrix))
    return [[row[column] for column in order] for row in matrix]


def _square(rows: list[_Row]) -> list[list[float]]:
    """Returns the rows' numbers, without a first column of labels. Raises unless it is square."""
    last, width = rows[-1].line, len(rows[-1].cells)
    for row in rows:
        if len(row.cells) != width:
            fault = f"line {row.line} has {len(row.cells)} entries, but line {last} has {width}."
            raise SpecError(f"{fault} Give every row one entry for each state.")
    labelled = all(row.numbers[0] is None for row in rows) or _is_indexed(rows)
    matrix = [_entries(row, start=int(labelled)) for row in rows]
    if len(matrix) != width - labelled:
        raise SpecError(
            f"lines {rows[0].line} to {last} hold {len(rows)} rows of {width - labelled} "
            "numbers, which is not square. Remove totals and numeric labels, and if the decimal "
            "mark is a comma, separate the entries with semicolons."
        )
    return matrix


def _rows(text: str) -> list[_Row]:
    """Returns the lines that hold anything, without comments and wholly empty columns."""
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if not _is_blank(line)]
    if not lines:
        return []
    samples = [line for _, line in reversed(lines[-_SAMPLES:])]
    separator = _separator(max(samples, key=lambda line: _numbers_in(line, _separator(line))))
    table = [(n, _cells(line, separator, n)) for n, line in lines]
    filled = [{column for column, cell in enumerate(cells) if cell} for _, cells in table]
    used = set().union(*([columns for columns in filled if len(columns) > 1] or filled))
    rows = (_row(n, [cell for i, cell in enumerate(cells) if i in used]) for n, cells in table)
    return [row for row in rows if row.cells]


def _row(line: int, cells: list[str]) -> _Row:
    """Returns the row of these cells, without the empty ones at its end."""
    while cells and not cells[-1]:
        cells.pop()
    return _Row(line, cells, [_number(cell) for cell in cells])


def _is_blank(line: str) -> bool:
    return not line.strip(' \t,;"\u00a0') or line.lstrip().startswith("#")


def _separator(line: str) -> str:
    """Returns the mark between a line's entries.

    The comma is tried last, as it may be the decimal mark.
    """
    for mark in (";", "\t"):
        if mark in line.strip() and _numbers_in(line, mark):
            return mark
    spaced = _numbers_in(line, " ") > 1 and not re.search(r",\s|\s,", line)
    return " " if spaced or not _numbers_in(line, ",") else ","


def _numbers_in(line: str, separator: str) -> int:
    """Returns how many of the line's entries are numbers, if it is split at `separator`."""
    return sum(_number(cell.strip(' \t"')) is not None for cell in line.split(separator))


def _cells(line: str, separator: str, number: int) -> list[str]:
    """Returns the stripped cells of a line. `number` is the line's, for the message."""
    text = " ".join(line.split()) if separator == " " else line
    try:
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise SpecError(f"line {number} is not CSV ({error}). Save it as CSV.") from None
    return [cell.strip() for cell in cells]


def _number(cell: str) -> float | None:
    """Returns the number in a cell, or None. It may have a decimal comma or a percent sign."""
    text = cell.replace(",", ".").replace("−", "-")
    digits = text.removesuffix("%").rstrip()
    if not _NUMBER.fullmatch(digits):
        return None
    return float(digits) / (100 if text.endswith("%") else 1)


def _header_and_body(rows: list[_Row]) -> tuple[list[str], list[_Row]]:
    """Returns the cells of the line above the rows of numbers, if any, and those rows."""
    numeric = {i: row for i, row in enumerate(rows) if _is_mostly_numbers(row)}
    counts = {i: len(row.cells) - row.numbers.count(None) for i, row in numeric.items()}
    width = max((len(row.cells) for row in numeric.values()), default=0)
    most = max(counts.values(), default=0)
    data = [
        i
        for i, row in numeric.items()
        if row.numbers[0] is not None or len(row.cells) == width or counts[i] == most
    ]
    if not data:
        return [], []
    return rows[data[0] - 1].cells if data[0] else [], rows[data[0] : data[-1] + 1]


def _text_columns(rows: list[_Row]) -> dict[int, list[str]]:
    """Returns the cells of each column that holds no number, by the column's place."""
    numeric = {i for row in rows for i, number in enumerate(row.numbers) if number is not None}
    places = sorted(set(range(max(len(row.cells) for row in rows))) - numeric)
    return {i: [row.cells[i] if i < len(row.cells) else "" for row in rows] for i in places}


def _without(row: _Row, columns: Collection[int]) -> _Row:
    """Returns the row without those columns."""
    return _row(row.line, [cell for i, cell in enumerate(row.cells) if i not in columns])


def _column_order(header: list[str], texts: Iterable[list[str]]) -> list[int] | None:
    """Returns the column of each row's state, if the header and the labels name the same states."""
    for column in texts:
        labels = [cell.casefold() for cell in column]
        names = [name for cell in header if (name := cell.casefold()) in labels]
        if all(labels) and len(set(names)) == len(names) == len(labels):
            return [names.index(label) for label in labels]
    return None


def _is_mostly_numbers(row: _Row) -> bool:
    return 2 * row.numbers.count(None) <= len(row.cells)


def _is_numeric_header(row: _Row, below: list[_Row]) -> bool:
    """Returns whether `row` names the rows below it: it numbers them, or repeats their labels."""
    size = len(below)
    if not below or len(below[-1].cells) - size not in (0, 1) or len(row.cells) > size + 1:
        return False
    names = row.numbers[-size:]
    if len(below[-1].cells) == size:
        return len(row.cells) == size and _is_numbering(names)
    has_corner = len(row.cells) == size or row.numbers[0] is None
    return has_corner and (_is_numbering(names) or names == [r.numbers[0] for r in below])


def _is_indexed(rows: list[_Row]) -> bool:
    """Returns whether a spare first column names the rows, and so holds no probabilities."""
    if len(rows[0].cells) != len(rows) + 1:
        return False
    gaps = [abs(sum(number or 0 for number in row.numbers[1:]) - 1) for row in rows]
    return _is_numbering([row.numbers[0] for row in rows]) or all(g < _SUM_TOLERANCE for g in gaps)


def _is_numbering(numbers: list[float | None]) -> bool:
    """Returns whether the numbers count up by one, from 0 or from 1."""
    return any(numbers == [*range(first, first + len(numbers))] for first in (0, 1))


def _entries(row: _Row, start: int) -> list[float]:
    """Returns the row's numbers from column `start`, and raises unless all are finite."""
    for cell, number in zip(row.cells[start:], row.numbers[start:], strict=True):
        if number is None or abs(number) == float("inf"):
            found = f"{shown(cell)}, which is not a number" if cell else "an empty entry"
            raise SpecError(f"line {row.line} has {found}. Write each as a decimal, zeros too.")
    return [number for number in row.numbers[start:] if number is not None]
