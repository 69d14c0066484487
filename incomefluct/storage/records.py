"""Reports as rows: figures by their dotted names, and a CSV file of mixed text and numbers."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, BinaryIO

from incomefluct.text import printable

Scalar = bool | int | float | str | None

# A spreadsheet takes a cell that starts with one of these, or its wide form, for a formula.
_FORMULA_STARTS = tuple("=+-@＝＋－＠")


def flattened(report: Mapping[str, Any], prefix: str = "") -> dict[str, Scalar]:
    """Every scalar, under a name such as `euler.log10_max`. Lists are left out."""
    figures: dict[str, Scalar] = {}
    for key, value in report.items():
        if isinstance(value, Mapping):
            figures |= flattened(value, f"{prefix}{key}.")
        elif not isinstance(value, list):
            figures[f"{prefix}{key}"] = value
    return figures


def write_records(
    file: BinaryIO, columns: Sequence[str], rows: Iterable[Mapping[str, Scalar]]
) -> None:
    """UTF-8, a line for each row, and numbers at full precision. What a row lacks is empty."""
    stream = io.TextIOWrapper(file, "utf-8", errors="backslashreplace", newline="")
    try:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(map(_cell, columns))
        writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)
    finally:
        stream.detach()  # the file is the caller's to close


def _cell(value: Scalar) -> Scalar:
    """Text that would be run as a formula gets the apostrophe that marks it as text."""
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, str):
        return value
    # Where the list separator is a semicolon, a spreadsheet starts a new cell after each one.
    return ";".join(
        f"'{part}" if part.lstrip().lstrip('"').startswith(_FORMULA_STARTS) else part
        for part in printable(value).split(";")
    )
