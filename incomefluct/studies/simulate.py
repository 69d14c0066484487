"""Simulates a saved run: its paths, their moments, and impulse responses."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from incomefluct.analysis.cycles import cycle_moments, impulse_responses
from incomefluct.analysis.distribution import (
    Distribution,
    chains_of,
    distribution_of,
    fitted_grid,
    has_distribution,
)
from incomefluct.analysis.sampling import Sampler
from incomefluct.analysis.simulation import Panel, burn_in_periods, simulate, simulate_life
from incomefluct.arrays import Floats
from incomefluct.core import Policy, Problem
from incomefluct.errors import SolveError, SpecError
from incomefluct.models.steady_state import steady_state
from incomefluct.notices import Notice
from incomefluct.planning.economy import Economy, completed_shocks
from incomefluct.solution import Solution
from incomefluct.spec.settings import SimulationSettings, Spec
from incomefluct.spec.tables import ignored, read_table
from incomefluct.storage.run_tables import shock_columns
from incomefluct.storage.simulation_files import Simulation
from incomefluct.storage.stored_policy import restore_policies, stored_spec

_PERIODS, _AGENTS = 10_000, 1000  # by default one long path, or with a horizon many agents
_RESPONSE_PERIODS = 41  # the impact, and 40 periods after it
_START_NODES = 1500  # of the distribution from which first states are drawn
_MOST_SMOOTHING = 1e12  # the largest lambda of the Hodrick-Prescott filter that is accepted
_INFINITE_HORIZON_FLAGS = {"periods": "--periods", "burn_in": "--burn-in"}


def simulate_run(solution: Solution, given: dict[str, Any], smoothing: float | None) -> Simulation:
    """Returns the paths, moments and impulse responses of a solved run.

    `given` holds keys of `[simulation]`, which override those of the run's spec. `smoothing` is the
    lambda of the Hodrick-Prescott filter, if the moments are to be filtered.
    """
    if smoothing is not None and not 0 <= smoothing <= _MOST_SMOOTHING:
        raise SpecError(f"--hp: must be from 0 to {_MOST_SMOOTHING:g}, as 1600, not {smoothing}.")
    given = {key: value for key, value in given.items() if value is not None}
    policies, spec = restore_policies(solution.arrays), stored_spec(solution.arrays)
    horizon = spec.model.horizon
    usual = {"periods": _PERIODS, "agents": _AGENTS if horizon else 1, "seed": 0}
    keys = usual | spec.simulation.given() | given
    settings = read_table(keys, SimulationSettings, "simulation")
    problems = list(_problems(spec, policies, settings))
    if horizon:
        ages = list(map(_series, simulate_life(problems, policies, keys["agents"]), policies))
        series = {name: np.hstack([age[name] for age in ages]) for name in ages[0]}
    else:
        initial = _stationary(problems[0], policies[0], spec.approximation.distribution)
        keys["burn_in"] = burn_in_periods(problems[0], initial)
        panel = simulate(problems[0], policies[0], keys["periods"], keys["agents"], initial)
        series = _series(panel, policies[0])
    _check_finite(series)
    notices = list(_notices(series["state"], policies))
    for key, flag in _INFINITE_HORIZON_FLAGS.items():
        if horizon and key in given:
            notices.append(ignored(flag, "a model with a horizon"))
            del keys[key]
    report = {
        "checksum": solution.report["checksum"],
        "simulation": keys | {"periods": series["state"].shape[1], "hp": smoothing},
        "moments": list(cycle_moments(series, smoothing)),
        "warnings": [notice._asdict() for notice in notices],
    }
    return Simulation(series, {} if horizon else _responses(problems[0], policies[0]), report)


def _problems(spec: Spec, policies: list[Policy], keys: SimulationSettings) -> Iterator[Problem]:
    """Yields each period's problem, rebuilt from the stored spec and policies."""
    model = policies[0].model
    shocks = completed_shocks(spec.shock, len(model.declaration.file.shocks), spec.model.horizon)
    steady = steady_state(model, Economy(spec, (model,), shocks, ()).mean_shock)
    for period, policy in enumerate(policies):
        yield Problem(policy.model, shocks[period % len(shocks)], policy.domain, steady, keys)


def _stationary(problem: Problem, policy: Policy, grid: str | None) -> Distribution | None:
    """Returns the stationary distribution, or None if there is none.

    It is computed again, since the stored one is on fewer nodes.
    """
    if not has_distribution(problem, is_life=False):
        return None
    sampler, chains = Sampler([policy], is_life=False), chains_of([problem])
    found = distribution_of(problem, sampler, chains)
    if not found or grid == "nodes":
        return found
    finer = fitted_grid(found, sampler, _START_NODES)
    return distribution_of(problem, sampler, chains, finer, found) or found


def _series(panel: Panel, policy: Policy) -> dict[str, Floats]:
    """Returns the state, the shock and each outcome along the paths, each (agents, periods)."""
    z = policy.domain.grid.shocks(panel.shocks.vectors)
    series = {"state": panel.states, **shock_columns(z), **panel.outcomes(policy)}
    # Worked out again, the next state could differ in its last digit from the one that was taken.
    series["next_state"] = np.hstack([panel.states[:, 1:], series["next_state"][:, -1:]])
    return series


@np.errstate(all="ignore")
def _responses(problem: Problem, policy: Policy) -> dict[str, Floats]:
    """Returns each variable's impulse response, in its own units and as a percentage."""
    pairs = impulse_responses(problem, policy, _RESPONSE_PERIODS)
    if not pairs:
        return {}
    sides = [[_series(pair[side], policy) for pair in pairs] for side in (0, 1)]
    columns = {}
    for name in sides[0][0]:
        shocked, baseline = (np.array([each[name].mean(0) for each in side]) for side in sides)
        columns[name] = shocked - baseline
        if not name.startswith("shock") and np.all(baseline > 0):
            columns[f"{name}[%]"] = 100 * (shocked / baseline - 1)
    return columns


def _check_finite(series: dict[str, Floats]) -> None:
    """Raises `SolveError` unless the state and consumption are finite along every path."""
    lost = ~(np.isfinite(series["state"]) & np.isfinite(series["consumption"]))
    if not lost.any():
        return
    period = lost.any(axis=0).argmax()
    raise SolveError(
        f"{lost.any(axis=1).sum():,} of {len(lost):,} simulated paths are not finite, the first "
        f"from period {period:,}: the state grows without limit, or reaches a point with no "
        "feasible choice. Use fewer --periods and a shorter --burn-in, or solve on a wider range."
    )


def _notices(states: Floats, policies: list[Policy]) -> Iterator[Notice]:
    """Yields a warning if any simulated state lies outside the range that was solved for."""
    if policies[0].model.structure.homogeneous:
        return
    low, high = min(p.domain.space.low for p in policies), policies[0].domain.space.high
    if (share := np.mean(~((low <= states) & (states <= high)))) > 0:
        yield Notice(
            "simulation_leaves_range",
            f"A share {share:.2g} of the simulated states lie outside [{low:.6g}, {high:.6g}], "
            "where the policy is only extrapolated. Solve again on a wider range.",
        )
