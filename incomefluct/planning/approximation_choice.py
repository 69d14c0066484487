"""Completes `[approximation]`: the user's keys, over the model file's, over the method's."""

import math
from typing import Any

import numpy as np
from msgspec.structs import replace

from incomefluct.approximation import POLYNOMIALS, spaced
from incomefluct.approximation.grids import resampled
from incomefluct.arrays import Floats
from incomefluct.errors import SpecError
from incomefluct.notices import Notice
from incomefluct.planning.economy import Economy
from incomefluct.planning.ranges import (
    Widenings,
    default_range,
    flow_scale,
    starves_at_the_bound,
)
from incomefluct.planning.shock_grid import shock_grid, shock_keys
from incomefluct.spec.settings import ApproximationSettings, ClassName
from incomefluct.spec.tables import ignored

Keys = dict[str, Any]

MAX_POLYNOMIAL_NODES = 400
_PLACEMENT = ("nodes", "min", "max", "spacing")  # what `points` stands in for
_POLYNOMIAL_KEYS = {"degree": None, "log_state": None, "log_policy": False, "basis": "tensor"}
_CLASS_KEYS: dict[str, Keys] = {
    "discrete": {},
    "linear": {},
    "cubic": {"boundary": "not_a_knot"},
    "pchip": {},
    **dict.fromkeys(POLYNOMIALS, _POLYNOMIAL_KEYS),
}
_ANY_CLASS_KEY = {key for keys in _CLASS_KEYS.values() for key in keys}


def complete_approximation(
    economy: Economy,
    kind: ClassName,
    suggested: ApproximationSettings,
    widenings: Widenings,
    wide: bool,
) -> tuple[ApproximationSettings, list[Notice]]:
    """Returns the completed table and its warnings. A `wide` range holds every steady state."""
    typed = _absolute(economy.spec.approximation, economy)
    if suggested.relative and not (economy.steady_state and economy.steady_state.state > 0):
        suggested = replace(suggested, min=None, max=None, relative=None)
    keys: Keys = typed | {"class_": kind}
    for defaults in (economy.model.declaration.file.approximation, suggested):
        keys = _unless_clashing(_absolute(defaults, economy), keys) | keys
    keys = _CLASS_KEYS[kind] | keys
    keys = {k: v for k, v in keys.items() if k in _CLASS_KEYS[kind] or k not in _ANY_CLASS_KEY}
    _complete_range(keys, economy, widenings, wide)
    _complete_shape(keys, economy)
    # On straight lines, the user's own nodes are a scheme that others can reproduce exactly.
    is_scheme = kind == "discrete" or (
        kind == "linear" and not wide and not economy.is_default("nodes")
    )
    refines = not is_scheme or (economy.spec.accuracy.moments and kind != "discrete")
    keys.setdefault("distribution", "refined" if refines else "nodes")
    if "points" in keys:
        keys = {key: value for key, value in keys.items() if key not in _PLACEMENT}
    if economy.traits.chain:
        keys = {
            key: value for key, value in keys.items() if not key.startswith(("shock_", "basis"))
        }
    else:
        _complete_shock_axes(keys, economy)
    unused = [key for key in typed if key not in keys]
    notices = [ignored(f"approximation.{key}", "this class, grid and shock") for key in unused]
    return ApproximationSettings(**keys), notices


def state_nodes(settings: ApproximationSettings) -> Floats:
    """From completed settings."""
    if settings.points:
        return np.array(settings.points)
    assert settings.spacing and settings.nodes
    assert settings.min is not None and settings.max is not None
    bends = settings.spacing == "geometric" or (
        settings.spacing != "uniform" and settings.log_state
    )
    pivot = settings.pivot if bends else None
    nodes = spaced(settings.spacing, settings.min, settings.max, settings.nodes, pivot)
    if not np.all(np.diff(nodes) > 0):
        raise SpecError("approximation.nodes: so many on this range coincide. Use fewer.")
    return nodes


