"""Transition matrices in CSV files, as people save them."""

import pytest

from incomefluct.errors import SpecError
from tests.shocks.building import completed

ROWS = [[0.9, 0.1], [0.25, 0.75]]


def read(folder, text, encoding="utf-8"):
    (folder / "p.csv").write_bytes(text.encode(encoding))
    return completed({"transition": "p.csv", "values": [0, 1]}, folder=folder).transition


@pytest.mark.parametrize(
    "text",
    [
        "0.9,0.1\n0.25,0.75",
        "\ufeff0.9, 0.1\r\n\r\n.25, .75\r\n,\r\n",
        "0,9;0,1\n0,25;0,75\n;\n",
        "sep=;\n0,9;0,1;\n0,25;0,75;\n",
        "0,9\t0,1\n0,25\t0,75\n",
        '"0,9","0,1"\n"0,25","0,75"\n',
        "0,9 0,1\n0,25 0,75\n",
        "# saved by a script\n  9.0e-01   1.0e-01\n  2.5e-01   7.5e-01\n",
        "90%,10%\n25%,75%\n",
        "low,high\n0.9,0.1\n0.25,0.75\n",
        "0,1\n0.9,0.1\n0.25,0.75\n",
        ",0,1\n0,0.9,0.1\n1,0.25,0.75\n",
        '"","V1","V2"\n"1",0.9,0.1\n"2",0.25,0.75\n',
        '"V1" "V2"\n"1" 0.9 0.1\n"2" 0.25 0.75\n',
        "from/to,-0.5,0.5\n-0.5,0.9,0.1\n0.5,0.25,0.75\n",
        "state 1,0.9,0.1\nstate 2,0.25,0.75\n",
        "Table 2, 1990\n\n,low,high\nlow,0.9,0.1\nhigh,0.25,0.75\n\nSource: a survey\n",
        "low,high,from\n0.9,0.1,low\n0.25,0.75,high\n",
        "High,Low,from\n0.1,0.9,low\n0.75,0.25,high\n",
        "from,high,low\nlow,0.1,0.9\nhigh,0.75,0.25\n",
        "from,low,high,notes\nlow,0.9,0.1,checked\nhigh,0.25,0.75,from a survey\n",
        "from,low,high,notes\nlow,0.9,0.1,\nhigh,0.25,0.75,from a survey\n",
        ",0,1,notes\n0,0.9,0.1,checked\n1,0.25,0.75,checked\n",
        "0.9,low,0.1\n0.25,high,0.75\n",
        "Übergänge;;;\n;;;\n;;tief;hoch\n;tief;0,9;0,1\n;hoch;0,25;0,75\n",
    ],
)
def test_each_layout_gives_the_same_rows(tmp_path, text):
    assert read(tmp_path, text) == ROWS


def test_a_spreadsheets_unicode_text(tmp_path):
    assert read(tmp_path, "0,9\t0,1\r\n0,25\t0,75\r\n", "utf-16") == ROWS


@pytest.mark.parametrize(
    ("text", "rows"),
    [("0,1\n1,0\n", [[0, 1], [1, 0]]), ("1,0\n0,1", [[1, 0], [0, 1]]), ("1\n", [[1]])],
)
def test_whole_numbers_are_not_taken_for_labels(tmp_path, text, rows):
    assert read(tmp_path, text) == rows


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no rows of numbers"),
        ("low,high\n", "no rows of numbers"),
        ("0,9,0,1\n0,25,0,75\n", "lines 1 to 2 .* semicolons"),
        ("0.9,0.1,1\n0.25,0.75,1\n", "not square. Remove totals"),
        ("0.9,n/a\n0.25,n/a\n", "not square"),
        ("0.9\n0.25,0.75\n", "line 1 has 1 entries"),
        ("0.9,0.1\n\n0.25,O.75\n", "line 3 has 'O.75'"),
        ("0.9,,0.1\n0,1,0\n0,0,1\n", "line 1 has an empty entry"),
        ("0.9,nan\n0.25,0.75\n", "line 1 has 'nan'"),
        ("0.9,1e999\n0.25,0.75\n", "line 1 has '1e999'"),
    ],
)
def test_an_unclear_file_is_refused_with_its_line(tmp_path, text, message):
    with pytest.raises(SpecError, match=f"shock.transition: p.csv: .*{message}"):
        read(tmp_path, text)


def test_a_missing_file(tmp_path):
    with pytest.raises(SpecError, match=r"absent\.csv: cannot be read"):
        completed({"transition": "absent.csv", "values": [0, 1]}, folder=tmp_path)
