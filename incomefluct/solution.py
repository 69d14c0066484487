"""The solution that the user holds: a policy and its report."""

import os
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from incomefluct.arrays import Floats
from incomefluct.core import Policy
from incomefluct.errors import SpecError
from incomefluct.notices import log_warning
from incomefluct.spec.files import user_path
from incomefluct.storage.run_folder import Arrays, Report, read_run, write_run
from incomefluct.storage.stored_policy import restore_policies

_POINTS_AT_ONCE = 20_000  # bounds the memory that an evaluation takes
_ROUNDING = 1e-9  # a state this near the range, in relative terms, counts as inside it


class Solution:
    """A verified policy. Get one from `solve` or `load`."""

    def __init__(self, report: Report, arrays: Arrays) -> None:
        self.report = report
        self._arrays = dict(arrays)

    @cached_property
    def arrays(self) -> Arrays:
        """Returns the arrays of `solution.npz`, read-only, so that what is saved was verified."""
        views = {name: array.view() for name, array in self._arrays.items()}
        for view in views.values():
            view.flags.writeable = False
        return MappingProxyType(views)

    def evaluate(
        self,
        state: ArrayLike,
        shock: ArrayLike | None = None,
        *,
        index: ArrayLike | None = None,
        period: int | None = None,
    ) -> dict[str, Floats]:
        """Returns consumption, the next state, and each control and definition, at any points.

        Give either `shock`, the value of z (with a vector's components on the last axis), or
        `index`, a row of the results. These broadcast. With a horizon, give the `period` too,
        from 0. The answer always respects the bound and the budget, and is NaN where none could.
        """
        policy = self._policy(period)
        if (shock is None) == (index is None):
            raise SpecError("evaluate: give one of `shock`, a value of z, and `index`.")
        nodes = policy.domain.grid.nodes
        rows = np.zeros((), int) if index is None else _rows(index, len(nodes))
        vectors = nodes[rows] if shock is None else _vectors(shock, nodes.shape[1])
        x, rows, _ = np.broadcast_arrays(np.asarray(state, float), rows, vectors[..., 0])
        vectors = np.broadcast_to(vectors, (*x.shape, nodes.shape[1])).reshape(-1, nodes.shape[1])

        _warn_if_extrapolated(policy, x, vectors, by_value=index is None)
        blocks = []
        for first in range(0, max(x.size, 1), _POINTS_AT_ONCE):
            part = slice(first, first + _POINTS_AT_ONCE)
            by_index = None if index is None else rows.flat[part]
            blocks.append(policy.outcomes(x.flat[part], vectors[part], by_index))
        joined = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
        return {name: values.reshape(x.shape)[()] for name, values in joined.items()}

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Writes the run folder. It replaces an earlier run there, whole or not at all."""
        write_run(user_path(folder), self.report, self._arrays)

    def _policy(self, period: int | None) -> Policy:
        """Returns the policy of a period. Raises `SpecError` if there is no such period."""
        horizon = self.report["horizon"]
        if period is None and horizon in (None, 1):
            return self._policies[0]
        if horizon is None:
            if not isinstance(period, int | np.integer) or period < 0:
                raise SpecError(
                    "evaluate: with no horizon there is no last period, and the policy is the "
                    "same in all. Leave `period` out, or give a whole number from 0."
                )
            return self._policies[0]
        if not isinstance(period, int | np.integer) or period < -horizon:
            raise SpecError(f"evaluate: `period` must be one whole number from 0 to {horizon - 1}.")
        if period >= horizon:
            raise SpecError(f"evaluate: `period` is {period}, but the last is {horizon - 1}.")
        return self._policies[period]

    @cached_property
    def _policies(self) -> list[Policy]:
        return restore_policies(self._arrays)

    def __reduce__(self) -> tuple[Any, ...]:
        """Returns what to pickle: the report and the arrays, without the cached policies."""
        return Solution, (self.report, self._arrays)

    def __repr__(self) -> str:
        return f"<Solution of {self.report['model']} by {self.report['method']}>"


def load(folder: str | os.PathLike[str]) -> Solution:
    """Returns the solution in a run folder.

    Raises `SpecError` if the folder is damaged, or of a newer format.
    """
    return Solution(*read_run(user_path(folder)))


def _warn_if_extrapolated(policy: Policy, x: Floats, vectors: Floats, by_value: bool) -> None:
    """Logs a warning if a state, or a shock given by value, lies outside what was solved for."""
    space, nodes = policy.domain.space, policy.domain.grid.nodes
    if by_value and (past := policy.is_outside_shock_grid(vectors)).any():
        shown = vectors[past][0], nodes.min(0), nodes.max(0)
        shock, lowest, highest = (" ".join(f"{z:.4g}" for z in vector) for vector in shown)
        log_warning(
            f"evaluate: the shock {shock} lies past the values solved for, from {lowest} to "
            f"{highest}, so the policy there is extrapolated. For a state of the chain pass "
            "`index`; to reach further, solve with more shock.states."
        )
    low, high = min(space.low, space.nodes[0]), max(space.high, space.nodes[-1])
    outside = (x < low - _ROUNDING * abs(low)) | (x > high + _ROUNDING * abs(high))
    if outside.any() and not space.rays:
        log_warning(
            f"evaluate: the state {x[outside].flat[0]:.6g} lies outside the range solved for, "
            f"[{low:.6g}, {high:.6g}], so the policy there is extrapolated. Widen the range with "
            "approximation.min and max."
        )


def _rows(index: ArrayLike, count: int) -> NDArray[np.int64]:
    """Returns the shock's indices, counted from 0. Raises unless all are valid for `count` rows."""
    rows = np.asarray(index)
    if rows.dtype.kind not in "iu" or np.any((rows < -count) | (rows >= count)):
        raise SpecError(f"evaluate: `index` must be whole numbers from 0 to {count - 1}.")
    return rows.astype(np.int64) % count


def _vectors(shock: ArrayLike, components: int) -> Floats:
    """Returns the shock's values as an array with the components along the last axis."""
    values = np.asarray(shock, float)
    if components == 1:
        return values[..., None]
    if values.shape[-1:] != (components,):
        raise SpecError(f"evaluate: `shock` needs its {components} components on the last axis.")
    return values
