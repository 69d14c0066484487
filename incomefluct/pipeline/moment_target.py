"""Refines the chain and the grid until every moment's error is within `accuracy.moments`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from incomefluct.errors import SolveError, SpecError, Unattainable
from incomefluct.notices import announce
from incomefluct.pipeline.chain_error import finer_settings
from incomefluct.pipeline.grid_error import range_shift
from incomefluct.pipeline.moment_errors import MomentErrors, largest
from incomefluct.planning.approximation_choice import finer_grid
from incomefluct.planning.economy import Economy
from incomefluct.planning.plan import Plan, make_plan

_ROUNDS = 8  # of refinement, each of which may double the nodes
_MOST_STATES, _MOST_POINTS = 300, 1_000_000  # of the chain, and times the nodes: to bound the time
_RANGE_SHARE = 0.25  # of the target: if the range takes more, and more than the policy, it limits


def meet_moment_target(
    first: Plan, errors: MomentErrors, solve: Callable[[Plan], MomentErrors]
) -> MomentErrors:
    """Returns the errors of the first run in which every moment is within the target."""
    target, economy, best = float(first.accuracy.moments or 0), first.economy, (np.inf, "")
    try:
        for _ in range(_ROUNDS):
            _require_chain_error(errors)
            best = min(best, worst := largest(errors.total))
            if worst[0] <= target:
                return errors
            announce(f"Refining: {worst[1]} may be {worst[0]:.2%} off")
            economy = _finer_economy(economy, errors, target)
            errors = solve(_plan_within_limits(economy, errors))
            if not errors.run.distribution:
                raise Unattainable("The finer problem has no stationary distribution.")
        reason = f"The {_limit(errors)} limits it, and refining it gains too little."
    except Unattainable as error:
        reason = str(error)
    except (SolveError, SpecError) as error:
        reason = f"The finer problem was not solved. {error}"
    reached = f": the largest error came down to {best[0]:.2g}, in {best[1]}" if best[1] else ""
    raise Unattainable(f"accuracy.moments {target:g} was missed{reached}. {reason}")


def _require_chain_error(errors: MomentErrors) -> None:
    """Raises if the chain has an error that could not be measured."""
    if errors.chain and np.isnan(errors.chain["mean_mpc",]):
        raise Unattainable(
            "The chain limits it: the model was not solved under a wider one, as when the debt "
            "limit cannot be repaid at its lowest income. Tighten the limit, or type the chain in."
        )


def _finer_economy(economy: Economy, errors: MomentErrors, target: float) -> Economy:
    """Returns the economy with a finer chain or grid, whichever takes up over half the target."""
    tables: dict[str, Any] = {}
    if largest(errors.chain)[0] > target / 2:
        tables["shock"] = finer_settings(errors.run)
    if largest(errors.grid)[0] > target / 2:
        allowed = _RANGE_SHARE * target * errors.table.spread
        if range_shift(errors.run) > max(errors.policy_shift, allowed):
            raise Unattainable("The range limits it. Raise approximation.max, or leave it out.")
        tables["approximation"] = finer_grid(economy, errors.run.plan.approximation)
    return economy.revised(**tables)


def _plan_within_limits(economy: Economy, errors: MomentErrors) -> Plan:
    """Returns the economy's plan, or raises if it is too large to solve."""
    states, nodes = (plan := make_plan(economy)).problem.domain.shape
    if states > _MOST_STATES or states * nodes > _MOST_POINTS:
        size = f"{states:,} states and {nodes:,} nodes"
        raise Unattainable(f"The {_limit(errors)} limits it: it would take {size}.")
    return plan


def _limit(errors: MomentErrors) -> str:
    """Returns the name of the source of the largest error, `chain` or `grid`."""
    return "chain" if largest(errors.chain) > largest(errors.grid) else "grid"
