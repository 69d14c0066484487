"""Business-cycle moments of simulated series, and impulse responses."""

from collections.abc import Iterator, Mapping

import numpy as np

from incomefluct.analysis.distribution import initial_state
from incomefluct.analysis.simulation import Panel, forgetting_periods
from incomefluct.arrays import Floats
from incomefluct.core import Policy, Problem
from incomefluct.core.paths import ShockPaths, draw_shocks, state_path
from incomefluct.shocks import Chain
from incomefluct.shocks.frame import triangular_factor
from incomefluct.shocks.process import Process

Series = Mapping[str, Floats]  # each (agents, periods)

_CHAIN_SAMPLES = 2000  # paths over which a chain's response is averaged, since it is random
_MOST_BURN_INS, _AT_REST = 100, 1e-9  # run until the state moves by this share of itself in one
_CONSTANT = 1e-12  # a series with a smaller standard deviation moves only by rounding


@np.errstate(all="ignore")
def cycle_moments(series: Series, smoothing: float | None) -> Iterator[dict[str, str | float]]:
    """Yields the moments of each series and of its cycle.

    A cycle is a positive series' log, or any other's level, less its mean or its HP trend.
    """
    logged = {name: bool(np.all(values > 0)) for name, values in series.items()}
    cycles = {n: _cycle(np.log(v) if logged[n] else v, smoothing) for n, v in series.items()}
    reference = "output" if "output" in series else "consumption"
    for name, cycle in cycles.items():
        yield {
            "variable": name,
            "mean": float(series[name].mean()),
            "sd": float(series[name].std()),
            "cycle": "log" if logged[name] else "level",
            "cycle_sd": float(cycle.std()),
            "autocorrelation": _correlation(cycle[:, 1:], cycle[:, :-1]),
            f"correlation_with_{reference}": _correlation(cycle, cycles[reference]),
        }


def impulse_responses(problem: Problem, policy: Policy, periods: int) -> list[tuple[Panel, Panel]]:
    """Returns, for each independent innovation, paths with and without an impulse in period 0.

    They start where the economy comes to rest if the shock stays at its mean.
    """
    shock = problem.shock
    if (process := shock.process) and policy.shock_axes:
        baseline = _without_innovations(process, np.zeros(len(process.mean)), periods)
        factor, sds = triangular_factor(process.innovation)
        shocked = [_without_innovations(process, gap, periods) for gap in (factor * sds).T[sds > 0]]
    elif isinstance(shock, Chain) and len(shock.stationary) > 1:
        baseline, *shocked = _one_state_up(shock, periods, problem.simulation.seed or 0)
    else:
        return []
    start = np.array([initial_state(problem)])
    if not policy.model.structure.homogeneous:
        start = _rest_point(policy, baseline, start)

    def followed(paths: ShockPaths) -> Panel:
        return Panel(state_path(policy, paths, start)[:, :-1], paths)

    return [(followed(paths), followed(baseline)) for paths in shocked]


def _rest_point(policy: Policy, baseline: ShockPaths, start: Floats) -> Floats:
    """Returns where the state comes to rest if the shock stays as `baseline` starts."""
    first = np.zeros(forgetting_periods(0.0), int)  # the first period, repeated for a burn-in
    still = ShockPaths._make(None if part is None else part[:1, first] for part in baseline)
    for _ in range(_MOST_BURN_INS):
        path = state_path(policy, still, start)
        start = path[:, -1]
        if not np.ptp(path) > _AT_REST * abs(start[0]) or not start[0] <= policy.domain.space.high:
            break
    return start


def _without_innovations(process: Process, gap: Floats, periods: int) -> ShockPaths:
    """Returns the path on which the process decays to its mean, from `gap` away."""
    gaps = [np.linalg.matrix_power(process.matrix, t) @ gap for t in range(periods)]
    return ShockPaths(process.mean + np.array([gaps]), None)


def _one_state_up(chain: Chain, periods: int, seed: int) -> list[ShockPaths]:
    """Returns paths from the chain's median state, and from the next with the same draws.

    That stands in for an impulse, since a chain given by its matrix has no innovation.
    """
    order = np.argsort(chain.grid.nodes[:, 0], kind="stable")
    median = min(int(np.searchsorted(chain.stationary[order].cumsum(), 0.5)), len(order) - 2)
    return [
        draw_shocks(chain, periods, _CHAIN_SAMPLES, np.random.default_rng(seed), order[[place]])
        for place in (median, median + 1)
    ]


def _cycle(values: Floats, smoothing: float | None) -> Floats:
    """Returns the series less their Hodrick-Prescott trend, or without `smoothing` their mean."""
    periods = values.shape[1]
    if smoothing is None or periods < 3:
        return values - values.mean()
    from scipy.sparse import csc_matrix, diags, identity, linalg

    D2 = diags([1.0, -2.0, 1.0], [0, 1, 2], shape=(periods - 2, periods))  # second differences
    trend = linalg.splu(csc_matrix(identity(periods) + smoothing * D2.T @ D2))
    return values - trend.solve(values.T).T


def _correlation(a: Floats, b: Floats) -> float:
    """Returns the correlation, or NaN if either series moves only by rounding."""
    if not a.size or not min(a.std(), b.std()) > _CONSTANT:
        return np.nan
    return float(np.mean((a - a.mean()) * (b - b.mean())) / (a.std() * b.std()))
