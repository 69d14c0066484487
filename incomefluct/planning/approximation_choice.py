"""Completes `[approximation]`: the user's keys, over the model file's, over the method's."""

import math
from collections.abc import Container
from typing import Any

import numpy as np
from msgspec.structs import replace

from incomefluct.approximation import POLYNOMIALS, spaced
from incomefluct.approximation.grids import resampled
from incomefluct.arrays import Floats
from incomefluct.errors import SpecError
from incomefluct.notices import Notice
from incomefluct.planning.economy import Economy
from incomefluct.planning.method_grids import default_grid
from incomefluct.planning.ranges import Widenings, default_pivot, default_range
from incomefluct.planning.shock_grid import POLYNOMIAL_SHOCK_NODES, shock_grid, shock_keys
from incomefluct.spec.settings import ApproximationSettings, ClassName, SolverSettings
from incomefluct.spec.tables import ignored

Keys = dict[str, Any]

MAX_POLYNOMIAL_NODES, _LARGEST_END = 400, 1e100  # more is refused, as unsafe to compute with
_WIDE_RATIO = 4  # of x - min + pivot between the ends: past this, nodes are spaced geometrically
# Default nodes, where the policy has kinks or is linear. A smooth policy's follow from its range.
_NODES = {"discrete": 20_000, "linear": 1000, "spline": 400, "controls": 1000, "polynomial": 40}
_HOMOGENEOUS_NODES, _HOMOGENEOUS_POLYNOMIAL_NODES = 41, 4
_HOMOGENEOUS_SHOCK_NODES = {"linear": 101, "cubic": 17, "pchip": 17}  # all its error is in z
_BASE_NODES, _NODES_PER_LOG = 14, 3  # of a smooth polynomial, and more for each log point of range
# For a smooth policy: a spline's cell, in logs; and its fewest nodes, and a polynomial's most.
_LOG_STEP, _SMOOTH_NODES = 0.02, 60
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
    economy: Economy, kind: ClassName, solver: SolverSettings, widenings: Widenings
) -> tuple[ApproximationSettings, list[Notice]]:
    """Returns the completed table, and a warning for each of the user's keys that is unused."""
    typed = _absolute(economy.spec.approximation, economy)
    suggested, is_global = default_grid(kind, solver, economy.traits), solver.search == "global"
    if suggested.relative and not (economy.steady_state and economy.steady_state.state > 0):
        suggested = replace(suggested, min=None, max=None, relative=None)
    keys: Keys = typed | {"class_": kind}
    for defaults in (economy.model.declaration.file.approximation, suggested):
        keys = _unless_clashing(_absolute(defaults, economy), keys) | keys
    keys = _CLASS_KEYS[kind] | _without(keys, _ANY_CLASS_KEY - _CLASS_KEYS[kind].keys())
    _complete_range(keys, economy, widenings, wide=is_global)
    _complete_shape(keys, economy)
    # On straight lines, the user's own nodes are a scheme that others can reproduce exactly.
    is_scheme = kind == "linear" and not is_global and not economy.is_default("nodes")
    refines = kind != "discrete" and (not is_scheme or economy.spec.accuracy.moments)
    keys.setdefault("distribution", "refined" if refines else "nodes")
    if "points" in keys:
        keys = _without(keys, _PLACEMENT)
    if economy.traits.chain:
        keys = _without(keys, [key for key in keys if key.startswith(("shock_", "basis"))])
    else:
        _complete_shock_axes(keys, economy)
    unused = [key for key in typed if key not in keys]
    notices = [ignored(f"approximation.{key}", "this class, grid and shock") for key in unused]
    return ApproximationSettings(**keys), notices


