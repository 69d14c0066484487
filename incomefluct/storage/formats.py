"""Writers for strict JSON, CSV at full precision, and `.npz` without pickles."""

import json
import math
import re
import zipfile
from collections.abc import Mapping
from typing import Any, BinaryIO

import msgspec
import numpy as np
from numpy.typing import NDArray

_ROWS_AT_ONCE = 50_000  # bounds the memory that writing a table takes
_LONGEST_MAT_NAME = 60  # MATLAB allows 63 characters, and a clash of names adds underscores


def plain(value: Any) -> Any:
    """Returns the value as JSON would hold it: arrays as lists, and NaN or infinity as None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def json_text(document: Any) -> str:
    """Returns the document as indented, strict JSON, with a final newline."""
    return json.dumps(plain(document), indent=2, allow_nan=False) + "\n"


def write_csv(file: BinaryIO, columns: Mapping[str, NDArray[Any]]) -> None:
    """Writes a table of numbers, with a row for each entry of the broadcast columns.

    The headers are not escaped: they are names, and never formulas.
    """
    file.write(",".join(columns).encode() + b"\n")
    arrays = np.broadcast_arrays(*columns.values())
    for first in range(0, arrays[0].size, _ROWS_AT_ONCE):
        cells = [_cells(array.flat[first : first + _ROWS_AT_ONCE]) for array in arrays]
        # msgspec prints the shortest exact decimals ten times as fast as `repr` does.
        rows = msgspec.json.encode(list(zip(*cells, strict=True)))
        file.write(rows[2:-2].replace(b"],[", b"\n") + b"\n")


def write_npz(file: BinaryIO, arrays: Mapping[str, NDArray[Any]]) -> None:
    """Writes the arrays as an `.npz` archive.

    `numpy.savez` is not used, since it would take a user's definition named `file` for its own
    argument.
    """
    with zipfile.ZipFile(file, "w") as archive:
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as entry:
                np.lib.format.write_array(entry, array, allow_pickle=False)


def write_mat(file: BinaryIO, arrays: Mapping[str, NDArray[Any]], report: Any) -> None:
    """Writes the public arrays, and the report as JSON text, for MATLAB and Octave."""
    from scipy.io import savemat

    variables: dict[str, Any] = {}
    for name, value in [*arrays.items(), ("report", json_text(report))]:
        if not name.startswith("_"):
            spelled = re.sub(r"(?a)\W", lambda letter: f"u{ord(letter[0]):04x}", name)
            spelled = spelled[:_LONGEST_MAT_NAME]
            while spelled in variables:
                spelled += "_"
            variables[spelled] = value
    savemat(file, variables, oned_as="column")


def _cells(values: NDArray[Any]) -> list[Any]:
    """Returns the values as a list, with NaN and infinity spelled out: JSON would print null."""
    cells = values.tolist()
    for index in np.flatnonzero(~np.isfinite(values)).tolist():
        cells[index] = msgspec.Raw(repr(cells[index]))
    return cells
