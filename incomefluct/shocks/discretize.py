"""Turns a linear process into a finite chain, by the method that the settings name."""

import math
from dataclasses import replace
from functools import reduce

import numpy as np

from incomefluct.arrays import Floats
from incomefluct.errors import SpecError
from incomefluct.shocks.chain import MAX_STATES, Chain
from incomefluct.shocks.farmer_toda import farmer_toda_rows
from incomefluct.shocks.fidelity import misstatements, remedy_for
from incomefluct.shocks.fitted import MAX_FITTED, fitted_axis
from incomefluct.shocks.frame import Frame, is_diagonal, principal_frame, uncorrelated_frame
from incomefluct.shocks.process import Process, per_component
from incomefluct.shocks.rouwenhorst import rouwenhorst, rouwenhorst_rows
from incomefluct.shocks.stationary import stationary_law
from incomefluct.shocks.tauchen import MAX_HERMITE, hussey_axis, hussey_rows, tauchen_rows
from incomefluct.shocks.tensor import Axes, Rows, tensor_grid, tensor_transition
from incomefluct.spec.shock import ShockSettings

_MIN_WIDTH, _MAX_WIDTH = 1e-6, 1e3  # s.d.s each way; a grid outside these is taken for a mistake
_ROWS: dict[str, Rows] = {
    "rouwenhorst": lambda axis, means, _: rouwenhorst_rows(axis, means),
    "tauchen": tauchen_rows,
    "tauchen_hussey": hussey_rows,
    "farmer_toda": farmer_toda_rows,
}


def discretized(process: Process, settings: ShockSettings) -> Chain:
    """Returns the chain for `process`. One without risk has a single state, under `none` too."""
    method = str(settings.discretizer)
    frame = principal_frame(process) if method == "tauchen" else uncorrelated_frame(process)
    axes = _axes(process, frame, settings)
    single = max(map(len, axes)) == 1  # which asks for no risk, and so misstates nothing
    independent = single or (method == "rouwenhorst" and is_diagonal(frame.matrix))
    moves = _independent(frame, axes) if independent else _coupled(process, frame, axes, method)
    chain = Chain(tensor_grid(process, frame, axes), *moves, process.notices, process, method)
    if not (single or (independent and min(map(len, axes)) > 1)):
        chain = replace(chain, notices=(*chain.notices, *misstatements(chain, process)))
    return chain.normalized() if settings.normalize else chain


def _axes(process: Process, frame: Frame, settings: ShockSettings) -> Axes:
    """Returns the nodes of each coordinate. The lags of an AR(p) share those of z."""
    size = len(frame.sds)
    free = size if process.kind == "var" else 1
    asked = per_component(settings.states or 1, free, "states")
    counts = [count if sd > 0 else 1 for count, sd in zip(asked, frame.sds, strict=False)]
    fitted = settings.discretizer == "tauchen" and settings.width is None
    _check_size(counts * (size // free), settings.discretizer, fitted)
    axes = []
    for k, width in enumerate(per_component(settings.width, free, "width")):
        count, sd = counts[k], frame.sds[k]
        if count == 1:
            axes.append(np.zeros(1))
        elif fitted:
            axes.append(fitted_axis(process, frame, count))
        elif settings.discretizer == "tauchen_hussey":
            axes.append(hussey_axis(count, frame.sigmas[k], sd, settings.base_variance))
        else:
            axes.append(_even_axis(count, width or math.sqrt(count - 1)) * sd)
    return axes * (size // free)


def _even_axis(count: int, width: float) -> Floats:
    """Returns `count` evenly spaced nodes on ±`width`, exactly symmetric about 0."""
    if not _MIN_WIDTH <= width <= _MAX_WIDTH:
        raise SpecError(f"shock.width: is {width:g} standard deviations. Give from 1e-6 to 1000.")
    return np.arange(1 - count, count, 2, dtype=np.float64) * (width / (count - 1))


def _check_size(counts: list[int], method: str | None, fitted: bool) -> None:
    """Raises if a chain with these states on each axis is too large for the method."""
    total = math.prod(counts)
    if total > MAX_STATES:
        parts = f" ({' × '.join(map(str, counts))})" if len(counts) > 1 else ""
        fault = f"the chain would have {total:,} states{parts}, and the limit is {MAX_STATES:,}."
        raise SpecError(f'shock.states: {fault} Use fewer, or discretizer = "none".')
    if fitted and total > MAX_FITTED:
        fault = f"nodes are fitted to a mixture for at most {MAX_FITTED} states, not {total:,}."
        raise SpecError(f"shock.states: {fault} Use fewer, or give `width` for an even grid.")
    if method == "tauchen_hussey" and max(counts) > MAX_HERMITE:
        fault = f"shock.states: `tauchen_hussey` takes at most {MAX_HERMITE} for a component."
        raise SpecError(f"{fault} Use fewer, or another discretizer.")


def _independent(frame: Frame, axes: Axes) -> tuple[Floats, Floats]:
    """Returns the transition matrix and the stationary distribution of independent AR(1)s.

    Each is the Kronecker product of those of their Rouwenhorst chains.
    """
    rhos = frame.matrix.diagonal()
    chains = [rouwenhorst(rho, len(axis)) for rho, axis in zip(rhos, axes, strict=True)]
    transitions, laws = zip(*chains, strict=True)
    return reduce(np.kron, transitions), reduce(np.kron, laws)


def _coupled(process: Process, frame: Frame, axes: Axes, method: str) -> tuple[Floats, Floats]:
    """Returns the transition matrix, built row by row, and its stationary distribution."""
    transition = tensor_transition(frame, axes, process.shape, _ROWS[method])
    law, classes = stationary_law(transition)
    if classes > 1 or _is_stuck(transition, law, axes):
        raise SpecError(
            f"shock.discretizer: the `{method}` chain never moves between some of its states, "
            f"which are too far apart for an innovation to cross. {remedy_for(process)}"
        )
    return transition, law


def _is_stuck(transition: Floats, law: Floats, axes: Axes) -> bool:
    """Returns whether some coordinate's probability of moving is lost in the rounding of 1."""
    indices = np.unravel_index(np.arange(len(law)), [len(axis) for axis in axes])
    chances = (law @ transition.sum(axis=1, where=i[:, None] != i) for i in indices if i.any())
    return any(chance < np.finfo(float).eps / 2 for chance in chances)
