"""Arrays (periods, shocks, nodes) in which an axis of length 1 stands for equal entries.

Most of a life is the same from one period to the next, and is then stored and worked out once.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

import numpy as np

from incomefluct.arrays import Floats
from incomefluct.jit import helper

T = TypeVar("T")


def once_each(function: Callable[..., T], *columns: Iterable[Any]) -> list[T]:
    """Returns what `map` would, but with one call for arguments that are the same objects."""
    rows, found = list(zip(*columns, strict=True)), dict[tuple[int, ...], T]()
    keys = [tuple(map(id, row)) for row in rows]
    for key, row in zip(keys, rows, strict=True):
        if key not in found:
            found[key] = function(*row)
    return [found[key] for key in keys]


def by_period(arrays: Sequence[Floats]) -> Floats:
    """Returns the arrays along a new first axis, which has length 1 if they are all one object."""
    return arrays[0][None] if all(each is arrays[0] for each in arrays) else np.array(arrays)


def compact(values: Any) -> Floats:
    """Returns the values with three axes for a kernel, each of length 1 if it was broadcast.

    A contiguous array of doubles is not copied, so a kernel may write to it.
    """
    array = np.asarray(values, float)
    if 0 in array.strides and array.size:
        array = array[tuple(slice(None if stride else 1) for stride in array.strides)]
    return np.ascontiguousarray(array).reshape((1,) * (3 - array.ndim) + array.shape)


@helper
def layer(array: Floats, t: int) -> Floats:
    """Returns entry t along the first axis, or the only entry."""
    return array[min(t, len(array) - 1)]


@helper
def entry(array: Floats, t: int, j: int, i: int) -> float:
    """Returns the entry of a `compact` array at period t, shock j and node i."""
    return layer(layer(layer(array, t), j), i)  # type: ignore[return-value]


@helper
def row(array: Floats, t: int, j: int, spare: Floats) -> Floats:
    """Returns a `compact` array at every node, in `spare` if it has one value for them all."""
    values = layer(layer(array, t), j)
    if len(values) > 1:
        return values
    for i in range(len(spare)):
        spare[i] = values[0]
    return spare
