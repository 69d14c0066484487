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
    """Returns every scalar of a report, under a name such as `euler.log10_max`, but no list."""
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
    """Writes the rows as CSV in UTF-8, with numbers at full precision and missing cells empty."""
    stream = io.TextIOWrapper(file, "utf-8", errors="backslashreplace", newline="")
    try:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(map(_cell, columns))
        writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)
    finally:
        stream.detach()  # the file is the caller's to close


def _cell(value: Scalar) -> Scalar:
    """Returns the value as a cell, with an apostrophe before text that would run as a formula."""
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, str):
        return value
    # Where the list separator is a semicolon, a spreadsheet starts a new cell after each one.
    return ";".join(
        f"'{part}" if part.lstrip().lstrip('"').startswith(_FORMULA_STARTS) else part
        for part in printable(value).split(";")
    )