def finer_grid(economy: Economy, settled: ApproximationSettings) -> ApproximationSettings:
    """Returns the user's table with more nodes than the `settled` one has."""
    given, nodes = economy.spec.approximation, settled.nodes or 0
    if points := settled.points:
        finer = resampled(np.array(points), 2 * len(points) - 1).tolist()
        return replace(given, points=finer, relative=None)
    return replace(given, degree=None, nodes=nodes * 3 // 2 if settled.degree else 2 * nodes)


def _absolute(settings: ApproximationSettings, economy: Economy) -> Keys:
    keys = settings.given()
    if "points" in keys and (clash := [key for key in _PLACEMENT if key in keys]):
        raise SpecError(f"approximation.points: cannot go with `{clash[0]}`. Keep one of them.")
    if keys.pop("relative", False):
        steady = economy.steady_state
        if steady is None or steady.state <= 0:
            raise SpecError(
                "approximation.relative: this model has no positive steady state to measure from. "
                "Give `min` and `max` in the state's own units."
            )
        for key in keys.keys() & {"min", "max", "points"}:
            keys[key] = np.multiply(keys[key], steady.state).tolist()
    return keys


def _unless_clashing(keys: Keys, typed: Keys) -> Keys:
    clashing: set[str] = set()
    if keys.get("class_", typed["class_"]) != typed["class_"]:
        clashing |= {"nodes", "spacing", "points", *_ANY_CLASS_KEY}
    if "points" in typed:
        clashing |= {*_PLACEMENT, "degree"}
    if not typed.keys().isdisjoint(_PLACEMENT):
        clashing.add("points")
    if "nodes" in typed or "degree" in typed:
        clashing |= {"nodes", "degree"}
    return {key: value for key, value in keys.items() if key not in clashing}


def _complete_range(keys: Keys, economy: Economy, widenings: Widenings, wide: bool) -> None:
    if points := keys.get("points"):
        if len(wrong := np.flatnonzero(np.diff(points) <= 0)):
            raise SpecError(
                f"approximation.points: must be strictly increasing, but {points[wrong[0]]:g} is "
                f"followed by {points[wrong[0] + 1]:g}. Sort them, and drop repeats."
            )
        keys |= {"min": points[0], "max": points[-1], "nodes": len(points), "spacing": "uniform"}
    if "min" not in keys or "max" not in keys:
        low, high = default_range(economy, widenings, wide)
        keys |= {"min": low, "max": high} | keys
    for key in ("min", "max"):
        if abs(keys[key]) > 1e100:
            raise SpecError(f"approximation.{key}: is too large to compute with. Change the units.")
    if not keys["min"] < keys["max"]:
        raise SpecError(
            f"approximation.max: must be above approximation.min, but the range is "
            f"[{keys['min']:g}, {keys['max']:g}]. Give both."
        )


def _complete_shape(keys: Keys, economy: Economy) -> None:
    """A policy bends on the scale of x - min + pivot, so that decides the nodes and the spacing."""
    low, high, traits = keys["min"], keys["max"], economy.traits
    pivot = keys.get("pivot") or _natural_pivot(keys, economy)
    ratio = 1 + (high - low) / pivot
    wide = ratio > 4 or "pivot" in keys or not traits.steady_state

    is_polynomial = "degree" in keys
    keys.setdefault("spacing", "chebyshev" if is_polynomial else "geometric" if wide else "uniform")
    if is_polynomial and keys["log_state"] is None:
        keys["log_state"] = wide and not traits.homogeneous
    keys.setdefault("nodes", (keys.get("degree") or _default_nodes(keys, economy, ratio) - 1) + 1)
    if keys["spacing"] == "geometric" or keys.get("log_state") or keys.get("log_policy"):
        keys["pivot"] = pivot
    else:
        keys.pop("pivot", None)
    if is_polynomial:
        keys["degree"] = keys["degree"] or keys["nodes"] - 1
        _check_polynomial(keys["degree"], keys["nodes"])


def _complete_shock_axes(keys: Keys, economy: Economy) -> None:
    kind, traits = keys["class_"], economy.traits
    if traits.homogeneous and len(economy.grid.nodes.T) == 1:  # all its error is in z
        keys.setdefault("shock_nodes", {"linear": 101, "cubic": 17, "pchip": 17}.get(kind, 9))
    keys |= shock_keys(shock_grid(economy.shock, keys))
    if kind == "linear":
        keys.pop("shock_extrapolation", None)
    else:  # a curve would magnify a kink's ripples until nothing was left to consume
        smooth = traits.steady_state or traits.homogeneous
        keys.setdefault("shock_extrapolation", "curved" if smooth else "straight")


def _natural_pivot(keys: Keys, economy: Economy) -> float:
    low, high, traits = keys["min"], keys["max"], economy.traits
    if traits.steady_state or traits.homogeneous:
        return low if low > 1e-6 * high else (high - low) / (100 if low >= 0 else 1)
    sharp = keys["class_"] == "linear" and traits.infinite and starves_at_the_bound(economy)
    return float(f"{flow_scale(economy) / (400 if sharp else 4):.12g}")


def _default_nodes(keys: Keys, economy: Economy, ratio: float) -> int:
    kind, traits = keys["class_"], economy.traits
    kinked = not traits.steady_state or economy.model.structure.bound_moves
    kinked = kinked or keys["min"] <= economy.least_viable
    if traits.homogeneous:
        return 4 if "degree" in keys else 41
    if kind == "discrete":
        return 20_000
    if kind in POLYNOMIALS:
        return 40 if kinked else min(round(14 + 3 * math.log(ratio)), 60)
    if kind in ("cubic", "pchip"):
        if kinked:  # a control that reaches its corner adds kinks far up the range
            return 1000 if economy.model.declaration.controls else 400
        return int(np.clip(round(math.log(ratio) / 0.02), 60, 400))
    return 1000


def _check_polynomial(degree: int, nodes: int) -> None:
    if degree >= nodes:
        raise SpecError(f"approximation.degree: {degree} needs more than {nodes} nodes. Add nodes.")
    if nodes > MAX_POLYNOMIAL_NODES:
        raise SpecError(
            f"approximation.nodes: a polynomial takes at most {MAX_POLYNOMIAL_NODES}, not {nodes}. "
            "Use fewer, or the `cubic` class."
        )
