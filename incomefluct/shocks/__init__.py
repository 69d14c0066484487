"""The model's shocks: a finite Markov chain, or a continuous process with a quadrature rule."""

from incomefluct.shocks.chain import Chain
from incomefluct.shocks.continuous import Continuous, continuous_shock
from incomefluct.shocks.discretize import discretized
from incomefluct.shocks.markov import typed_chain
from incomefluct.shocks.process import stated_process
from incomefluct.spec.shock import ShockSettings

__all__ = ["Chain", "Continuous", "build_shock"]

_KEPT_CHAINS, _KEPT_STATES = 16, 200  # so the chains that are kept take a few megabytes at most
_kept: dict[tuple[str, int], Chain] = {}


def build_shock(settings: ShockSettings, count: int) -> Chain | Continuous:
    """Returns the shock that the completed settings describe, for a model with `count` shocks.

    Recent chains are kept, since a loop over a model's parameters asks for the same ones each time.
    """
    if settings.process == "markov":
        return typed_chain(settings, count)
    if chain := _kept.get(key := (repr(settings), count)):
        return chain
    process = stated_process(settings, count)
    if settings.discretizer == "none" and process.innovation.any():
        return continuous_shock(process, settings)
    chain = discretized(process, settings)
    if len(chain.stationary) <= _KEPT_STATES:
        if len(_kept) >= _KEPT_CHAINS:
            _kept.clear()
        _kept[key] = chain
    return chain
