"""The run folder, format 1. Everything in it is a view of a report and its arrays."""

import hashlib
import json
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from zlib_ng.zlib_ng import crc32

from incomefluct.errors import SpecError
from incomefluct.storage.csv_table import write_csv
from incomefluct.storage.folder import open_file
from incomefluct.storage.formats import json_text, write_mat, write_npz
from incomefluct.storage.owned import Content, Owner, check_owned, replace_owned
from incomefluct.storage.run_tables import error_columns, policy_columns

FORMAT_VERSION = 1
MODEL_FILE = "model.toml"

Arrays = Mapping[str, NDArray[Any]]
Report = dict[str, Any]

_OWNER = Owner("solve", "incomefluct-digests.json", never_edited=("solution.npz", "report.json"))
_FILES = ("spec.toml", MODEL_FILE, "solution.npz", "policy.csv", "euler_errors.csv", "report.json")
_FIELDS = "_report_fields"  # in solution.npz, the name of every field that the report had
_CHECKSUM_DIGITS = 16  # part of format 1: stored checksums have this length


def text_to_array(text: str) -> NDArray[np.uint8]:
    """Returns the text as an array of UTF-8 bytes, which `.npz` can hold without a pickle."""
    return np.frombuffer(text.encode(), np.uint8)


def array_to_text(array: NDArray[np.uint8]) -> str:
    """Returns the text that `packed` made into this array."""
    return array.tobytes().decode()


def checksum(arrays: Arrays) -> str:
    """Returns a digest of all the arrays, which ties a report to them.

    Each array enters by its CRC, which is several times as quick as SHA-256.
    """
    parts = (
        f"{name} {array.dtype.str} {array.shape} {crc32(np.ascontiguousarray(array).data)}"
        for name, array in arrays.items()
    )
    return hashlib.sha256("\n".join(sorted(parts)).encode()).hexdigest()[:_CHECKSUM_DIGITS]


def check_destination(folder: Path) -> None:
    """Raises if `write_run` would refuse the folder, so that this is known before solving."""
    check_owned(folder, _OWNER, _FILES)


def write_run(folder: Path, report: Report, arrays: Arrays) -> None:
    """Writes the run folder, replacing an earlier run there whole or not at all."""
    stored = {**arrays, _FIELDS: text_to_array(json.dumps(list(_fields(report))))}
    outcomes = array_to_text(arrays["_columns"]).split()
    files: dict[str, Content] = {
        "spec.toml": arrays["_spec"].tobytes(),
        MODEL_FILE: arrays["_model"].tobytes(),
        "report.json": json_text(report).encode(),
        "solution.npz": lambda file: write_npz(file, stored),
        "policy.csv": lambda file: write_csv(file, policy_columns(arrays, outcomes)),
        "euler_errors.csv": lambda file: write_csv(file, error_columns(arrays)),
    }
    if "mat" in report["formats"]:
        files["solution.mat"] = lambda file: write_mat(file, arrays, report)
    replace_owned(folder, _OWNER, files)


def read_run(folder: Path) -> tuple[Report, Arrays]:
    """Returns a run's report and arrays. Raises `SpecError` if it is damaged or too new."""
    try:
        with open_file(folder, "report.json") as file:
            report = json.load(file)
        if (version := report["format_version"]) <= FORMAT_VERSION:
            return report, _arrays_of(report, folder)
    except Exception as error:  # the readers of JSON, zip and npy each have many ways to refuse
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise SpecError(
            f"{folder}: is not a whole run folder; it is missing or damaged ({cause}). Check the "
            "path, or solve its spec again."
        ) from None
    raise SpecError(
        f"{folder}: this run has format {version}, newer than the {FORMAT_VERSION} that this "
        "incomefluct reads. Upgrade incomefluct."
    )


def _arrays_of(report: Report, folder: Path) -> Arrays:
    """Returns the run's arrays. Raises unless they and the report are whole, and match."""
    arrays = {}
    with open_file(folder, "solution.npz") as file, zipfile.ZipFile(file) as archive:
        for name in archive.namelist():
            with archive.open(name) as entry:
                array = np.lib.format.read_array(entry, allow_pickle=False)
            arrays[name.removesuffix(".npy")] = array
    fields = json.loads(array_to_text(arrays.pop(_FIELDS)))
    if report["checksum"] != checksum(arrays):
        raise ValueError("solution.npz was altered, or is from another run than report.json")
    if lost := set(fields).difference(_fields(report)):
        raise ValueError(f"report.json lacks `{min(lost)}`")
    return arrays


def _fields(table: Mapping[str, Any]) -> Iterator[str]:
    """Yields the dotted name of every field of a table, and of the tables within it."""
    for key, value in table.items():
        yield key
        if isinstance(value, Mapping):
            yield from (f"{key}.{inner}" for inner in _fields(value))
