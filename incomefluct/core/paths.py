"""Seeded simulation: paths of the shock, and of the state under a policy."""

import math
from typing import NamedTuple

import numpy as np

from incomefluct.approximation import Pchip, tensor
from incomefluct.approximation.curves import Curves, curve_at, locate
from incomefluct.arrays import Floats, Ints
from incomefluct.core.domain import coordinates
from incomefluct.core.policy import Policy
from incomefluct.jit import kernel
from incomefluct.models.controls import Work, choose_controls, find_bound, is_feasible
from incomefluct.models.layout import X_NEXT, X
from incomefluct.shocks import Chain, Continuous
from incomefluct.shocks.frame import triangular_factor
from incomefluct.shocks.process import Process

_CHUNK, _WORDS_IN_A_CHAIN_STEP = 2**18, 4  # numbers held at a time, to spare memory; and per step
# A start is forgotten when this share of its skewness is left, or else after so many periods.
_SKEWNESS_LEFT, _LONGEST_WARM_UP = 1e-4, 20_000


class ShockPaths(NamedTuple):
    """The shock of each agent in each period."""

    vectors: Floats  # (agents, periods, d)
    index: Ints | None  # type: ignore[assignment]  # (agents, periods): the states of a chain


class _Steps(NamedTuple):
    """A run of steps. In each, the fitted function mixes the curves from `first_row` on."""

    z: Floats  # (steps, s)
    first_row: Ints  # (steps,)
    weights: Floats  # (steps, rows)


def draw_shocks(
    shock: Chain | Continuous,
    periods: int,
    agents: int,
    random: np.random.Generator,
    start: Floats | Ints | None = None,
) -> ShockPaths:
    """Returns random paths whose first period is `start`, or else from the stationary law.

    `start` holds a chain's states (agents,), or a continuous shock's values (agents, d).
    """
    if isinstance(shock, Chain):
        index = np.empty((agents, periods), np.int64)
        law = shock.stationary / shock.stationary.sum()
        index[:, 0] = random.choice(len(law), agents, p=law) if start is None else start
        totals = np.pad(shock.transition.cumsum(axis=1), ((0, 0), (1, 0)))
        _walk_chain(totals / totals[:, -1:], random.random((agents, periods - 1)), index)
        return ShockPaths(shock.grid.nodes[index], index)
    process = shock.process
    gaps = np.empty((agents, periods, len(process.mean)))
    gaps[:, 0] = _stationary(process, agents, random) if start is None else start - process.mean
    gaps[:, 1:] = _innovations(process, (agents, periods - 1), random)
    _accumulate(process.matrix, gaps)
    return ShockPaths(gaps + process.mean, None)


def state_path(policy: Policy, paths: ShockPaths, start: Floats) -> Floats:
    """Returns the state (agents, periods + 1) from `start` (agents,), under the policy.

    It moves as in `Policy.outcomes`, and is NaN from the first period with no feasible choice.
    """
    agents, periods, size = paths.vectors.shape
    x = np.empty((agents, periods + 1))
    x[:, 0] = start
    if paths.index is None and not _mixes_linearly(policy):
        for t in range(periods):
            x[:, t + 1] = policy.outcomes(x[:, t], paths.vectors[:, t])["next_state"]
        return x

    model, vectors = policy.model, paths.vectors.reshape(-1, size)
    index = None if paths.index is None else paths.index.reshape(-1)
    follow, work, shift = model.kernel(_follow), model.workspace(), policy.domain.log_shift
    log_shift = math.nan if shift is None else float(shift)
    length = _CHUNK // (_WORDS_IN_A_CHAIN_STEP if index is not None else len(policy.fitted))
    for first in range(0, len(vectors), length):
        chunk = slice(first, first + length)
        steps = _steps(policy, vectors[chunk], None if index is None else index[chunk])
        i = -1
        while (i := int(follow(policy.curves, log_shift, steps, first, i + 1, work, x))) >= 0:
            agent, t = divmod(first + i, periods)
            repaired = model.affordable(x[agent, t : t + 1], x[agent, t + 1], steps.z[i])
            x[agent, t + 1] = repaired.next_state[0] if repaired.consumption[0] >= 0 else np.nan
    return x


