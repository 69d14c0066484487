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

_CHAIN_SAMPLES = 2000
_MOST_WAITS = 100  # stretches of a burn-in's length, until the state rests


@np.errstate(all="ignore")
def cycle_moments(series: Series, smoothing: float | None) -> Iterator[dict[str, str | float]]:
    """A cycle is a positive series' log, or any other's level, less its mean or its HP trend."""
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
    """For each independent innovation: paths with an impulse in period 0, and the same without.

    They start where the economy comes to rest if the shock stays at its mean.
    """
    shock = problem.shock
    if shock.process and policy.shock_axes:
        calm = _without_innovations(shock.process, np.zeros(len(shock.process.mean)), periods)
        factor, sds = triangular_factor(shock.process.innovation)
        struck = [
            _without_innovations(shock.process, hit, periods) for hit in (factor * sds).T[sds > 0]
        ]
    elif isinstance(shock, Chain) and len(shock.stationary) > 1:
        calm, *struck = _one_state_up(shock, periods, problem.simulation.seed or 0)
    else:
        return []
    start = np.array([initial_state(problem)])
    if not policy.model.structure.homogeneous:
        start = _rest_point(policy, calm, start)

    def followed(paths: ShockPaths) -> Panel:
        return Panel(state_path(policy, paths, start)[:, :-1], paths)

    return [(followed(paths), followed(calm)) for paths in struck]


def _rest_point(policy: Policy, calm: ShockPaths, start: Floats) -> Floats:
    """Returns where the state comes to rest if the shock stays as `calm` starts."""
    length = forgetting_periods(0.0)
    still = ShockPaths._make(
        None if p is None else np.repeat(p[:1, :1], length, axis=1) for p in calm
    )
    for _ in range(_MOST_WAITS):
        path = state_path(policy, still, start)
        start = path[:, -1]
        if not np.ptp(path) > 1e-9 * abs(start[0]) or not start[0] <= policy.domain.space.high:
            break
    return start


def _without_innovations(process: Process, gap: Floats, periods: int) -> ShockPaths:
    gaps = [np.linalg.matrix_power(process.matrix, t) @ gap for t in range(periods)]
    return ShockPaths(process.mean + np.array([gaps]), None)


def _one_state_up(chain: Chain, periods: int, seed: int) -> list[ShockPaths]:
    """A typed chain has no innovation, so it starts a state higher, and draws the same numbers."""
    order = np.argsort(chain.grid.nodes[:, 0], kind="stable")
    median = min(int(np.searchsorted(chain.stationary[order].cumsum(), 0.5)), len(order) - 2)
    return [
        draw_shocks(chain, periods, _CHAIN_SAMPLES, np.random.default_rng(seed), order[[place]])
        for place in (median, median + 1)
    ]


def _cycle(values: Floats, smoothing: float | None) -> Floats:
    periods = values.shape[1]
    if smoothing is None or periods < 3:
        return values - values.mean()
    from scipy import sparse
    from scipy.sparse.linalg import splu

    bends = sparse.diags([1.0, -2.0, 1.0], [0, 1, 2], shape=(periods - 2, periods))
    trend = splu(sparse.csc_matrix(sparse.identity(periods) + smoothing * bends.T @ bends))
    return values - trend.solve(values.T).T


def _correlation(a: Floats, b: Floats) -> float:
    """NaN for a series that moves only by rounding."""
    if not a.size or not min(a.std(), b.std()) > 1e-12:
        return np.nan
    return float(np.mean((a - a.mean()) * (b - b.mean())) / (a.std() * b.std()))
