import csv
import io

import pytest

from incomefluct import SpecError
from incomefluct.storage.records import flattened, write_records
from incomefluct.studies.variations import Cases


def test_the_last_key_changes_fastest():
    cases = Cases(["parameters.gamma=1, 3", "solver.method=egm,vfi"])
    assert len(cases) == 4
    assert [case.label for case in cases][1:3] == [
        "parameters.gamma=1, solver.method=vfi",
        "parameters.gamma=3, solver.method=egm",
    ]
    assert [case.overrides for case in Cases([])] == [[]]


@pytest.mark.parametrize(
    ("typed", "values"),
    [
        ("0.1:0.4:4", [0.1, 0.2, 0.3, 0.4]),
        ("100:300:3,1000", [100, 200, 300, 1000]),
        ("1e-2:-.01:3", [0.01, 0, -0.01]),
        ("[0.5, 0.2],[[1, 0], [0, 1]]", ["[0.5, 0.2]", "[[1, 0], [0, 1]]"]),
        ('{ a = "}", b = 2 },3', ['{ a = "}", b = 2 }', 3]),
        ("\"a, b\",O'Neil,d'Arc,C:/m.toml", ["a, b", "O'Neil", "d'Arc", "C:/m.toml"]),
    ],
)
def test_values(typed, values):
    assert [case.values["a.b"] for case in Cases([f"a.b={typed}"])] == values


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["gamma"], "TABLE.KEY"),
        (["a.b=1,,2"], "empty"),
        (["a.b=[1,2"], "brackets"),
        (["a.b=0:1:0.1"], "not a step"),
        (["a.b=0:1"], "START:STOP:COUNT"),
        (["a.b=0:1:1"], "at least 2"),
        (["a.b=1:1:5"], "repeats one value 5 times.*write 1:5:5"),
        (["shock.rho=1", "Shock.RHO=2"], "twice"),
        (["a.b=0:1:999999999999", "a.c=0:1:999999999999"], "limit of 1,000,000"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(SpecError, match=words):
        Cases(options)


def test_text_stays_text_and_numbers_stay_numbers():
    row = flattened({"=t": "=1+1", "a": {"b": -0.1, "c": [1], "d": None}, "e": ' @x;-y,"z"\n'})
    file = io.BytesIO()
    write_records(file, [*row, "absent"], [row])
    assert list(csv.reader(file.getvalue().decode().splitlines())) == [
        ["'=t", "a.b", "a.d", "e", "absent"],
        ["'=1+1", "-0.1", "", "' @x;'-y,\"z\"\\n", ""],
    ]
