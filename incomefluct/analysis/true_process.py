"""Euler errors against the process that was stated, not the chain or the rule that stood for it.

A policy can be exact on a poor chain. Only this error can tell one discretizer from another.
"""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from incomefluct.analysis.euler_errors import choices_of, free_errors, log10_summary, points_between
from incomefluct.arrays import Floats
from incomefluct.core import Policy, Problem
from incomefluct.core.euler import envelope
from incomefluct.shocks import Continuous
from incomefluct.shocks.continuous import continuous_shock
from incomefluct.shocks.process import Process
from incomefluct.spec.shock import ShockSettings

_SHOCK_POINTS, _STATE_POINTS, _PERIODS = 11, 100, 5  # a small sample, as each point takes a rule
_RULE_NODES = {1: 31, 2: 9, 3: 5}  # per direction, by their number: fewer as they multiply; else 2


def continuous_errors(
    problems: Sequence[Problem], policies: Sequence[Policy], x: Floats | None = None
) -> dict[str, float] | None:
    """Returns log10 of the mean and the largest error, at states `x` or between the nodes.

    Returns None if no process was stated, or the policy cannot be read between the shock's nodes.
    """
    process, policy = problems[0].shock.process, policies[0]
    if process is None or (process.innovation.any() and not policy.shock_axes):
        return None
    if len(policies) == 1 and policy.model.floor > -np.inf:  # a last period has no Euler equation
        return None
    rule, vectors = _accurate_rule(process), _likely_values(process)
    errors = []
    for t in np.unique(np.linspace(0, max(len(policies) - 2, 0), _PERIODS).round().astype(int)):
        states = points_between(policies[t].domain.space, _STATE_POINTS) if x is None else x
        states = states[:: max(len(states) // (2 * _STATE_POINTS), 1)]
        tomorrow = policies[(t + 1) % len(policies)]
        errors += [_errors(policies[t], tomorrow, rule, states, z) for z in vectors]
    return log10_summary(np.concatenate(errors))


def _errors(policy: Policy, tomorrow: Policy, rule: Continuous, x: Floats, z: Floats) -> Floats:
    """Returns the errors at states x and one value z (d,) of the shock, where no bound binds."""
    shocks, successors = policy.domain.grid.shocks, rule.successors(z[None])[0]
    today = choices_of(policy, x, policy.desired_between(x, np.tile(z, (len(x), 1))), shocks(z))
    x_next, vectors = np.repeat(today.next_state, len(successors)), np.tile(successors, (len(x), 1))
    y = tomorrow.desired_between(x_next, vectors)
    values = envelope(tomorrow.model, x_next, y, shocks(vectors), repair=True).value
    W = policy.model.discount * values.reshape(len(x), -1) @ rule.weights
    return free_errors(policy, x, today, W)


def _accurate_rule(process: Process) -> Continuous:
    """Returns the process with a Gauss-Hermite rule fine enough to stand for the true integral."""
    directions = max(int(np.linalg.matrix_rank(process.innovation)), 1)
    nodes = _RULE_NODES.get(directions, 2)
    settings = ShockSettings(quadrature="gauss_hermite", quadrature_nodes=nodes)
    return continuous_shock(process, settings)


def _likely_values(process: Process) -> Floats:
    """Returns even quantiles of a normal with the process's moments, shuffled per direction."""
    quantiles = [NormalDist().inv_cdf((i + 0.5) / _SHOCK_POINTS) for i in range(_SHOCK_POINTS)]
    variances, axes = np.linalg.eigh(process.covariance)
    design = np.random.default_rng(0).permuted(np.tile(quantiles, (len(axes), 1)), axis=1).T
    return process.mean + design * np.sqrt(np.maximum(variances, 0)) @ axes.T
