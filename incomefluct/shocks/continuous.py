"""A shock that stays continuous, with a quadrature rule for its innovation."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from incomefluct.arrays import Floats
from incomefluct.errors import SolveError, SpecError
from incomefluct.notices import Notice
from incomefluct.shocks.fidelity import SD_TOLERANCE
from incomefluct.shocks.frame import triangular_factor
from incomefluct.shocks.intervals import Rule
from incomefluct.shocks.moments import linear_moments, point_cumulants
from incomefluct.shocks.process import Process
from incomefluct.shocks.quadrature import MAX_GAUSSIAN, MAX_NODES, Quadrature
from incomefluct.spec.shock import ShockSettings

MAX_ADAPTED = 20_000  # nodes in all, at which refining stops, since each costs time in a solve
# Impulse responses are summed until they fall to the first, and the second bounds their memory.
_NEGLIGIBLE_RESPONSE, _MAX_LAGS = 1e-8, 2**22
_SD_TOLERANCE = SD_TOLERANCE / 10  # stricter than a chain's, as no grid limits a rule's accuracy


@dataclass(frozen=True)
class Continuous:
    """A process whose expectations are E[f(x') | x] ≈ Σ_j weights_j f(successors(x)_j), j ≤ q."""

    process: Process
    quadrature: Quadrature
    tolerance: float | None = None
    notices: tuple[Notice, ...] = ()

    @property
    def loadings(self) -> Floats:
        """Returns the matrix (s, d) that takes the process to the model's shocks."""
        return self.process.loadings

    @property
    def mean(self) -> Floats:
        """Returns the unconditional mean (d,) of the process."""
        return self.process.mean

    @property
    def covariance(self) -> Floats:
        """Returns the unconditional covariance (d, d) of the process."""
        return self.process.covariance

    @property
    def weights(self) -> Floats:
        """Returns the quadrature weights (q,), which sum to 1."""
        return self._innovations.weights

    @property
    def error_weights(self) -> Floats | None:
        """Returns w such that |w @ f| estimates the error of weights @ f, or None if not nested."""
        _, weights, embedded = self._innovations
        return None if embedded is None else weights - embedded

    def successors(self, nodes: Floats) -> Floats:
        """Returns next period's values (m, q, d) from each of `nodes` (m, d)."""
        expected = self.mean + (nodes - self.mean) @ self.process.matrix.T
        return expected[..., None, :] + self._innovations.nodes

    def adapted(self, integrand: Callable[["Continuous"], Floats]) -> "Continuous":
        """Returns the shock with its rule refined until the integrands meet the tolerance.

        `integrand` gives p positive integrands at a rule's nodes, as (p, q). The result is `self`
        if there is no tolerance, it is met, or refining has already given up.
        """
        current = self
        while self.tolerance and current._can_adapt():
            error, panels = current._errors(integrand(current))
            if error <= self.tolerance:
                break
            finer = current.quadrature.refined(panels)
            if finer.size * len(self.process.shape.weights) > MAX_ADAPTED:
                return replace(current, notices=(*self.notices, current._tolerance_notice(error)))
            current = replace(current, quadrature=finer)
        return current

    def summary(self) -> dict[str, Any]:
        """Returns the report's description of the process and of its quadrature rule."""
        rule = {"quadrature": self.quadrature.name, "quadrature_nodes": self.quadrature.count}
        return self.process.summary() | {"discretizer": "none"} | rule

    def moments(self) -> dict[str, Any]:
        """Returns the moments that the rule implies, under `chain`, beside the process's own."""
        points, matrix = self._innovations.nodes, self.process.matrix
        drift = np.linalg.solve(np.eye(len(matrix)) - matrix, self.weights @ points)
        cumulants = point_cumulants(points, self.weights)
        own = linear_moments(matrix, self.loadings, self.mean + drift, cumulants)
        vector, true = self.process.kind != "ar1", self.process.moments()
        return {"chain": own.plain(vector=vector), "process": true.plain(vector=vector)}

    @cached_property
    def _innovations(self) -> Rule:
        """Returns the rule for the innovation, with nodes (q, d).

        A mixture takes the whole rule once for each component.
        """
        nodes, weights, embedded = self.quadrature.rule()
        shape = self.process.shape
        points = shape.means[:, None, None] + shape.sigmas[:, None, None] * nodes
        lower = None if embedded is None else np.outer(shape.weights, embedded).ravel()
        innovations = np.concatenate(points) @ _impacts(self.process)
        return Rule(innovations, np.outer(shape.weights, weights).ravel(), lower)

    def _can_adapt(self) -> bool:
        """Returns whether the rule can estimate its error, and refining has not yet given up."""
        gave_up = any(notice.code == "quadrature_tolerance_unmet" for notice in self.notices)
        return self.error_weights is not None and not gave_up

    def _errors(self, values: Floats) -> tuple[float, Floats]:
        """Returns the worst relative error among the integrands, and the worst in each panel."""
        if not np.isfinite(values).all():
            raise SolveError(
                "The quadrature rule cannot be adapted: the integrand is not finite at its outer "
                "nodes. Widen the grid on the shock, or use `gauss_hermite`."
            )
        shares = self.process.shape.weights
        scale = np.maximum(np.abs(values) @ self.weights, np.finfo(float).tiny)
        gaps = (values - (values @ self.weights)[:, None]) / scale[:, None]
        errors = self.quadrature.errors(gaps.reshape(-1, self.quadrature.size))
        errors = shares @ errors.reshape(len(values), len(shares), -1)
        total = np.maximum(errors.sum(axis=1), np.abs(gaps @ np.asarray(self.error_weights)))
        return total.max(initial=0), errors.max(axis=0, initial=0)

    def _tolerance_notice(self, error: float) -> Notice:
        """Returns the warning that refining stopped with this error, above the tolerance."""
        return Notice(
            "quadrature_tolerance_unmet",
            f"With {len(self.weights):,} nodes the quadrature's estimated error is {error:.2g}, "
            f"above `shock.quadrature_tolerance` = {self.tolerance:g}. Refining stops at "
            f"{MAX_ADAPTED:,} nodes: raise the tolerance.",
        )


def continuous_shock(process: Process, settings: ShockSettings) -> Continuous:
    """Returns the process with the quadrature rule that the settings name, and its warnings."""
    name, asked = str(settings.quadrature), settings.quadrature_nodes or 1
    directions = len(_impacts(process))
    rule = Quadrature(name, asked, directions, settings.sequence, settings.seed or 0).admissible()
    _check_size(rule, len(process.shape.weights))
    if settings.normalize:
        process = process.shifted(process.shift(-_log_mean_level(process)))
    notices = [*process.notices, *_sd_notices(rule)]
    if rule.count != asked:
        message = f"`{name}` cannot have {asked} nodes, so it uses the next count, {rule.count}."
        notices.append(Notice("quadrature_nodes_raised", message))
    return Continuous(process, rule, settings.quadrature_tolerance, tuple(notices))


def _impacts(process: Process) -> Floats:
    """Returns the effect (k, d) on x of each of k independent standard innovations."""
    factor, sds = triangular_factor(process.innovation)
    return (factor * sds).T[sds > 0]


def _check_size(rule: Quadrature, components: int) -> None:
    """Raises if the rule has too many nodes, in a direction or over a mixture's `components`."""
    if rule.count > (limit := MAX_GAUSSIAN.get(rule.name, MAX_NODES)):
        fault = f"`{rule.name}` takes at most {limit:,}, and would have {rule.count:,}."
        raise SpecError(f"shock.quadrature_nodes: {fault} Use fewer.")
    if rule.size * components > MAX_NODES:
        raise SpecError(
            f"shock.quadrature_nodes: over all directions and components the rule would have "
            f"{rule.size * components:,} nodes, and the limit is {MAX_NODES:,}. Use fewer, or "
            '`quadrature = "quasi_monte_carlo"`.'
        )


def _sd_notices(quadrature: Quadrature) -> list[Notice]:
    """Returns a warning if the rule misstates the innovation's standard deviation."""
    if quadrature.sequence:
        return []
    nodes, weights, _ = replace(quadrature, directions=1).rule()
    ratio = np.sqrt(weights @ nodes[:, 0] ** 2)
    if abs(ratio - 1) <= _SD_TOLERANCE:
        return []
    message = (
        f"With {quadrature.count} nodes, `{quadrature.name}` gives the innovation {ratio:.4g} "
        "times its standard deviation. Raise `shock.quadrature_nodes`."
    )
    return [Notice("quadrature_misstates_sd", message)]


def _log_mean_level(process: Process) -> Floats:
    """Returns log E exp(z) for each shock.

    That is its mean, plus Σ_j log E exp(ψ_j e) over its impulse responses ψ.
    """
    mean = process.loadings @ process.mean
    if process.shape.is_normal:
        return mean + np.diag(process.loadings @ process.covariance @ process.loadings.T) / 2
    responses, power = _impacts(process), process.matrix
    while np.abs(power).max() > _NEGLIGIBLE_RESPONSE:
        if responses.size > _MAX_LAGS:
            fault = "the mixture's process is too close to a unit root to sum its mean level."
            raise SpecError(f"shock.normalize: {fault} Give `mean` instead.")
        responses, power = np.vstack([responses, responses @ power.T]), power @ power
    return mean + process.shape.log_mean_exp(responses[:, 0]).sum()
