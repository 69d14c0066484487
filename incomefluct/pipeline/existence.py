"""Warns of a model that has a solution on its chain, but none under the stated process."""

from collections.abc import Iterator

import numpy as np

from incomefluct.notices import Notice
from incomefluct.pipeline.chain_error import chains_under
from incomefluct.pipeline.run import Run
from incomefluct.shocks.accurate import accurate_settings
from incomefluct.solvers.homogeneous import discounted_growth

_WIDTH = 8.0  # s.d.s each way: whether a value is finite depends on very rare histories


@np.errstate(all="ignore")
def existence_notices(run: Run) -> Iterator[Notice]:
    """Yields a warning if the value is finite only because the chain leaves out rare histories."""
    model, process = run.problem.model, run.problem.shock.process
    if run.is_life or not run.is_discretized or not model.structure.proves_concavity:
        return
    # With income to fall back on, a saver more averse to risk than log always has a solution.
    if not (model.structure.homogeneous or model.risk_aversion < 1) or process is None:
        return
    if np.ptp(model.cash_and_slope(np.ones(1), run.problem.domain.shocks)[1]) == 0:  # a safe return
        return
    (chain,) = chains_under(run, accurate_settings(process, run.plan.shock, 1, _WIDTH))
    R = model.cash_and_slope(np.ones(1), chain.grid.shocks(chain.grid.nodes))[1]
    A = np.nan_to_num(discounted_growth(model, chain.transition, R), posinf=1e300)
    if (radius := np.abs(np.linalg.eigvals(A)).max()) >= 1:
        yield Notice(
            "chain_moves_results",
            "The stated process has no solution: with it, the spectral radius of beta P "
            f"diag(return^(1 - gamma)) is at least {radius:.4f}, not below 1. The model solves "
            "only because the chain leaves out the most extreme returns.",
        )
