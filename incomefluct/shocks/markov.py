"""A chain that the user typed in, or read from a file."""

import math
from typing import Any

import numpy as np

from incomefluct.arrays import Floats
from incomefluct.errors import SpecError
from incomefluct.notices import Notice
from incomefluct.shocks.chain import MAX_STATES, Chain
from incomefluct.shocks.grid import Lattice, ShockGrid
from incomefluct.shocks.stationary import stationary_law
from incomefluct.spec.shock import ShockSettings
from incomefluct.spec.tables import Faults, shown

_ROUNDING = 1e-12  # a row this close to summing to 1 is right
_MISPRINT = 1e-3 + _ROUNDING  # a row this close was printed with too few digits
_ROWS_NAMED = 5  # faulty rows that are reported, which keeps the message short
_HUGE = 1e100  # entries are clipped to this, so that their sums do not overflow


def typed_chain(settings: ShockSettings, count: int) -> Chain:
    """Returns the chain that the settings spell out, checked, for a model with `count` shocks."""
    transition, faults = _square(settings.transition), Faults()
    with faults.gathering():
        _check_rows(transition)
    with faults.gathering():
        nodes = _nodes(settings, len(transition), count)
    faults.raise_any()
    notices = []
    sums = transition.sum(axis=1)
    if settings.renormalize and np.abs(sums - 1).max() > _ROUNDING:
        transition /= sums[:, None]
        notices.append(_rescaled_notice(sums))
    law, classes = stationary_law(transition)
    if classes > 1:
        notices.append(_reducible_notice(classes))
    chain = Chain(ShockGrid(nodes, np.eye(count), _lattice(nodes)), transition, law, tuple(notices))
    return chain.normalized() if settings.normalize else chain


def _square(rows: Any) -> Floats:
    """Returns the transition matrix as an array. Raises unless it is square and not too large."""
    if not 1 <= (size := len(rows)) <= MAX_STATES:
        raise SpecError(f"shock.transition: has {size} rows. Give from 1 to {MAX_STATES:,}.")
    for i, row in enumerate(rows, 1):
        if len(row) != size:
            fault = f"shock.transition: row {i} has {len(row)} entries, but there are {size} rows."
            raise SpecError(f"{fault} Give each row one probability for each state.")
    return np.array(rows, dtype=float)


def _check_rows(transition: Floats) -> None:
    """Raises unless each row holds probabilities that sum to 1, up to their printed digits."""
    bounded = np.clip(transition, -_HUGE, _HUGE)
    sums, negative = bounded.sum(axis=1), transition.min(axis=1) < 0
    remedy = "Each row holds the probabilities of moving from one state."
    if (np.abs(bounded.sum(axis=0) - 1) <= _MISPRINT).all():
        remedy += " The columns sum to 1: transpose the matrix."
    elif (np.abs(sums / 100 - 1) <= _MISPRINT).all():
        remedy += " These are percentages: divide them by 100."
    faults = Faults()
    for i in np.flatnonzero(negative | (np.abs(sums - 1) > _MISPRINT))[:_ROWS_NAMED]:
        cause = "has a negative entry" if negative[i] else f"sums to {sums[i]:.6g}, not 1"
        row = shown(transition[i].tolist())
        faults.add("shock.transition", f"row {i + 1}, {row}, {cause}. {remedy}")
    faults.raise_any()


def _nodes(settings: ShockSettings, size: int, count: int) -> Floats:
    """Returns the shocks (size, count) in each state, from `values` or the logs of `levels`."""
    key = "values" if settings.levels is None else "levels"
    rows = [row if isinstance(row, list) else [row] for row in getattr(settings, key)]
    if len(rows) != size:
        fault = f"shock.{key}: has {len(rows)} entries, but `transition` has {size} rows."
        raise SpecError(f"{fault} Give one for each state.")
    if any(len(row) != count for row in rows):
        wanted = "one number" if count == 1 else f"a row of {count} numbers, one for each shock"
        fault = f"shock.{key}: does not fit a model with {count} shock{'s' * (count != 1)}."
        raise SpecError(f"{fault} Give each state {wanted}.")
    nodes = np.array(rows, dtype=float)
    with np.errstate(divide="ignore"):
        return nodes if key == "values" else np.log(nodes)


def _lattice(nodes: Floats) -> Lattice | None:
    """Returns the tensor grid that the nodes fill in any order, or None if they fill none."""
    size, count = nodes.shape
    axes = tuple(np.array(sorted(set(column.tolist()))) for column in nodes.T)
    distinct = len(set(map(tuple, nodes.tolist())))
    if not np.isfinite(nodes).all() or not math.prod(map(len, axes)) == distinct == size:
        return None
    return Lattice(axes, np.zeros(count), np.eye(count), np.lexsort(nodes.T[::-1]))


def _rescaled_notice(sums: Floats) -> Notice:
    """Returns the warning that rows with these sums were rescaled to sum to 1."""
    worst = int(np.abs(sums - 1).argmax())
    return Notice(
        "transition_rescaled",
        f"Row {worst + 1} of `shock.transition` sums to {sums[worst]:.12g}, so the rows were "
        "rescaled to sum to 1. `shock.renormalize = false` keeps them as typed.",
    )


def _reducible_notice(classes: int) -> Notice:
    """Returns the warning that the chain has several recurrent classes."""
    return Notice(
        "chain_reducible",
        f"`shock.transition` has {classes} groups of states that never reach each other, so its "
        "stationary law is not unique. Each group is given an equal share.",
    )
