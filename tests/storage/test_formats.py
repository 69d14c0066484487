"""The quick writers, each against a plain one."""

import io
import json
import zlib
from types import MappingProxyType

import msgspec
import numpy as np
import pytest
from scipy.io import loadmat

from incomefluct.storage import csv_table, run_folder
from incomefluct.storage.formats import json_text, plain, write_mat

EDGES = [0.0, -0.0, -0.0, np.nan, np.nan, 1.0, np.inf, 1.0, -np.inf, 5e-324, 1e16, 1e-5, 1e-7]


def written(columns):
    file = io.BytesIO()
    csv_table.write_csv(file, columns)
    return file.getvalue().decode()


def cell_by_cell(columns):
    def cell(value):
        return msgspec.json.encode(value).decode() if np.isfinite(value) else repr(value)

    rows = zip(*(a.ravel().tolist() for a in np.broadcast_arrays(*columns.values())), strict=True)
    return "".join(",".join(row) + "\n" for row in [columns, *(map(cell, row) for row in rows)])


def test_floats_of_every_size_are_printed_shortest_and_read_back():
    random = np.random.default_rng(0)
    bits = random.integers(2**64, size=5000, dtype=np.uint64).view(float)
    usual = random.normal(size=5000) * 10.0 ** random.integers(-9, 23, 5000)
    values = np.concatenate([EDGES, bits, usual, 10.0 ** np.arange(-320, 309)])
    text = written({"x": values})
    assert text == cell_by_cell({"x": values})
    np.testing.assert_array_equal([float(line) for line in text.split()[1:]], values)


@pytest.mark.parametrize("rows_at_once", [1, 5, 13, 30, 80, 1000])
def test_broadcast_columns_in_blocks_of_any_size(monkeypatch, rows_at_once):
    monkeypatch.setattr(csv_table, "_ROWS_AT_ONCE", rows_at_once)
    random = np.random.default_rng(1)
    columns = {
        "period": np.arange(-2, 2)[:, None, None],
        "state": np.array(EDGES),
        "shock": random.normal(size=(4, 3, 1)),
        "strided": random.normal(size=(13, 3, 4)).T,
        "repeats": random.choice(EDGES, (4, 3, 13)),
        "single": random.normal(size=13).astype(np.float32),
        "missing": np.array(np.nan),
    }
    assert written(columns) == cell_by_cell(columns)


def test_a_table_with_no_rows_has_its_header():
    assert written({"a": np.zeros((0, 3)), "b": np.arange(3)}) == "a,b\n"


def test_plain_values_are_pythons_own_and_finite():
    arrays = np.array([[1.5, np.nan]]), np.arange(2), np.array(np.inf), np.array([0.5])
    scalars = np.float64(2), np.float32("inf"), np.int64(3), np.True_, np.str_("a"), None
    found = plain(MappingProxyType({"arrays": arrays, "scalars": [*scalars]}))
    expected = {
        "arrays": [[[1.5, None]], [0, 1], None, [0.5]],
        "scalars": [2.0, None, 3, True, "a", None],
    }
    assert repr(found) == repr(expected)


@pytest.mark.parametrize("text", ['β "x": [\n', "\udcff"])
def test_json_is_indented_as_the_standard_library_does(text):
    document = {text: [1e-7, 1e22, -0.0, 2**70, [], {}, [{"a": None}]], "b": {"c": text}}
    assert json_text(document) == json.dumps(document, indent=2) + "\n"


def test_the_checksum_is_that_of_the_standard_crc(monkeypatch):
    values = np.random.default_rng(2).normal(size=(301, 7))
    arrays = {"a": values, "b": values.T, "c": values > 0, "d": values[:0]}
    quick = run_folder.checksum(arrays)
    monkeypatch.setattr(run_folder, "crc32", zlib.crc32)
    assert run_folder.checksum(arrays) == quick


def test_a_name_that_is_a_keyword_of_matlab_is_changed():
    file = io.BytesIO()
    write_mat(file, {"end": np.ones(1), "end_": np.zeros(1)}, {})
    file.seek(0)
    variables = loadmat(file)
    assert "end" not in variables
    assert (variables["end_"].item(), variables["end__"].item()) == (1, 0)
