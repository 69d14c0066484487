"""Gathers a run's arrays, which are stored as `solution.npz`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from msgspec.structs import replace

from incomefluct.approximation.hermite import Hermite
from incomefluct.arrays import Floats
from incomefluct.core import Policy, Problem
from incomefluct.core.policy import VALUE_SLOPES
from incomefluct.numerics.broadcasting import once_each
from incomefluct.pipeline.run import Run
from incomefluct.planning.request import Request
from incomefluct.shocks import Chain
from incomefluct.spec.document import write_spec
from incomefluct.storage.run_folder import MODEL_FILE, text_to_array
from incomefluct.storage.stored_policy import FITTED, store_setting


def gather_arrays(request: Request, run: Run) -> dict[str, Any]:
    """Returns the run's arrays by name. Those that start with `_` are for reading it back."""
    spec, errors = run.plan.record, run.errors
    source = {"name": request.model_path.stem} if spec.model.name else {"file": MODEL_FILE}
    states, columns = run.stored_nodes, _outcomes(run)
    if values := _values(run):
        moved = [_moved(*each, states) for each in zip(values, run.policies, strict=True)]
        columns["value"] = np.array(moved) if run.is_life else moved[0]
    if run.distribution:
        columns["distribution"] = run.stored_mass

    ages = len(run.plan.economy.shocks) > 1
    return {
        "state": states,
        **_joined([_shock(problem) for problem in run.problems[: None if ages else 1]], ages),
        **_policies(run),
        **columns,
        "_columns": text_to_array(" ".join(columns)),
        "_spec": text_to_array(write_spec(replace(spec, model=replace(spec.model, **source)))),
        "_model": text_to_array(request.declaration.text),
        "_distances": np.array(run.distances),
        "_test_state": errors.states,
        "_test_shock": errors.shocks.copy(),
        "_test_error": errors.error,
        "_test_constrained": errors.constrained,
        "_test_outside": errors.outside,
    }


def _policies(run: Run) -> dict[str, Floats]:
    """Returns the method's own arrays, and those from which the policies can be restored."""
    policies, is_in_logs = run.policies, run.policy.domain.log_shift is not None
    settings = once_each(store_setting, [p.model for p in policies], [p.domain for p in policies])
    own = _joined([policy.arrays for policy in policies], run.is_life)
    stored = own | _joined(settings, run.is_life)
    if run.is_life and not is_in_logs:  # the table has stacked them already
        return stored | {FITTED: run.sampler.table.desired}
    return stored | _joined([{FITTED: policy.fitted} for policy in policies], run.is_life)


def _joined(periods: Sequence[Mapping[str, Floats]], stacked: bool) -> dict[str, Floats]:
    """Returns the arrays that all periods have, `stacked` by period, or else the first's."""
    if not stacked:  # as copies, since a later solve may share the chain
        return {name: np.array(values, order="C", ndmin=1) for name, values in periods[0].items()}
    shared = [name for name in periods[0] if all(name in period for period in periods)]
    return {name: np.array([period[name] for period in periods]) for name in shared}


def _shock(problem: Problem) -> dict[str, Floats]:
    """Returns the shock's nodes, and a chain's transition matrix."""
    nodes = problem.domain.grid.nodes
    chain = {"transition": problem.shock.transition} if isinstance(problem.shock, Chain) else {}
    return {"shock": nodes[:, 0] if nodes.shape[1] == 1 else nodes} | chain


def _outcomes(run: Run) -> dict[str, Floats]:
    """Returns each outcome at the shock's nodes and the stored ones of the state."""
    table, states = run.sampler.table, run.stored_nodes
    if table.nodes.shape[-1] == len(states) and np.all(table.nodes == states):
        return {name: np.ascontiguousarray(values) for name, values in table.outcomes.items()}
    outcomes = [
        each.model.outcomes_of(states, each.desired_at(states), each.domain.shocks)
        for each in run.policies
    ]
    return _joined(outcomes, run.is_life)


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
