"""The distribution of one innovation: a normal, or a mixture of normals."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from incomefluct.arrays import Floats
from incomefluct.errors import SpecError
from incomefluct.spec.shock import MixtureSettings

_NARROWEST = 1e-30  # as good as a point mass, and its log density stays finite
_WEIGHT_TOLERANCE, _MOMENT_TOLERANCE = 1e-6, 1e-9  # of typed weights' sum; of a matched moment
_TILTS = np.sinh(np.linspace(-6, 6, 241))  # skewnesses of the two-point law to try, up to ±200
_MAX_KURTOSIS = 1e4  # beyond this no pair of normals is searched for
_erfc = np.frompyfunc(math.erfc, 1, 1)  # SciPy takes longer to import than a solve takes to run


@dataclass(frozen=True)
class Mixture:
    """The distribution Σ_k weights_k N(means_k, sigmas_k²), with mean 0 and variance 1."""

    weights: Floats
    means: Floats
    sigmas: Floats

    @property
    def is_normal(self) -> bool:
        """Returns whether there is only one component."""
        return len(self.weights) == 1

    @property
    def skewness(self) -> float:
        """Returns the third moment, which is the skewness since the variance is 1."""
        return float(self.weights @ (self.means**3 + 3 * self.means * self.sigmas**2))

    @property
    def kurtosis(self) -> float:
        """Returns the fourth moment, which is the kurtosis: 3 for a normal."""
        m2, s2 = self.means**2, self.sigmas**2
        return float(self.weights @ (m2**2 + 6 * m2 * s2 + 3 * s2**2))

    def between(self, cuts: Floats) -> Floats:
        """Returns the masses (m, n + 1) of the cells that n increasing cuts (m, n) make."""
        edges = np.pad(cuts, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
        masses = np.zeros((len(cuts), cuts.shape[1] + 1))
        for weight, mean, sigma in zip(self.weights, self.means, self.sigmas, strict=True):
            # Each cell is measured from the nearer tail, so both tails keep their digits.
            tail = _erfc(np.abs(edges - mean) / (sigma * math.sqrt(2))).astype(float) / 2
            low, high = tail[:, :-1], tail[:, 1:]
            central = (edges[:, :-1] < mean) & (edges[:, 1:] > mean)
            masses += weight * np.where(central, 1 - low - high, np.abs(high - low))
        return masses

    def log_density(self, x: Floats, least_sigma: float = 0.0) -> Floats:
        """Returns the log density at x, up to a constant.

        Components narrower than `least_sigma` are widened to it.
        """
        sigmas = np.maximum(self.sigmas, least_sigma)
        terms = np.log(self.weights / sigmas) - ((x[..., None] - self.means) / sigmas) ** 2 / 2
        return np.logaddexp.reduce(terms, axis=-1)

    def log_mean_exp(self, t: Floats) -> Floats:
        """Returns log E exp(t e), the cumulant generating function."""
        terms = t[..., None] * self.means + (t[..., None] * self.sigmas) ** 2 / 2
        return np.logaddexp.reduce(terms + np.log(self.weights), axis=-1)


NORMAL = Mixture(np.ones(1), np.zeros(1), np.ones(1))


def standardized(typed: MixtureSettings) -> tuple[Mixture, float, float]:
    """Returns the user's mixture scaled to mean 0 and variance 1, and its own mean and s.d."""
    weights, means, sigmas = typed.weights, typed.means, typed.sigmas
    if not len(weights) == len(means) == len(sigmas):
        counts = f"{len(weights)} weights, {len(means)} means and {len(sigmas)} sigmas"
        raise SpecError(f"shock.mixture: has {counts}. Give one of each for every component.")
    if abs(sum(weights) - 1) > _WEIGHT_TOLERANCE:
        remedy = "They are the components' probabilities: divide each by that sum."
        raise SpecError(f"shock.mixture.weights: sum to {sum(weights):.10g}, not 1. {remedy}")
    table = np.array([weights, means, sigmas])
    w, m, s = table[:, table[0] > 0]
    w = w / w.sum()
    mean = float(w @ m)
    sd = math.hypot(*(np.sqrt(w) * np.hypot(m - mean, s)))
    return Mixture(w, (m - mean) / sd, np.maximum(s / sd, _NARROWEST)), mean, sd


def with_moments(skewness: float, kurtosis: float) -> Mixture:
    """Returns a mixture of two normals with these moments, or one normal if they are its own.

    Many pairs have them. The one taken has the largest w₁ w₂ min(σ₁², σ₂²): a component that is
    very rare or very narrow would be hard for any grid to resolve.
    """
    if kurtosis <= 1 + skewness * skewness:
        fault = f"shock.kurtosis: no density has kurtosis {kurtosis:g} with skewness {skewness:g}."
        raise SpecError(f"{fault} It must exceed 1 + skewness²; if this is excess kurtosis, add 3.")
    if abs(skewness) < _MOMENT_TOLERANCE and abs(kurtosis - 3) < _MOMENT_TOLERANCE:
        return NORMAL
    tilts = [skewness, *_TILTS] if kurtosis < _MAX_KURTOSIS else []
    pairs = (pair for tilt in tilts for pair in _candidates(tilt, skewness, kurtosis))
    allowed = _MOMENT_TOLERANCE * kurtosis
    found = [m for m in pairs if math.hypot(m.skewness - skewness, m.kurtosis - kurtosis) < allowed]
    if not found:
        raise SpecError(
            f"shock.kurtosis: no pair of normals was found with kurtosis {kurtosis:g} and skewness "
            f"{skewness:g}. Use milder values, or give the components as `mixture`."
        )
    return max(found, key=lambda mixture: mixture.weights.prod() * mixture.sigmas.min() ** 2)


def _candidates(s: float, skewness: float, kurtosis: float) -> Iterator[Mixture]:
    """Yields the mixtures N(a M, 1 − a² + b M) that may have this skewness and kurtosis.

    M takes two values, with mean 0, variance 1 and skewness s. The mixture's skewness is
    a³ s + 3 a b, and its kurtosis is 3 + a⁴ (s² − 2) + 6 a² b s + 3 b². Eliminating b leaves a
    polynomial of degree 6 in a.
    """
    root = math.sqrt(s * s + 4)
    points, weights = np.array([s - root, s + root]) / 2, np.array([root + s, root - s]) / root / 2
    terms = [-2 - 2 * s * s / 3, 0, 0, 4 * s * skewness / 3, 3 - kurtosis, 0, skewness**2 / 3]
    roots = np.roots(terms)
    pairs = [(a, (skewness - a**3 * s) / (3 * a)) for a in roots.real[roots.imag == 0] if a > 0]
    if kurtosis > 3:  # the symmetric pair, lost in dividing by a
        pairs.append((0.0, math.sqrt(kurtosis / 3 - 1)))
    for a, b in pairs:
        if a < 1 and abs(b) < kurtosis and (variances := 1 - a * a + b * points).min() > 0:
            yield Mixture(weights, a * points, np.sqrt(variances))
