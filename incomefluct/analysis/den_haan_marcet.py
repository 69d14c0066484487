"""Den Haan and Marcet's test: tomorrow's Euler residual must not be predictable today.

With e = β V_x(tomorrow) / cost(today) - 1 and instruments h known today, each sample gives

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
from incomefluct.errors import located
from incomefluct.models import expression as language
from incomefluct.models.declaration import Declaration, check_known
from incomefluct.models.model import Model
from incomefluct.spec.settings import AccuracySettings

_SAMPLES, _PERIODS = 100, 2000
_TAIL = 0.05
_LEVEL = 0.001  # of the verdict that too many samples lie in the upper tail
_EXACT = 1e-6  # residuals this small in every period leave only rounding to test


def instruments_of(settings: AccuracySettings, model: Model) -> dict[str, language.Expression]:
    """By default a constant, the shocks, and the state if it settles."""
    d: Declaration = model.declaration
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
    problem: Problem, policy: Policy, settings: AccuracySettings, people: Distribution | None = None
) -> dict[str, Any]:
    from scipy.special import bdtrc

    model, samples = policy.model, settings.samples or _SAMPLES
    periods, instruments = problem.simulation.periods or _PERIODS, instruments_of(settings, model)
    panel = simulate(problem, policy, periods + 1, samples, people)
    at, _, value, *_ = panel.envelope(policy)
    residual = model.discount * value[:, 1:] / at.marginal_cost[:, :-1] - 1
    free = (at.next_state > at.lower)[:, :-1]

    z, choices = policy.domain.grid.shocks(panel.shocks.vectors), model.choices(at)
    columns = [
        model.value_of(each, panel.states, z, choices) + 0 * at.marginal_cost
        for each in instruments.values()
    ]
    terms = residual[..., None] * np.stack(columns, axis=-1)[:, :-1]
    terms = np.where(free[..., None] & np.isfinite(terms), terms, 0.0)

    exact = not np.any(np.abs(residual[free]) > _EXACT)
    lengths = [
        n for n in (np.outer(10 ** np.arange(2, 8), [1, 2, 5])).ravel().tolist() if n < periods
    ]
    shortest, chances = None, _chances(terms)
    for length in [] if exact else [periods, *lengths[::-1]]:
        in_tail = np.sum(_chances(terms[:, :length]) < _TAIL)
        if not bdtrc(in_tail - 1, samples, _TAIL) < _LEVEL:
            break
        shortest = length
    return {
        "instruments": list(instruments),
        "samples": samples,
        "periods": periods,
        "binding_share": 1 - free.mean(),
        "exact": exact,
        "lower_tail_share": np.nan if exact else np.mean(chances > 1 - _TAIL),
        "upper_tail_share": np.nan if exact else np.mean(chances < _TAIL),
        "rejects": shortest is not None,
        "shortest_rejected_sample": shortest,
    }


def _chances(terms: Floats) -> Floats:
    """Each sample's p-value. Instruments that repeat others cost no degree of freedom."""
    from scipy.special import chdtrc

    variance = terms.transpose(0, 2, 1) @ terms
    size = np.sqrt(np.diagonal(variance, axis1=1, axis2=2))
    size = np.where(size > 0, size, 1.0)
    roots, axes = np.linalg.eigh(variance / (size[:, :, None] * size[:, None, :]))
    parts = np.einsum("si,sij->sj", terms.sum(axis=1) / size, axes)
    real = roots > 1e-12
    return chdtrc(real.sum(axis=1), np.sum(parts**2 / roots, axis=1, where=real))
