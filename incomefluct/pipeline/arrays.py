"""Gathers a run's arrays, which are stored as `solution.npz`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from msgspec.structs import replace

from incomefluct.approximation.hermite import Hermite
from incomefluct.arrays import Floats
from incomefluct.core import Policy, Problem
from incomefluct.core.policy import VALUE_SLOPES
from incomefluct.pipeline.run import Run
from incomefluct.planning.approximation_choice import state_nodes
from incomefluct.planning.request import Request
from incomefluct.shocks import Chain
from incomefluct.spec.document import write_spec
from incomefluct.storage.run_folder import MODEL_FILE, text_to_array
from incomefluct.storage.stored_policy import store_policy


def gather_arrays(request: Request, run: Run) -> dict[str, Any]:
    """Returns the run's arrays by name. Those that start with `_` are for reading it back."""
    spec, errors = run.plan.record, run.errors
    source = {"name": request.model_path.stem} if spec.model.name else {"file": MODEL_FILE}
    states = _stored_nodes(run)
    columns = [_outcomes(policy, states) for policy in run.policies]
    for period, values in enumerate(_values(run)):
        columns[period]["value"] = _moved(values, run.policies[period], states)
    for period, distribution in enumerate(run.distributions):
        columns[period]["distribution"] = distribution.on(run.policies[period].domain, states)

    ages = len(run.plan.economy.shocks) > 1
    return {
        "state": states,
        **_joined([_shock(problem) for problem in run.problems[: None if ages else 1]], ages),
        **_joined([{**p.arrays, **store_policy(p)} for p in run.policies], run.is_life),
        **_joined(columns, run.is_life),
        "_columns": text_to_array(" ".join(columns[0])),
        "_spec": text_to_array(write_spec(replace(spec, model=replace(spec.model, **source)))),
        "_model": text_to_array(request.declaration.text),
        "_distances": np.array(run.distances),
        "_test_state": errors.states,
        "_test_shock": errors.shocks,
        "_test_error": errors.error,
        "_test_constrained": errors.constrained,
        "_test_outside": errors.outside,
    }


def _stored_nodes(run: Run) -> Floats:
    """Returns the nodes of the results: the plan's, if a search or each period has its own."""
    if run.is_life:
        return state_nodes(run.plan.approximation)
    return (run.plan.problem if run.policy.is_searched else run.problem).nodes


def _joined(periods: Sequence[Mapping[str, Floats]], stacked: bool) -> dict[str, Floats]:
    """Returns the arrays that all periods have, `stacked` by period, or else the first's."""
    if not stacked:
        return dict(periods[0])
    shared = [name for name in periods[0] if all(name in period for period in periods)]
    return {name: np.stack([period[name] for period in periods]) for name in shared}


def _shock(problem: Problem) -> dict[str, Floats]:
    """Returns the shock's nodes, and a chain's transition matrix."""
    nodes = problem.domain.grid.nodes
    chain = {"transition": problem.shock.transition} if isinstance(problem.shock, Chain) else {}
    return {"shock": nodes[:, 0] if nodes.shape[1] == 1 else nodes} | chain


def _outcomes(policy: Policy, states: Floats) -> dict[str, Floats]:
    """Returns each of the policy's outcomes (m, n) at the shock's nodes and these states."""
    if np.array_equal(states, policy.domain.space.nodes):
        return dict(policy.outcomes_at_nodes())
    rows = [
        policy.outcomes(states, np.tile(vector, (len(states), 1)), np.array(index))
        for index, vector in enumerate(policy.domain.grid.nodes)
    ]
    return _joined(rows, stacked=True)


def _values(run: Run) -> list[Floats]:
    """Returns each period's value function, if the method found it or the spec asks for it."""
    if all("value" in policy.arrays for policy in run.policies):
        return [policy.arrays["value"] for policy in run.policies]
    if not run.plan.record.output.value:
        return []
    from incomefluct.core.value import life_values, policy_value

    if run.is_life:
        return life_values(run.problems, run.policies)
    return [policy_value(run.problem, run.policy)]


def _moved(values: Floats, policy: Policy, states: Floats) -> Floats:
    """Returns the values interpolated from the policy's nodes to `states`, and NaN below them."""
    nodes = policy.domain.space.nodes
    if np.array_equal(states, nodes):
        return values
    if policy.is_searched:
        V = Hermite(nodes, values, policy.arrays[VALUE_SLOPES])
        return np.where(states < nodes[0], np.nan, V.at(np.tile(states, (len(values), 1)))[0])
    return np.array([np.interp(states, nodes, row, left=np.nan) for row in values])
