"""Writes a table of numbers as CSV, in the shortest decimals that read back exactly.

Printing a float is the main cost, so a value that is broadcast, or that repeats the one above it,
is printed once. A kernel then copies the printed cells into rows.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any, BinaryIO

import numpy as np
import orjson
from numpy.typing import NDArray

from incomefluct.jit import kernel

Column = NDArray[Any]

_ROWS_AT_ONCE = 40_000  # bounds the memory that writing a table takes
_CELL_ROOM = 32  # bytes: the longest float takes 25 with its comma, and 32 are copied in one step
_NOT_FINITE = b"nan,inf,-inf,"  # the first three cells, which JSON has no words for
_COMMA, _NEWLINE = b",\n"


def write_csv(file: BinaryIO, columns: Mapping[str, Column]) -> None:
    """Writes a table of numbers, with a row for each entry of the broadcast columns.

    The headers are not escaped: they are names, and never formulas.
    """
    file.write(",".join(columns).encode() + b"\n")
    axes = max(column.ndim for column in columns.values())
    for block in _blocks([np.array(each, copy=None, ndmin=axes) for each in columns.values()]):
        file.write(_rows(block).data)


def _blocks(columns: list[Column]) -> Iterator[list[Column]]:
    """Yields the table in parts of at most `_ROWS_AT_ONCE` rows, with no column broadcast."""
    shape = np.broadcast_shapes(*(column.shape for column in columns))
    if (rows := math.prod(shape)) <= _ROWS_AT_ONCE:
        yield columns
        return
    axis = next(axis for axis, length in enumerate(shape) if length > 1)
    step = max(_ROWS_AT_ONCE * shape[axis] // rows, 1)
    for first in range(0, shape[axis], step):
        part = (*[slice(None)] * axis, slice(first, first + step))
        yield from _blocks([each[part] if each.shape[axis] > 1 else each for each in columns])


def _rows(columns: list[Column]) -> NDArray[np.uint8]:
    """Returns the text of the rows of the broadcast columns."""
    shape = np.broadcast_shapes(*(column.shape for column in columns))
    cells = np.empty((len(columns), *shape), np.int32)  # which printed cell goes in each place
    texts, printed = [_NOT_FINITE], _NOT_FINITE.count(b",")
    for i, column in enumerate(columns):
        values, cells[i] = _distinct(column, printed)
        if values.size:
            texts += [_decimals(values), b","]
            printed += values.size
    text = np.frombuffer(b"".join([b",", *texts, bytes(_CELL_ROOM)]), np.uint8)
    rows = np.empty(cells.size * _CELL_ROOM, np.uint8)
    length = _join_cells(text, np.flatnonzero(text == _COMMA), cells.reshape(len(cells), -1), rows)
    return rows[: int(length)]


def _distinct(column: Column, first: int) -> tuple[Column, NDArray[np.int32]]:
    """Returns the values to print, and the number of each entry's cell, theirs being from `first`.

    Floats are compared by their bits, since 0.0 and -0.0 are equal but print differently.
    """
    values = column.astype(float if column.dtype.kind == "f" else np.int64, copy=False).ravel()
    bits, is_finite = values.view(np.int64), np.isfinite(values)
    is_new = is_finite.copy()
    is_new[1:] &= bits[1:] != bits[:-1]
    cells = np.cumsum(is_new, dtype=np.int32) + (first - 1)
    if not is_finite.all():
        others = values[~is_finite]
        cells[~is_finite] = (others > 0) + 2 * (others < 0)
    return values[is_new], cells.reshape(column.shape)


def _decimals(values: Column) -> bytes:
    """Returns the finite values in their shortest exact decimals, separated by commas."""
    # orjson reads an array in place, and so is over twice as fast as a printer that needs a list.
    return orjson.dumps(values, option=orjson.OPT_SERIALIZE_NUMPY)[1:-1].replace(b"+", b"")


@kernel
def _join_cells(
    text: NDArray[np.uint8],
    commas: NDArray[np.intp],
    cells: NDArray[np.int32],
    rows: NDArray[np.uint8],
) -> float:
    """Returns the length of the text that it writes to `rows`.

    Cell k of `text` lies between commas k and k + 1, and `cells` is (columns, rows).
    """
    length = 0
    for row in range(cells.shape[1]):
        for column in range(cells.shape[0]):
            cell = cells[column, row]
            start = commas[cell] + 1
            for i in range(_CELL_ROOM):  # the next cell overwrites what is copied in excess
                rows[length + i] = text[start + i]
            length += commas[cell + 1] - commas[cell]
        rows[length - 1] = _NEWLINE
    return float(length)
