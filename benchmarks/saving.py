"""Saving a run, beside a floor: printing its tables' distinct floats and writing the same bytes."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import orjson

import incomefluct
from benchmarks.timing import Timed, show, side_by_side, timed

SPECS = {
    "household 7 x 5,000": {
        "model": {"name": "income_fluctuation"},
        "shock": {"states": 7},
        "approximation": {"nodes": 5000},
    },
    "life 60 x 9 x 600": {
        "model": {"name": "income_fluctuation", "horizon": 60},
        "shock": {"states": 9},
        "approximation": {"nodes": 600},
    },
}


def afresh(folder: Path, work: Timed) -> Timed:
    """Returns the timer, with the folder emptied beforehand and off the clock."""

    def run() -> float:
        shutil.rmtree(folder)
        folder.mkdir()
        return work()

    return run


def floor(folder: Path) -> Timed:
    """Returns a timer of the least that it takes to write the run that is in the folder."""
    files = {path: path.read_bytes() for path in folder.iterdir()}
    tables = [np.loadtxt(path, delimiter=",", skiprows=1) for path in folder.glob("*.csv")]
    distinct = [np.unique(table) for table in tables]

    def work() -> None:
        for values in distinct:
            orjson.dumps(values, option=orjson.OPT_SERIALIZE_NUMPY)
        for path, content in files.items():
            path.write_bytes(content)

    return timed(work)


def compare(label: str, solution: incomefluct.Solution) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        solution.save(folder := Path(scratch))
        ours, least = timed(lambda: solution.save(folder)), floor(folder)
        pair = side_by_side(afresh(folder, ours), afresh(folder, least))
        show(f"Saving, {label} / printing and writing", pair, as_cost=True)


if __name__ == "__main__":
    for label, spec in SPECS.items():
        compare(label, incomefluct.solve(spec))
