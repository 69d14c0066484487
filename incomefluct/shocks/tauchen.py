"""Tauchen's and Tauchen and Hussey's probabilities, in units of the innovation's s.d."""

import numpy as np

from incomefluct.arrays import Floats
from incomefluct.shocks.mixture import Mixture

MAX_HERMITE = 300  # beyond this the outer weights underflow


def tauchen_rows(axis: Floats, means: Floats, shape: Mixture) -> Floats:
    """Returns the probability (m, n) that each mean + e falls nearest to each node."""
    return shape.between((axis[:-1] + axis[1:]) / 2 - means[:, None])


def hussey_axis(states: int, sigma: float, sd: float, base: str | None) -> Floats:
    """Returns the Gauss–Hermite nodes for a normal whose s.d. `base` names.

    That is the innovation's σ, the process's sd, or Flodén's w σ + (1 − w) sd, with w = 1/2 + ρ/4.
    Here ρ is that of the AR(1) with this σ and sd.
    """
    rho = np.sqrt(max(1 - (sigma / sd) ** 2, 0))
    share = {"innovation": 1.0, "unconditional": 0.0, "floden": 0.5 + rho / 4}[base or "innovation"]
    scale = share * sigma + (1 - share) * sd if sigma else sd
    return scale * np.polynomial.hermite_e.hermegauss(states)[0]


def hussey_rows(axis: Floats, means: Floats, shape: Mixture) -> Floats:
    """Returns Tauchen and Hussey's probabilities (m, n), p_j ∝ w_j f(x_j − mean) / g(x_j).

    x and w are the Gauss–Hermite rule for the density g, and f is the innovation's density.
    """
    nodes, weights = np.polynomial.hermite_e.hermegauss(len(axis))
    logs = np.log(weights) + nodes**2 / 2 + shape.log_density(axis - means[:, None])
    rows = np.exp(logs - logs.max(axis=1, keepdims=True))
    return rows / rows.sum(axis=1, keepdims=True)
