"""Exact unconditional moments, of a chain and of a linear process."""

from typing import Any, NamedTuple

import numpy as np

from incomefluct.arrays import Floats
from incomefluct.shocks.grid import ShockGrid

Cumulants = tuple[Floats, Floats, Floats]  # the tensors of orders 2, 3 and 4
_NEGLIGIBLE = 1e-10  # a power of A this small adds nothing more to a cumulant


class Moments(NamedTuple):
    """The moments of each of the model's s shocks, and the (d, d) covariance of the process."""

    mean: Floats
    sd: Floats
    autocorrelation: Floats
    skewness: Floats
    kurtosis: Floats
    covariance: Floats

    def plain(self, *, vector: bool) -> dict[str, Any]:
        """Returns the moments as Python numbers. Only a `vector` process shows its covariance."""
        figures = {k: x.item() if len(x) == 1 else x.tolist() for k, x in self._asdict().items()}
        del figures["covariance"]
        return figures | ({"covariance": self.covariance.tolist()} if vector else {})


def chain_moments(grid: ShockGrid, transition: Floats, law: Floats) -> Moments:
    """Returns a chain's moments under its stationary distribution `law`.

    They are NaN for a shock that visits a level of zero, whose log is -inf.
    """
    finite = np.isfinite(grid.nodes)
    nodes = np.where(finite, grid.nodes, 0.0)
    origin = nodes[law.argmax()]  # so that a constant has no variance from rounding
    offset = law @ (nodes - origin)
    gaps = nodes - origin - offset
    z = grid.shocks(gaps)
    undefined = np.where(law @ ~finite > 0, np.nan, 0.0)
    variance = law @ z**2 + grid.shocks(undefined)
    central = [law @ (z * (transition @ z)), law @ z**3, law @ z**4]
    covariance = (gaps.T * law) @ gaps + undefined + undefined[:, None]
    return _standardized(grid.shocks(origin + offset + undefined), variance, central, covariance)


def linear_moments(matrix: Floats, loadings: Floats, mean: Floats, cumulants: Cumulants) -> Moments:
    """Returns the moments of z = L x, where x' = c + A x + e and e has these cumulants."""
    covariance = stationary_covariance(matrix, cumulants[0])
    variance = np.maximum(np.diag(loadings @ covariance @ loadings.T), 0)
    lagged = np.diag(loadings @ matrix @ covariance @ loadings.T)
    third, fourth = (_accumulated(matrix, loadings, tensor) for tensor in cumulants[1:])
    central = [lagged, third, fourth + 3 * variance**2]
    return _standardized(loadings @ mean, variance, central, covariance)


def stationary_covariance(matrix: Floats, covariance: Floats) -> Floats:
    """Returns the solution V of the Lyapunov equation V = A V A' + Σ."""
    size = matrix.size
    square = np.einsum("ij,kl->ikjl", matrix, matrix).reshape(size, size)
    solution = np.linalg.solve(np.eye(size) - square, covariance.ravel()).reshape(matrix.shape)
    return (solution + solution.T) / 2


def point_cumulants(points: Floats, weights: Floats) -> Cumulants:
    """Returns the cumulants of the distribution with `weights` on `points` (q, d)."""
    gaps = points - weights @ points
    count, size = gaps.shape
    pairs = (gaps[:, :, None] * gaps[:, None, :]).reshape(count, -1)
    second = (weights @ pairs).reshape(size, size)
    third = ((pairs.T * weights) @ gaps).reshape((size,) * 3)
    fourth = ((pairs.T * weights) @ pairs).reshape((size,) * 4)
    normal = sum(np.einsum(f"{pair}->ijkl", second, second) for pair in ("ij,kl", "ik,jl", "il,jk"))
    return second, third, fourth - normal


def _accumulated(matrix: Floats, loadings: Floats, tensor: Floats) -> Floats:
    """Returns the cumulant of L Σ_j A^j e_j, given that of e as `tensor`.

    Each pass doubles the number of terms in the sum.
    """
    if not tensor.any():
        return np.zeros(len(loadings))
    while np.abs(matrix).max() > _NEGLIGIBLE:
        tensor, matrix = tensor + _mapped(matrix, tensor), matrix @ matrix
    return np.array([_mapped(row[None], tensor).item() for row in loadings])


def _mapped(matrix: Floats, tensor: Floats) -> Floats:
    """Returns the cumulant tensor of `matrix` · e, given that of e."""
    for _ in range(tensor.ndim):
        tensor = np.tensordot(tensor, matrix, axes=(0, 1))
    return tensor


def _standardized(mean: Floats, variance: Floats, central: list[Floats], cov: Floats) -> Moments:
    """Returns the moments, with those in `central` divided by powers of the variance.

    `central` holds the autocovariance, and the third and fourth central moments.
    """
    scale = np.where(variance**2 > 0, variance, np.nan)
    ratios = central[0] / scale, central[1] / scale**1.5, central[2] / scale**2
    return Moments(mean, np.sqrt(variance), *ratios, cov)
