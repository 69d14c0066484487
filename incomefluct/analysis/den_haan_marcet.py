"""Den Haan and Marcet's test: tomorrow's Euler residual must not be predictable today.

Let e be β V_x tomorrow over the marginal cost of saving today, less 1. With instruments h known
today, each sample gives

    J = (Σ e h)' (Σ e² h h')⁻¹ (Σ e h),

which is χ² under the true policy. So 5% of samples should fall in each 5% tail. Where the bound
binds, the Euler equation is an inequality. That is known today, so such periods are given h = 0.
"""

from typing import Any

import numpy as np

from incomefluct.analysis.distribution import Distribution
from incomefluct.analysis.simulation import simulate
from incomefluct.arrays import Floats
from incomefluct.core import Policy, Problem
from incomefluct.core.euler import envelope
from incomefluct.errors import located
from incomefluct.models import expression as language
from incomefluct.models.declaration import check_known
from incomefluct.models.model import Model
from incomefluct.spec.settings import AccuracySettings

_SAMPLES, _PERIODS = 100, 2000  # unless the spec sets them
_SHORTER = [k * 10**power for power in range(2, 8) for k in (1, 2, 5)]  # lengths also tested
# The probability of each tail of the χ², and the level of the test that too many lie in the upper.
_TAIL, _LEVEL = 0.05, 0.001
_COLLINEAR = 1e-12  # an eigenvalue of the instruments' correlations below this is zero
_EXACT = 1e-6  # residuals this small in every period leave only rounding to test


def instruments_of(settings: AccuracySettings, model: Model) -> dict[str, language.Expression]:
    """Returns the instruments as expressions, by their text.

    By default they are a constant, the shocks, and the state if it is stationary.
    """
    d = model.declaration
    usual = ["1", *([] if model.structure.homogeneous else [d.state]), *d.file.shocks]
    known = ["c", *d.variables, *d.file.shocks, *d.file.parameters, *d.definitions]
    parsed = {}
    for text in settings.instruments or usual:
        with located(f"accuracy.instruments: `{text}`"):
            check_known(expression := language.parse(text), known)
            parsed[text] = language.substitute(expression, d.definitions)
    return parsed


@np.errstate(all="ignore")
def den_haan_marcet(
    problem: Problem, policy: Policy, settings: AccuracySettings, start: Distribution | None = None
) -> dict[str, Any]:
    """Returns the report's `den_haan_marcet`, from samples that start in `start` if given."""
    from scipy.special import bdtrc

    model, samples = policy.model, settings.samples or _SAMPLES
    periods, instruments = problem.simulation.periods or _PERIODS, instruments_of(settings, model)
    panel = simulate(problem, policy, periods + 1, samples, start)
    z = policy.domain.grid.shocks(panel.shocks.vectors)
    at, _, value, *_ = envelope(model, panel.states, panel.desired(policy), z, repair=True)
    residual = model.discount * value[:, 1:] / at.marginal_cost[:, :-1] - 1
    free = (at.next_state > at.lower)[:, :-1]

    choices = model.choices(at)
    columns = [model.value_of(h, panel.states, z, choices) for h in instruments.values()]
    h = np.stack([column + 0 * at.marginal_cost for column in columns], axis=-1)  # broadcast
    terms = residual[..., None] * h[:, :-1]
    terms = np.where(free[..., None] & np.isfinite(terms), terms, 0.0)

    exact = not np.any(np.abs(residual[free]) > _EXACT)
    lengths = [n for n in _SHORTER if n < periods]
    shortest, p_values = None, _p_values(terms)
    for length in [] if exact else [periods, *lengths[::-1]]:
        in_tail = np.sum(_p_values(terms[:, :length]) < _TAIL)
        if not bdtrc(in_tail - 1, samples, _TAIL) < _LEVEL:
            break
        shortest = length
    return {
        "instruments": list(instruments),
        "samples": samples,
        "periods": periods,
        "binding_share": 1 - free.mean(),
        "exact": exact,
        "lower_tail_share": np.nan if exact else np.mean(p_values > 1 - _TAIL),
        "upper_tail_share": np.nan if exact else np.mean(p_values < _TAIL),
        "rejects": shortest is not None,
        "shortest_rejected_sample": shortest,
    }


def _p_values(terms: Floats) -> Floats:
    """Returns each sample's p-value. Instruments that repeat others add no degree of freedom."""
    from scipy.special import chdtrc

    variance = terms.transpose(0, 2, 1) @ terms
    size = np.sqrt(np.diagonal(variance, axis1=1, axis2=2))
    size = np.where(size > 0, size, 1.0)
    roots, axes = np.linalg.eigh(variance / (size[:, :, None] * size[:, None, :]))
    parts = np.einsum("si,sij->sj", terms.sum(axis=1) / size, axes)
    independent = roots > _COLLINEAR
    return chdtrc(independent.sum(axis=1), np.sum(parts**2 / roots, axis=1, where=independent))