def _innovations(process: Process, shape: tuple[int, ...], random: np.random.Generator) -> Floats:
    """Returns random innovations (*shape, d), which are normal or a mixture of normals."""
    law, impacts = process.shape, _impacts(process.innovation)
    draws = random.standard_normal((*shape, len(impacts)))
    if not law.is_normal:
        component = random.choice(len(law.weights), draws.shape, p=law.weights)
        draws = law.means[component] + law.sigmas[component] * draws
    return draws @ impacts


def _stationary(process: Process, agents: int, random: np.random.Generator) -> Floats:
    """Returns draws (agents, d) from the stationary law, less its mean.

    A mixture runs on from a normal start, until its skewness has settled.
    """
    impacts = _impacts(process.covariance)
    gaps = random.standard_normal((agents, len(impacts))) @ impacts
    memory = np.eye(len(process.mean))
    for _ in range(0 if process.shape.is_normal else _LONGEST_WARM_UP):
        gaps = gaps @ process.matrix.T + _innovations(process, (agents,), random)
        memory = memory @ process.matrix
        if np.abs(memory).max() ** 3 < _SKEWNESS_LEFT:
            break
    return gaps


def _impacts(covariance: Floats) -> Floats:
    """Returns the matrix that gives rows of independent standard draws this covariance."""
    factor, sds = triangular_factor(covariance)
    return (factor * sds).T


def _mixes_linearly(policy: Policy) -> bool:
    """Returns whether the policy between the shock's nodes is a weighted sum of those at them."""
    axes = policy.shock_axes
    return bool(axes) and not any(isinstance(axis, Pchip) for axis in axes)


def _steps(policy: Policy, vectors: Floats, index: Ints | None) -> _Steps:
    """Returns the model's shocks at each of these steps, and the weights of the policy's curves."""
    grid = policy.domain.grid
    z = np.ascontiguousarray(grid.shocks(vectors))
    if index is not None:
        return _Steps(z, np.ascontiguousarray(index, np.int64), np.ones((len(z), 1)))
    assert grid.lattice
    weights = tensor.weights(policy.shock_axes, coordinates(grid.lattice, vectors))
    by_node = weights.take(np.argsort(grid.lattice.order), axis=1)
    return _Steps(z, np.zeros(len(z), np.int64), by_node)


@kernel
def _walk_chain(totals: Floats, draws: Floats, index: Ints) -> float:
    """Fills `index` from its first column on, by uniform draws and cumulative probabilities."""
    for agent in range(len(index)):
        for t in range(draws.shape[1]):
            index[agent, t + 1] = locate(totals[index[agent, t]], draws[agent, t], 0)
    return 0.0


@kernel
def _accumulate(matrix: Floats, gaps: Floats) -> float:
    """Turns innovations into the process: gaps[t] += matrix · gaps[t - 1]."""
    for agent in range(len(gaps)):
        for t in range(1, gaps.shape[1]):
            for i in range(len(matrix)):
                for j in range(len(matrix)):
                    gaps[agent, t, i] += matrix[i, j] * gaps[agent, t - 1, j]
    return 0.0


@kernel
def _follow(
    curves: Curves, log_shift: float, steps: _Steps, first: int, resume: int, w: Work, x: Floats
) -> float:
    """Takes the steps from `resume` on. Returns the first that is beyond the budget, or -1."""
    piece = 0
    for i in range(resume, len(steps.z)):
        agent, t = divmod(first + i, x.shape[1] - 1)
        y, w.v[X] = 0.0, x[agent, t]
        for row in range(steps.weights.shape[1]):
            if steps.weights[i, row] != 0:
                value, _, piece = curve_at(curves, steps.first_row[i] + row, w.v[X], piece)
                y += steps.weights[i, row] * value
        if not math.isnan(log_shift):
            y = math.exp(y) - log_shift
        for j in range(len(w.z)):
            w.z[j] = steps.z[i, j]
        bound = find_bound(w)
        x[agent, t + 1] = w.v[X_NEXT] = bound if y < bound else y
        # Any controls that make the choice feasible will do, and the last ones usually do.
        if not (math.isnan(y) or is_feasible(w) or choose_controls(w)):
            return float(i)
    return -1.0
