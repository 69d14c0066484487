"""AR(1), AR(p) and VAR(1) in one form, checked for a stationary law."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from incomefluct.arrays import Floats
from incomefluct.errors import SpecError
from incomefluct.notices import Notice
from incomefluct.shocks.mixture import NORMAL, Mixture, standardized, with_moments
from incomefluct.shocks.moments import Moments, linear_moments, stationary_covariance
from incomefluct.spec.shock import ShockSettings
from incomefluct.spec.tables import Faults

MAX_COMPONENTS = 12  # the tensor of fourth cumulants has this many to the fourth power
_SD_RANGE = 1e30  # fourth moments stay finite between this and its reciprocal
_MEAN_TOLERANCE = 1e-3  # a mixture's mean, in s.d.s, that the rounding of published estimates gives
_BELOW_ONE, _ABOVE_ONE = 1 - 1e-12, 1 + 1e-7  # a root between these is 1 but for rounding
_ASYMMETRY, _MIN_EIGENVALUE = 1e-9, -1e-10  # of a correlation matrix, that rounding can give


@dataclass(frozen=True)
class Process:
    """The process x' = mean + A (x − mean) + e, with d components.

    The model's s shocks are loadings · x.
    """

    kind: str  # ar1, ar or var; for ar, x is z and its lags
    matrix: Floats  # (d, d) A
    innovation: Floats  # (d, d) the covariance of e
    shape: Mixture  # the law of e's first component over its s.d.; normal for a var
    covariance: Floats  # (d, d) of x
    mean: Floats  # (d,)
    loadings: Floats  # (s, d)
    notices: tuple[Notice, ...] = ()

    def shift(self, change: Floats) -> Floats:
        """Returns the move (d,) of x that adds `change` (s,) to the model's shocks."""
        if self.kind == "var":
            return np.linalg.pinv(self.loadings) @ change
        return np.full(len(self.mean), change[0])

    def shifted(self, move: Floats) -> "Process":
        """Returns the process with `move` (d,) added to its mean."""
        return replace(self, mean=self.mean + move)

    def moments(self) -> Moments:
        """Returns the exact unconditional moments of the model's shocks."""
        size, variance = len(self.mean), self.innovation[0, 0]
        third, fourth = np.zeros((size,) * 3), np.zeros((size,) * 4)
        third.flat[0] = self.shape.skewness * variance**1.5
        fourth.flat[0] = (self.shape.kurtosis - 3) * variance**2
        cumulants = (self.innovation, third, fourth)
        return linear_moments(self.matrix, self.loadings, self.mean, cumulants)

    def summary(self) -> dict[str, Any]:
        """Returns the report's description: the kind and, unless it is a VAR, the two s.d.s."""
        if self.kind == "var":
            return {"process": self.kind}
        sigma, sd = math.sqrt(self.innovation[0, 0]), math.sqrt(self.covariance[0, 0])
        return {"process": self.kind, "sigma": sigma, "sigma_unconditional": sd}


def stated_process(settings: ShockSettings, count: int) -> Process:
    """Returns the process that the settings state, checked, for a model with `count` shocks."""
    return _vector(settings, count) if settings.process == "var" else _scalar(settings, count)


def per_component(value: Any, size: int, key: str) -> list[Any]:
    """Returns a value for each of `size` components, from one number or a list of that length."""
    if not isinstance(value, list):
        return [value] * size
    if len(value) != size:
        wanted = "one number" if size == 1 else f"one number, or one for each of {size} components"
        raise SpecError(f"shock.{key}: has {len(value)} entries. Give {wanted}.")
    return value


def _scalar(settings: ShockSettings, count: int) -> Process:
    """Returns the AR(1) or AR(p) that the settings state, in companion form."""
    if count != 1:
        raise SpecError(
            f"shock.process: `{settings.process}` gives one shock, but the model has {count}. "
            f"Give a {count} × {count} `matrix` and `covariance`, or a `transition` with `values`."
        )
    rho = np.array(settings.rho, dtype=float, ndmin=1)
    size = _checked_size(len(rho), "rho")
    matrix, unit = np.eye(size, k=-1), np.zeros((size, size))
    matrix[0], unit[0, 0] = rho, 1.0
    _check_stable(matrix, "rho")
    gain = stationary_covariance(matrix, unit)
    shape, sigma, notices = _innovation(settings, math.sqrt(gain[0, 0]))
    mean = np.full(size, per_component(settings.mean or 0.0, 1, "mean")[0], dtype=float)
    kind, variance = str(settings.process), sigma**2
    return Process(kind, matrix, unit * variance, shape, gain * variance, mean, unit[:1], notices)


def _innovation(settings: ShockSettings, gain: float) -> tuple[Mixture, float, tuple[Notice, ...]]:
    """Returns the innovation's standardized distribution, its s.d., and any warning.

    `gain` is the s.d. of z for an innovation of s.d. 1.
    """
    shape, mean = NORMAL, 0.0
    if typed := settings.mixture:
        _checked_sd(max(map(abs, [0.0, *typed.means, *typed.sigmas])), "mixture")
        shape, mean, sigma = standardized(typed)
        sigma = _checked_sd(sigma, "mixture")
    elif settings.sigma_unconditional is not None:
        sigma = _checked_sd(settings.sigma_unconditional, "sigma_unconditional") / gain
    else:
        sigma = _checked_sd(per_component(settings.sigma or 0.0, 1, "sigma")[0], "sigma")
    if settings.kurtosis is not None:
        shape = with_moments(settings.skewness or 0.0, settings.kurtosis)
    if abs(mean) <= _MEAN_TOLERANCE * sigma:
        return shape, sigma, ()
    fault = f"The mixture has mean {mean:.4g}, which was subtracted from its components"
    message = f"{fault}: `shock.mean` alone sets the mean of z."
    return shape, sigma, (Notice("mixture_centered", message),)


