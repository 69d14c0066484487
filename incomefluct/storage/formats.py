"""Writers for strict JSON, `.npz` without pickles, and `.mat`."""

import json
import math
import re
import zipfile
from collections.abc import Mapping
from typing import Any, BinaryIO

import msgspec
import numpy as np
from numpy.typing import NDArray

_LONGEST_MAT_NAME = 60  # MATLAB allows 63 characters, and a clash of names adds underscores
_MAT_KEYWORDS = {
    "break", "case", "catch", "classdef", "continue", "else", "elseif", "end", "for", "function",
    "global", "if", "otherwise", "parfor", "persistent", "return", "spmd", "switch", "try", "while",
}  # fmt: skip


def plain(value: Any) -> Any:
    """Returns the value as JSON would hold it: arrays as lists, and NaN or infinity as None."""
    if isinstance(value, float):  # the commonest first, since a life's report has thousands
        return float(value) if math.isfinite(value) else None
    if value is None or type(value) in (str, int, bool):
        return value
    if isinstance(value, (dict, Mapping)):  # the test for a dict is much the quicker
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        is_finite = value.dtype.kind in "fiub" and np.isfinite(value).all()
        return value.tolist() if is_finite else plain(value.tolist())
    return list(map(plain, value)) if isinstance(value, list | tuple) else value


def json_text(document: Any) -> str:
    """Returns the document as indented, strict JSON, with a final newline."""
    values = plain(document)
    try:  # `json` is several times as slow if it indents; msgspec does, and changes no token
        return msgspec.json.format(json.dumps(values, allow_nan=False), indent=2) + "\n"
    except msgspec.DecodeError:  # a path whose bytes are not text
        return json.dumps(values, indent=2, allow_nan=False) + "\n"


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
            while spelled in variables or spelled in _MAT_KEYWORDS:
                spelled += "_"
            variables[spelled] = value
    savemat(file, variables, oned_as="column")
