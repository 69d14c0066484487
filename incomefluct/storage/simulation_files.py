"""A simulation, and the files that hold it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from incomefluct.arrays import Floats
from incomefluct.storage.companions import SIMULATION
from incomefluct.storage.csv_table import write_csv
from incomefluct.storage.formats import json_text
from incomefluct.storage.owned import Content, Owner, replace_owned
from incomefluct.storage.records import write_records


@dataclass(frozen=True)
class Simulation:
    """The simulated paths and impulse responses of a run, and a report of their moments."""

    series: dict[str, Floats]  # each (agents, periods)
    responses: dict[str, Floats]  # each (innovations, periods)
    report: dict[str, Any]

    def save(self, folder: Path) -> None:
        """Writes the simulation's files, in place of an earlier simulation's."""
        rows = self.report["moments"]
        files: dict[str, Content] = {SIMULATION: json_text(self.report).encode()}
        files["simulation.csv"] = lambda file: write_csv(file, _numbered(self.series, "_agent"))
        files["moments.csv"] = lambda file: write_records(file, list(rows[0]), rows)
        if self.responses:
            columns = _numbered(self.responses, "_innovation")
            files["impulse_responses.csv"] = lambda file: write_csv(file, columns)
        replace_owned(folder, Owner("simulate"), files)


def _numbered(columns: dict[str, Floats], first: str) -> dict[str, Floats]:
    """Returns the columns, after two that number their rows and periods.

    The first is named `first` without its leading underscore, unless that name is taken.
    """
    count, length = next(iter(columns.values())).shape
    rows, periods = np.arange(count)[:, None], np.arange(length)
    name = first if first[1:] in columns else first[1:]  # a model may define the plain name
    return {name: rows, "period": periods} | columns
