"""Searches of the unit cube, for any number of unknowns. The objective keeps the best point."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import optimize

from incomefluct.arrays import Floats
from incomefluct.studies.calibrate.objective import Objective

_STEP = 1e-5  # of a finite difference: well above the error that a solver leaves
_RESTARTS = 3  # of a local search that stops short of the targets
_WORST = 1e3  # more than log(1 + loss) can be where there is a solution
_MARGIN = 1e-3  # SciPy would move a start that is on a bound, perhaps to where there is no solution
_FLAT = 1e-12  # a gradient this small ends Gauss–Newton; so small that the targets end it first
_LOCAL_POINTS, _GLOBAL_POINTS = 8, 32  # Sobol' points an unknown, for restarts and for TikTak
_FEWEST_POINTS = 32  # Sobol' points, however few the unknowns
_TIKTAK_STARTS = 4  # local searches, besides one for each unknown
_SIMPLEX_SIZE, _SIMPLEX_END = 0.1, 1000  # it starts this wide, and ends at the tolerance over this


def least_squares(objective: Objective, start: Floats, seed: int) -> None:
    """Searches by Gauss–Newton in a trust region, which shrinks when a step finds no solution."""
    jacobian = partial(_jacobian, objective)
    for u in _starts(objective, np.clip(start, _MARGIN, 1 - _MARGIN), seed):
        optimize.least_squares(objective.residuals, u, jacobian, (0, 1), gtol=_FLAT)


def nelder_mead(objective: Objective, start: Floats, seed: int) -> None:
    """Searches by the Nelder–Mead simplex method, with restarts."""
    for u in _starts(objective, start, seed):
        _simplex_search(objective, u)


def _starts(objective: Objective, start: Floats, seed: int) -> Iterator[Floats]:
    """Yields `start` if the model has a solution there, and then the best few Sobol' points."""
    if objective.loss(start) < math.inf:
        yield start
    yield from _ranked(objective, _LOCAL_POINTS, seed)[:_RESTARTS]


def annealing(objective: Objective, start: Floats, seed: int) -> None:
    """Searches by simulated annealing for a third of the solves allowed, then by Nelder–Mead."""
    loss, cube = partial(_log_loss, objective), [(0, 1)] * len(start)
    solves = objective.budget // 3
    optimize.dual_annealing(loss, cube, x0=start, maxfun=solves, no_local_search=True, seed=seed)
    if objective.best:
        _simplex_search(objective, objective.best.point)


def tiktak(objective: Objective, start: Floats, seed: int) -> None:
    """Searches by the multistart of Arnoud, Guvenen and Kleineberg, as Pieroni describes it.

    Rank Sobol' points x_j by their loss, and keep the best k. Local search j starts from
    (1 - theta_j) x_j + theta_j z, where z is the best point so far, and theta_j = j / k rises.
    """
    objective.loss(start)
    kept = _ranked(objective, _GLOBAL_POINTS, seed)[: _TIKTAK_STARTS + len(start)]
    for j, x in enumerate(kept):
        assert objective.best
        theta = j / len(kept)
        blend = (1 - theta) * x + theta * objective.best.point
        _simplex_search(objective, blend if objective.loss(blend) < math.inf else x)


def _simplex_search(objective: Objective, start: Floats) -> None:
    """Runs Nelder–Mead from `start`.

    It works on v, with u = sin^2 v, since a simplex that is clipped to the bounds would flatten on
    them.
    """
    v = np.arcsin(np.sqrt(start))
    options = {
        "initial_simplex": np.vstack([v, v + _SIMPLEX_SIZE * np.eye(len(v))]),
        "xatol": objective.targets.tolerance / _SIMPLEX_END,
        "fatol": math.inf,
        "adaptive": len(v) > 2,
        "maxfev": 2 * objective.budget,
    }
    optimize.minimize(
        lambda at: _log_loss(objective, np.sin(at) ** 2), v, method="Nelder-Mead", options=options
    )


def _log_loss(objective: Objective, u: Floats) -> float:
    """Returns log(1 + loss), capped: it orders points as the loss does, but is always finite."""
    return min(math.log1p(objective.loss(u)), _WORST)


def _ranked(objective: Objective, density: int, seed: int) -> list[Floats]:
    """Returns the Sobol' points that have a solution, best first.

    At least `density` points are tried for each unknown.
    """
    from scipy.stats.qmc import Sobol

    size = len(objective.free)
    power = math.ceil(math.log2(max(density * size, _FEWEST_POINTS)))
    points = Sobol(size, seed=seed).random_base2(power)
    return sorted((u for u in points if objective.loss(u) < math.inf), key=objective.loss)


def _jacobian(objective: Objective, u: Floats) -> Floats:
    """Returns the Jacobian of the residuals, by forward differences.

    They are backward at a bound, or where the step would find no solution.
    """
    here = objective.residuals(u)
    slopes = np.zeros((len(here), len(u)))
    for i, unit in enumerate(np.eye(len(u))):
        for step in (_STEP, -_STEP):
            if 0 <= u[i] + step <= 1 and objective.loss(u + step * unit) < math.inf:
                slopes[:, i] = (objective.residuals(u + step * unit) - here) / step
                break
    return slopes
