"""Chains that vary with age, after Fella, Gallipoli and Pan (2019).

z_t = mean + ρ (z_{t-1} - mean) + σ_t e_t, starting from z_0 = mean + σ_0 e_0. Each age has an even
grid scaled to its own standard deviation, so nothing needs a stationary law and ρ may be 1.
"""

import math

import numpy as np

from incomefluct.arrays import Floats
from incomefluct.errors import SpecError
from incomefluct.shocks.chain import Chain
from incomefluct.shocks.grid import Lattice, ShockGrid
from incomefluct.shocks.mixture import NORMAL
from incomefluct.shocks.process import per_component
from incomefluct.shocks.rouwenhorst import rouwenhorst
from incomefluct.shocks.tauchen import tauchen_rows
from incomefluct.spec.shock import ShockSettings

MAX_ENTRIES = 50_000_000  # of all the ages' transition matrices, which bounds the memory
_MIN_SPREAD = 1e-9  # of the innovation over z's s.d., so that an age without risk divides by no 0


def varies_with_age(settings: ShockSettings) -> bool:
    """Returns whether the shock needs a chain for each age: σ varies, or there is a unit root."""
    return isinstance(settings.sigma, list) or (settings.process == "ar1" and settings.rho == 1)


def ageing_chains(settings: ShockSettings, count: int, horizon: int) -> list[Chain]:
    """Returns a chain for each age.

    Each holds that age's states, its distribution (as `stationary`), and its transition to the next
    age's states.
    """
    sigmas, states = _checked(settings, count, horizon)
    rho, sds = float(np.squeeze(settings.rho)), [sigmas[0]]  # type: ignore[arg-type]
    for sigma in sigmas[1:]:
        sds.append(math.hypot(rho * sds[-1], sigma))
    by_tauchen = settings.discretizer == "tauchen"
    width = per_component(settings.width, 1, "width")[0] if by_tauchen else math.sqrt(states - 1)
    unit = np.linspace(-width, width, states) if states > 1 else np.zeros(1)

    def transition_to(before: float, age: int) -> Floats:
        """Returns the transition matrix from the grid of s.d. `before` to this age's grid."""
        persistence = rho * before / sds[age] if sds[age] else 0.0
        if not by_tauchen:
            return rouwenhorst(persistence, states)[0]
        spread = max(math.sqrt(max(1 - persistence**2, 0)), _MIN_SPREAD)
        return tauchen_rows(unit / spread, persistence * unit / spread, NORMAL)

    chains, law = [], transition_to(0.0, 0)[0]
    for age, sd in enumerate(sds):
        transition = transition_to(sd, age + 1) if age + 1 < horizon else np.eye(states)
        axis = sd * unit + per_component(settings.mean or 0.0, 1, "mean")[0]
        lattice = Lattice((axis,), np.zeros(1), np.eye(1), np.arange(states))
        grid = ShockGrid(axis[:, None], np.eye(1), lattice)
        chain = Chain(grid, transition, law, discretizer=settings.discretizer)
        chains.append(chain.normalized() if settings.normalize else chain)
        law = law @ transition
    return chains


def _checked(settings: ShockSettings, count: int, horizon: int) -> tuple[list[float], int]:
    """Returns each age's σ and the number of states, and raises unless the settings can be used."""
    simple = settings.process == "ar1" and count == 1 and settings.kurtosis is None
    if not simple or settings.sigma is None or abs(np.squeeze(settings.rho)) > 1:  # type: ignore[arg-type]
        raise SpecError(
            "shock.sigma: a shock that varies with age must be one normal `ar1`, with `sigma` for "
            "its innovation and `rho` from -1 to 1."
        )
    if settings.discretizer not in ("rouwenhorst", "tauchen"):
        allowed = "`rouwenhorst` or `tauchen`"
        raise SpecError(f"shock.discretizer: a shock that varies with age takes {allowed}.")
    sigmas = settings.sigma if isinstance(settings.sigma, list) else [settings.sigma] * horizon
    if len(sigmas) != horizon:
        raise SpecError(f"shock.sigma: has {len(sigmas)} values. Give one a period: {horizon}.")
    states = per_component(settings.states, 1, "states")[0]
    if horizon * states**2 > MAX_ENTRIES:
        raise SpecError(f"shock.states: {states:,} at each of {horizon:,} ages is too many.")
    return sigmas, states
