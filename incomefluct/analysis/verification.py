"""Decides whether a converged policy is a solution."""

import math
from typing import Any

import numpy as np

from incomefluct.analysis.deviation import Deviation
from incomefluct.analysis.euler_errors import EulerErrors
from incomefluct.core import Policy, Problem
from incomefluct.core.transversality import transversality_radius
from incomefluct.errors import SolveError

# As shares of a period's consumption: a mean Euler error that is no approximation at all, and a
# gain from another choice, beyond what the Euler errors account for, that refutes a policy.
_MEAN_ERROR_TO_FAIL, _GAIN_TO_FAIL = 0.25, 1e-3
_GAIN_PER_SQUARED_ERROR = 100  # a mistake of e loses about γ e² / (2 MPC); few models pass this


def verify(problem: Problem, policy: Policy, errors: EulerErrors) -> dict[str, Any]:
    """Raises unless the policy is feasible, meets transversality and nears the Euler equation."""
    _check_feasible(errors)
    radius = math.nan if policy.is_searched else transversality_radius(problem, policy)
    # A feasible policy that stays in a bounded range meets transversality whatever its slope.
    if errors.outside.any() and not radius < 1 and not policy.is_searched:
        raise SolveError(
            "The policy is a root of the Euler equation but not a solution: it breaks "
            f"transversality (radius {radius:.4f}, not below 1). Widen the range, or add nodes."
        )
    _check_size(errors, policy)
    return {"feasible": True, "transversality_bound": radius if radius < 1 else None}


def verify_life(policy: Policy, errors: EulerErrors) -> dict[str, Any]:
    """Raises unless the policy is feasible and nears the Euler equation."""
    _check_feasible(errors)
    _check_size(errors, policy)
    return {"feasible": True}


def verify_locally(policy: Policy, errors: EulerErrors) -> dict[str, Any]:
    """Raises unless a local policy nears the Euler equation in the region where it is valid.

    If the method names no region, its own stability test must do. Like `verify` and `verify_life`,
    it returns the findings for the report.
    """
    if policy.region and (inside := errors.within(*policy.region)).error.size:
        _check_size(inside, policy)
    return {"feasible": not errors.infeasible.any(), "region": policy.region}


def check_deviation(deviation: Deviation, policy: Policy, errors: EulerErrors) -> None:
    """Raises if another choice beats the policy by more than its grid's error can explain."""
    if policy.model.structure.proves_concavity and not policy.is_searched:
        return  # the Euler equation is then sufficient, so its errors have judged the policy
    if unexplained_gain(deviation, policy, errors) > _GAIN_TO_FAIL:
        finding = deviation.describe(policy)
        raise SolveError(f"The policy is not the best one: {finding}. {remedy_for(policy)}")


def remedy_for(policy: Policy) -> str:
    """Returns what to do about a policy that another choice beats."""
    if policy.is_searched or policy.model.structure.proves_concavity:
        return "Raise approximation.nodes."
    return 'The problem may not be concave: use `vfi` with search = "global", or name no method.'


def unexplained_gain(deviation: Deviation, policy: Policy, errors: EulerErrors) -> float:
    """Returns the one-step check's gain, less what the reported Euler errors would imply."""
    if policy.is_searched:
        return deviation.gain
    return deviation.gain - _GAIN_PER_SQUARED_ERROR * errors.counted.max(initial=0) ** 2


def _check_feasible(errors: EulerErrors) -> None:
    """Raises unless the policy is feasible at every test point."""
    if errors.infeasible.any():
        raise SolveError(
            f"The policy is not feasible at {errors.describe(errors.infeasible)}: today or "
            "tomorrow, it leaves nothing to consume. Try more nodes, another class or a new range."
        )


def _check_size(errors: EulerErrors, policy: Policy) -> None:
    """Raises if the mean Euler error is too large for the policy to count as a solution."""
    if policy.is_searched or policy.chooses_nodes:  # the one-step check judges it instead
        return
    if errors.counted.size and not (mean := np.mean(errors.counted)) < _MEAN_ERROR_TO_FAIL:
        raise SolveError(
            f"Between the nodes the mean Euler error is {mean:.2g}, so the policy is no solution "
            "there. Raise approximation.nodes, or try another class."
        )