def state_nodes(settings: ApproximationSettings) -> Floats:
    """Returns the state's nodes that a completed table describes."""
    if settings.points:
        return np.array(settings.points)
    spacing, low, high = settings.spacing, settings.min, settings.max
    assert spacing and settings.nodes and low is not None and high is not None
    in_logs = spacing == "geometric" or (spacing != "uniform" and settings.log_state)
    nodes = spaced(spacing, low, high, settings.nodes, settings.pivot if in_logs else None)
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
    """Returns the keys that are given, with a `relative` range put in the state's own units."""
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
    """Returns the default `keys`, less those that would contradict the `typed` ones."""
    clashing: set[str] = set()
    if keys.get("class_", typed["class_"]) != typed["class_"]:
        clashing |= {"nodes", "spacing", "points", *_ANY_CLASS_KEY}
    if "points" in typed:
        clashing |= {*_PLACEMENT, "degree"}
    if not typed.keys().isdisjoint(_PLACEMENT):
        clashing.add("points")
    if "nodes" in typed or "degree" in typed:
        clashing |= {"nodes", "degree"}
    return _without(keys, clashing)


def _without(keys: Keys, dropped: Container[str]) -> Keys:
    return {key: value for key, value in keys.items() if key not in dropped}


def _complete_range(keys: Keys, economy: Economy, widenings: Widenings, wide: bool) -> None:
    """Fills in `min` and `max`, and raises unless they make a range."""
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
        if abs(keys[key]) > _LARGEST_END:
            raise SpecError(f"approximation.{key}: is too large to compute with. Change the units.")
    if not keys["min"] < keys["max"]:
        raise SpecError(
            f"approximation.max: must be above approximation.min, but the range is "
            f"[{keys['min']:g}, {keys['max']:g}]. Give both."
        )


def _complete_shape(keys: Keys, economy: Economy) -> None:
    """Fills in the spacing, the nodes, the pivot and a polynomial's degree.

    A policy bends on the scale of x - min + pivot, so that decides them.
    """
    low, high, traits = keys["min"], keys["max"], economy.traits
    pivot = keys.get("pivot") or default_pivot(economy, low, high, keys["class_"])
    ratio = 1 + (high - low) / pivot
    wide = ratio > _WIDE_RATIO or "pivot" in keys or not traits.steady_state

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
    """Fills in the nodes on a continuous shock, and how the policy is extrapolated past them."""
    kind, traits = keys["class_"], economy.traits
    if traits.homogeneous and len(economy.grid.nodes.T) == 1:
        keys.setdefault("shock_nodes", _HOMOGENEOUS_SHOCK_NODES.get(kind, POLYNOMIAL_SHOCK_NODES))
    keys |= shock_keys(shock_grid(economy.shock, keys))
    if kind == "linear":
        keys.pop("shock_extrapolation", None)
    else:  # a curve would magnify a kink's ripples until nothing was left to consume
        smooth = traits.steady_state or traits.homogeneous
        keys.setdefault("shock_extrapolation", "curved" if smooth else "straight")


def _default_nodes(keys: Keys, economy: Economy, ratio: float) -> int:
    """Returns the number of nodes for a range over which x - min + pivot grows by `ratio`."""
    kind, traits = keys["class_"], economy.traits
    kinked = not traits.steady_state or economy.model.structure.bound_moves
    kinked = kinked or keys["min"] <= economy.least_viable
    if traits.homogeneous:
        return _HOMOGENEOUS_POLYNOMIAL_NODES if "degree" in keys else _HOMOGENEOUS_NODES
    if kind in POLYNOMIALS:
        if_smooth = min(round(_BASE_NODES + _NODES_PER_LOG * math.log(ratio)), _SMOOTH_NODES)
        return _NODES["polynomial"] if kinked else if_smooth
    if kind in ("discrete", "linear"):
        return _NODES[kind]
    if kinked:  # a control that reaches its corner adds kinks far up the range
        return _NODES["controls" if economy.model.declaration.controls else "spline"]
    return int(np.clip(round(math.log(ratio) / _LOG_STEP), _SMOOTH_NODES, _NODES["spline"]))


def _check_polynomial(degree: int, nodes: int) -> None:
    """Raises unless there are enough nodes for the degree, and not too many."""
    if degree >= nodes:
        raise SpecError(f"approximation.degree: {degree} needs more than {nodes} nodes. Add nodes.")
    if nodes > MAX_POLYNOMIAL_NODES:
        raise SpecError(
            f"approximation.nodes: a polynomial takes at most {MAX_POLYNOMIAL_NODES}, not {nodes}. "
            "Use fewer, or the `cubic` class."
        )
