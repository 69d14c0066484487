"""The targets of a calibration, and their figures in a report."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from incomefluct.arrays import Floats
from incomefluct.errors import SpecError
from incomefluct.spec.calibration import CalibrationSettings, target_values, target_weights
from incomefluct.spec.tables import listed, suggestion
from incomefluct.storage.records import flattened

_TOLERANCE = 1e-6  # the default for the largest relative gap from a target
_BY_FULL_NAME_ONLY = ("parameters.", "deviation.", "attempts.", "moment_errors.")


class Undefined(SpecError):
    """A report lacks a target's figure, though the report at another point may have it."""


class Targets:
    """The names, values and weights of a calibration's targets, and their tolerance."""

    def __init__(self, settings: CalibrationSettings) -> None:
        self._typed = target_values(settings)
        self.names: list[str] = []  # in full, once a report has shown what they stand for
        self.values = np.array(list(self._typed.values()))
        self.weights = np.array(list(target_weights(settings).values()))
        self.tolerance = settings.tolerance or _TOLERANCE

    def figures(self, report: Mapping[str, Any]) -> Floats:
        """Returns the report's figure for each target. Raises `Undefined` if one is missing."""
        scalars = flattened({key: value for key, value in report.items() if key != "seconds"})
        numbers = {name: x for name, x in scalars.items() if not isinstance(x, str | bool)}
        self.names = self.names or self._full_names(list(numbers), report)
        for name in self.names:
            if numbers.get(name) is None:
                raise Undefined(f"calibration.targets: `{name}` is not defined at this point.")
        return np.array([numbers[name] for name in self.names], float)

    def gaps(self, figures: Floats) -> Floats:
        """Returns each figure's gap from its target: relative, or absolute if the target is 0."""
        return (figures - self.values) / np.where(self.values == 0, 1, np.abs(self.values))

    def residuals(self, figures: Floats) -> Floats:
        """Returns the gaps, each times the square root of its weight."""
        return np.sqrt(self.weights) * self.gaps(figures)

    def met_by(self, figures: Floats) -> bool:
        """Returns whether every gap is within the tolerance."""
        return bool(np.all(np.abs(self.gaps(figures)) <= self.tolerance))

    def agree(self, figures: Floats, others: Floats) -> bool:
        """Returns whether two sets of figures have the same gaps, within the tolerance."""
        return bool(np.all(np.abs(self.gaps(figures) - self.gaps(others)) <= self.tolerance))

    def _full_names(self, known: list[str], report: Mapping[str, Any]) -> list[str]:
        """Returns each target's full name in the report. Raises if two name the same figure."""
        names = [_full_name(name, known, report["warnings"]) for name in self._typed]
        if twice := [name for name in names if names.count(name) > 1]:
            raise SpecError(f"calibration.targets: `{twice[0]}` is given twice. Keep one.")
        return names


def _full_name(name: str, known: list[str], warnings: list[dict[str, str]]) -> str:
    """Returns the full name of the figure that `name` stands for, which may lack its first parts.

    A parameter is an input and needs its full name, so `r` is `equilibrium.r`.
    """
    if name in known:
        return name
    results = [full for full in known if not full.startswith(_BY_FULL_NAME_ONLY)]
    matches = [full for full in results if full.endswith(f".{name}")]
    if len(matches) == 1:
        return matches[0]
    place = f"calibration.targets.{name}"
    if matches:
        raise SpecError(f"{place}: could be any of {listed(matches)}. Write it in full.")
    for warning in warnings:
        if warning["code"] == "no_stationary_distribution":
            raise Undefined(f"{place}: the report has no such figure. {warning['message']}")
    choices = results if "." in name else [full.rpartition(".")[2] for full in results]
    raise SpecError(f"{place}: the report has no such figure; {suggestion(name, choices)}")
