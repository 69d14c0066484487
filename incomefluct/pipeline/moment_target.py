"""Moments to order: refines the chain, the grid and the range until `accuracy.moments` is met."""

from collections.abc import Callable
from typing import Any

import numpy as np

from incomefluct.errors import SolveError, SpecError, Unattainable
from incomefluct.notices import announce
from incomefluct.pipeline.chain_error import finer_settings
from incomefluct.pipeline.moment_errors import MomentErrors
from incomefluct.planning.approximation_choice import finer_grid
from incomefluct.planning.economy import Economy
from incomefluct.planning.plan import Plan, make_plan

_ROUNDS = 8
_MOST_STATES = 300
_MOST_POINTS = 1_000_000  # nodes times states


def meet_moment_target(
    opening: Plan, errors: MomentErrors, solve: Callable[[Plan], MomentErrors]
) -> MomentErrors:
    """Returns the errors of the first run in which every moment is within the target."""
    target, economy, best = float(opening.accuracy.moments or 0), opening.economy, (np.inf, "")
    try:
        for _ in range(_ROUNDS):
            _require_chain_error(errors)
            best = min(best, worst := errors.largest(errors.total))
            if worst[0] <= target:
                return errors
            announce(f"Refining: {worst[1]} may be {worst[0]:.2%} off")
            economy = _finer_economy(economy, errors, target)
            errors = solve(_plan_within_limits(economy, errors))
            if not errors.run.distributions:
                raise Unattainable("The finer problem has no stationary distribution.")
        reason = f"The {_limit(errors)} limits it, and refining it gains too little."
    except Unattainable as error:
        reason = str(error)
    except (SolveError, SpecError) as error:
        reason = f"The finer problem was not solved. {error}"
    reached = f": the largest error came down to {best[0]:.2g}, in {best[1]}" if best[1] else ""
    raise Unattainable(f"accuracy.moments {target:g} was missed{reached}. {reason}")


def _require_chain_error(errors: MomentErrors) -> None:
    if errors.chain is not None and np.isnan(errors.chain["mean_mpc",]):
        raise Unattainable(
            "The chain limits it: the model was not solved under a wider one, as when the debt "
            "limit cannot be repaid at its lowest income. Tighten the limit, or type the chain in."
        )


def _finer_economy(economy: Economy, errors: MomentErrors, target: float) -> Economy:
    """Returns the economy with a finer chain or grid, whichever takes up over half the target."""
    tables: dict[str, Any] = {}
    if errors.largest(errors.chain)[0] > target / 2:
        tables["shock"] = finer_settings(errors.run)
    if errors.largest(errors.grid)[0] > target / 2:
        if errors.range_shift > max(errors.policy_shift, target * errors.spread / 4):
            raise Unattainable("The range limits it. Raise approximation.max, or leave it out.")
        tables["approximation"] = finer_grid(economy, errors.run.plan.approximation)
    return economy.revised(**tables)


def _plan_within_limits(economy: Economy, errors: MomentErrors) -> Plan:
    states, nodes = (plan := make_plan(economy)).problem.domain.shape
    if states > _MOST_STATES or states * nodes > _MOST_POINTS:
        raise Unattainable(
            f"The {_limit(errors)} limits it: it would take {states:,} states and {nodes:,} nodes."
        )
    return plan


def _limit(errors: MomentErrors) -> str:
    return "chain" if errors.largest(errors.chain) > errors.largest(errors.grid) else "grid"