def _vector(settings: ShockSettings, count: int) -> Process:
    """Returns the VAR(1) that the settings state, or raises with all its faults."""
    matrix = _square(settings.matrix, "matrix")
    innovation = _square(settings.covariance, "covariance")
    size, faults = len(matrix), Faults()
    with faults.gathering():
        _check_stable(matrix, "matrix")
    with faults.gathering():
        _check_covariance(innovation, size)
    with faults.gathering():
        loadings = _loadings(settings.loadings, size, count)
    with faults.gathering():
        mean = per_component(0.0 if settings.mean is None else settings.mean, size, "mean")
    faults.raise_any()
    innovation = (innovation + innovation.T) / 2
    covariance = stationary_covariance(matrix, innovation)
    return Process("var", matrix, innovation, NORMAL, covariance, np.array(mean, float), loadings)


def _square(rows: Any, key: str) -> Floats:
    """Returns the rows of `shock.<key>` as an array, and raises unless it is square."""
    size = _checked_size(len(rows), key)
    if any(len(row) != size for row in rows):
        raise SpecError(f"shock.{key}: is not square. Give each of its {size} rows {size} numbers.")
    return np.array(rows, dtype=float)


def _checked_size(size: int, key: str) -> int:
    """Returns the number of components, and raises unless it is within the limit."""
    if not 1 <= size <= MAX_COMPONENTS:
        raise SpecError(f"shock.{key}: has {size} entries. Give from 1 to {MAX_COMPONENTS}.")
    return size


def _checked_sd(sd: float, key: str) -> float:
    """Returns the s.d., or 0 if it is too small to compute with. Raises if it is too large."""
    if sd > _SD_RANGE:
        raise SpecError(f"shock.{key}: is too large to compute with. Restate z in larger units.")
    return sd if sd > 1 / _SD_RANGE else 0.0


def _check_stable(matrix: Floats, key: str) -> None:
    """Raises unless every eigenvalue of the matrix lies inside the unit circle."""
    radius = np.abs(matrix if len(matrix) == 1 else np.linalg.eigvals(matrix)).max()
    if radius < _BELOW_ONE:
        return
    cause = "is explosive" if radius > _ABOVE_ONE else "has a unit root"
    remedy = f"Its largest root has modulus {radius:.6g}: bring every root below 1."
    if len(matrix) == 1:
        remedy = "Use a value strictly between -1 and 1."
    raise SpecError(f"shock.{key}: the process {cause}, so it is not stationary. {remedy}")


def _check_covariance(covariance: Floats, size: int) -> None:
    """Raises unless the covariance has this size, and is symmetric and positive semidefinite."""
    if len(covariance) != size:
        fault = f"shock.covariance: has {len(covariance)} rows, but `matrix` has {size}."
        raise SpecError(f"{fault} Give both one row for each component.")
    _checked_sd(math.sqrt(np.abs(covariance).max()), "covariance")
    sd = np.sqrt(np.abs(np.diag(covariance)))
    scale = np.outer(sd, sd)  # judged as correlations, so that units do not matter
    if len(uneven := np.argwhere(np.abs(covariance - covariance.T) > _ASYMMETRY * scale)):
        i, j = uneven[0]
        raise SpecError(
            f"shock.covariance: is not symmetric: row {i + 1} has {covariance[i, j]:g} where row "
            f"{j + 1} has {covariance[j, i]:g}. Give the covariance itself, not a factor of it."
        )
    correlation = covariance / np.where(scale > 0, scale, 1)
    if covariance[scale == 0].any() or np.linalg.eigvalsh(correlation)[0] < _MIN_EIGENVALUE:
        raise SpecError(
            "shock.covariance: is not positive semidefinite: it has the eigenvalue "
            f"{np.linalg.eigvalsh(covariance)[0]:.4g}. Put variances on the diagonal, and "
            "correlation × s.d. × s.d. off it."
        )


def _loadings(typed: list[Any] | None, size: int, count: int) -> Floats:
    """Returns the checked loadings (count, size), which are the identity if none are given."""
    if typed is None:
        if size != count:
            other = "give `loadings` to combine them" if size > count else "add components"
            fault = f"has {size} components, but the model has {count} shock{'s' * (count != 1)}."
            raise SpecError(f"shock.matrix: {fault} Give one for each shock, or {other}.")
        return np.eye(size)
    rows = typed if all(isinstance(row, list) for row in typed) else [typed]
    if len(rows) != count or any(list(map(np.ndim, row)) != [0] * size for row in rows):
        each = "" if count == 1 else f"{count} rows, one a shock, of "
        wanted = f"{each}{size} numbers"
        raise SpecError(f"shock.loadings: does not fit the model and `matrix`. Give {wanted}.")
    loadings = np.array(rows, dtype=float)
    if np.linalg.matrix_rank(loadings) < count:
        fault = "shock.loadings: makes a shock zero, or a combination of the others."
        raise SpecError(f"{fault} Give each shock a component of its own.")
    return loadings
