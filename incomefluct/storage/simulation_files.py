"""A simulation, and the files that hold it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from incomefluct.arrays import Floats
from incomefluct.storage.companions import SIMULATION
from incomefluct.storage.folder import writers_of
from incomefluct.storage.formats import json_text, write_csv
from incomefluct.storage.owned import Owner, replace_owned
from incomefluct.storage.records import write_records


@dataclass(frozen=True)
class Simulation:
    series: dict[str, Floats]  # each (agents, periods)
    responses: dict[str, Floats]  # each (innovations, periods)
    report: dict[str, Any]

    def save(self, folder: Path) -> None:
        rows = self.report["moments"]
        writers = writers_of({SIMULATION: json_text(self.report).encode()})
        writers["simulation.csv"] = lambda file: write_csv(file, _numbered(self.series, "_agent"))
        writers["moments.csv"] = lambda file: write_records(file, list(rows[0]), rows)
        if self.responses:
            columns = _numbered(self.responses, "_innovation")
            writers["impulse_responses.csv"] = lambda file: write_csv(file, columns)
        replace_owned(folder, Owner("simulate"), writers)


def _numbered(columns: dict[str, Floats], first: str) -> dict[str, Floats]:
    count, length = next(iter(columns.values())).shape
    rows, periods = np.arange(count)[:, None], np.arange(length)
    name = first if first[1:] in columns else first[1:]  # a model may define the plain name
    return {name: rows, "period": periods} | columns
