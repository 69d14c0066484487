"""Coordinates in which the innovations of a vector process are independent."""

from dataclasses import dataclass

import numpy as np

from incomefluct.arrays import Floats
from incomefluct.shocks.process import Process

_NEGLIGIBLE = 1e-12  # a variance this small, as a share of its parts, is rounding
_TIE_DIGITS = 9  # entries of eigenvectors that agree to this many decimals are a tie


@dataclass(frozen=True)
class Frame:
    """Coordinates w, with x = mean + basis · w and w' = matrix · w + independent innovations."""

    basis: Floats  # (d, d)
    inverse: Floats  # (d, d)
    matrix: Floats  # (d, d)
    sigmas: Floats  # (d,) the s.d. of each innovation; 0 where w' is known in advance
    sds: Floats  # (d,) the unconditional s.d. of each coordinate; 0 where it is constant


def principal_frame(process: Process) -> Frame:
    """Returns Tauchen's coordinates Q' x, where the innovation's covariance is Q Λ Q'."""
    if is_diagonal(process.innovation):
        return _identity_frame(process)
    return _frame(process, _eigenvectors(process.innovation))


def uncorrelated_frame(process: Process) -> Frame:
    """Returns coordinates that are also unconditionally uncorrelated, so a tensor grid fits.

    With equal persistence these are the Cholesky factors, as in Galindev and Lkhagvasuren:
    the first component, what the first does not explain of the second, and so on.
    """
    if is_diagonal(process.innovation):
        return _identity_frame(process)
    factor, sds = triangular_factor(process.covariance)
    varies = sds > 0
    basis = factor * np.where(varies, sds, 1)
    inverse = np.linalg.inv(basis)[varies]
    innovation = inverse @ process.innovation @ inverse.T
    if not is_diagonal(innovation):
        basis[:, varies] = basis[:, varies] @ _eigenvectors(innovation)
    return _frame(process, basis)


def triangular_factor(covariance: Floats) -> tuple[Floats, Floats]:
    """Returns L and s in Σ = L diag(s²) L', with L unit lower triangular. Σ may be singular."""
    size, rest = len(covariance), covariance.copy()
    factor, variances = np.eye(size), np.zeros(size)
    for k in range(size):
        if rest[k, k] > _NEGLIGIBLE * abs(covariance[k, k]):
            variances[k] = rest[k, k]
            factor[k:, k] = rest[k:, k] / variances[k]
            rest -= variances[k] * np.outer(factor[:, k], factor[:, k])
    return factor, np.sqrt(variances)


def is_diagonal(matrix: Floats) -> bool:
    """Returns whether the entries off the diagonal are negligible beside those on it."""
    if len(matrix) == 1:
        return True
    diagonal = np.diag(matrix)
    scale = np.sqrt(np.abs(np.outer(diagonal, diagonal)))
    return bool((np.abs(matrix - np.diag(diagonal)) <= _NEGLIGIBLE * scale).all())


def _identity_frame(process: Process) -> Frame:
    """Returns the process's own coordinates, for innovations that are already independent."""
    identity = np.eye(len(process.mean))
    sigmas, sds = (np.sqrt(np.abs(c.diagonal())) for c in (process.innovation, process.covariance))
    return Frame(identity, identity, process.matrix, sigmas, sds)


def _frame(process: Process, basis: Floats) -> Frame:
    """Returns the process in the coordinates whose directions are the columns of `basis`."""
    inverse = np.linalg.inv(basis).astype(float)
    sigmas, sds = _sds(inverse, process.innovation), _sds(inverse, process.covariance)
    return Frame(basis, inverse, inverse @ process.matrix @ basis, sigmas, sds)


def _sds(inverse: Floats, covariance: Floats) -> Floats:
    """Returns the s.d. of each coordinate of `inverse` · x, or 0 where it is only rounding."""
    variances = np.diag(inverse @ covariance @ inverse.T)
    parts = np.diag(np.abs(inverse) @ np.abs(covariance) @ np.abs(inverse).T)
    return np.sqrt(np.where(variances > _NEGLIGIBLE * parts, variances, 0))


def _eigenvectors(covariance: Floats) -> Floats:
    """Returns the eigenvectors as columns, each in the place of the component closest to it.

    A list of `states` then keeps its order.
    """
    vectors = np.linalg.eigh(covariance).eigenvectors[:, ::-1]
    ordered, closeness = np.empty_like(vectors), np.abs(vectors).round(_TIE_DIGITS)
    for _ in vectors:
        component, k = np.unravel_index(closeness.argmax(), closeness.shape)
        ordered[:, component] = np.copysign(1, vectors[component, k]) * vectors[:, k]
        closeness[component, :] = closeness[:, k] = -1
    return ordered
