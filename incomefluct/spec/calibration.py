"""The `[calibration]` table: what is free, between which bounds, and what it should hit."""

import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal

from msgspec import Meta

from incomefluct.errors import SpecError
from incomefluct.spec.keys import full_key
from incomefluct.spec.tables import Faults, Positive, Table, read_value, shown

SearchName = Literal["bracketing", "least_squares", "nelder_mead", "annealing", "tiktak"]
Bounds = tuple[float, float]


# `[calibration]`. A docstring here would be printed by `incomefluct schema`.
class CalibrationSettings(Table, frozen=True):
    # TOML reads an unquoted `shock.sigma` as a table within the table, so these three may nest.
    parameters: dict[str, Any] | None = None
    targets: dict[str, Any] | None = None
    weights: dict[str, Any] | None = None
    method: SearchName | None = None
    tolerance: Annotated[float, Meta(gt=0, lt=1)] | None = None
    best_fit: bool | None = None
    max_evaluations: Annotated[int, Meta(ge=1, le=10**6)] | None = None
    seed: Annotated[int, Meta(ge=0, lt=2**32)] | None = None


def check_calibration(settings: CalibrationSettings) -> None:
    """Raises `SpecError` for the faults that show before any solve. An empty table is no fault."""
    faults = Faults()
    for read in (free_keys, target_weights) if settings.given() else ():
        with faults.gathering():
            read(settings)
    faults.raise_any()


def free_keys(settings: CalibrationSettings) -> dict[str, Bounds]:
    """Returns the bounds of each free key, which is named as `--set` names it."""
    if not (typed := dict(_dotted(settings.parameters or {}, ranges=True))):
        raise SpecError(
            "calibration.parameters: is missing. Give each free parameter with its bounds, as "
            "beta = [0.9, 0.99] under `[calibration.parameters]`."
        )
    faults, free = Faults(), {}
    for name, value in typed.items():
        place = f"calibration.parameters.{name}"
        key = full_key(name if "." in name else f"parameters.{name}")
        if key in free:
            faults.add(place, "is given twice. Keep one.")
        with faults.gathering():
            free[key] = _bounds(value, place)
    faults.raise_any()
    return free


def target_values(settings: CalibrationSettings) -> dict[str, float]:
    """Returns the value that each targeted figure of the report should have."""
    if not (targets := _numbers(settings.targets, float, "targets")):
        raise SpecError(
            "calibration.targets: is missing. Give each figure of the report with the value that "
            "it should have, as mean_state = 3 under `[calibration.targets]`."
        )
    return targets


def target_weights(settings: CalibrationSettings) -> dict[str, float]:
    """Returns the weight of each target, which is 1 unless it is given."""
    weights, targets = _numbers(settings.weights, Positive, "weights"), target_values(settings)
    if unknown := [f"calibration.weights.{name}" for name in weights if name not in targets]:
        raise SpecError(f"{unknown[0]}: is not a target. Name it as `targets` does.")
    return {name: weights.get(name, 1.0) for name in targets}


def _numbers(table: Mapping[str, Any] | None, kind: Any, key: str) -> dict[str, float]:
    """Returns the entries of `[calibration.<key>]` by dotted name, each checked to be a `kind`."""
    entries = _dotted(table or {}, ranges=False)
    return {name: read_value(value, kind, f"calibration.{key}.{name}") for name, value in entries}


def _dotted(table: Mapping[str, Any], ranges: bool, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yields the dotted name and the value of each entry of a nested table.

    With `ranges`, a table of `min` and `max` counts as one value.
    """
    for key, value in table.items():
        if isinstance(value, Mapping) and not (ranges and _is_range(value)):
            yield from _dotted(value, ranges, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _is_range(table: Mapping[str, Any]) -> bool:
    return any(isinstance(table.get(end), int | float) for end in ("min", "max"))


def _bounds(value: Any, place: str) -> Bounds:
    """Returns the lower and upper bounds, given as a list of two or as `min` and `max`."""
    if isinstance(value, Mapping) and value.keys() == {"min", "max"}:
        value = [value["min"], value["max"]]
    if not isinstance(value, list) or len(value) != 2:
        raise SpecError(f"{place}: must be its two bounds, as [0.9, 0.99], not {shown(value)}.")
    low, high = read_value(value, list[float], place)
    if not 0 < high - low < math.inf:
        raise SpecError(f"{place}: the first bound must be below the second, not {shown(value)}.")
    return low, high
