"""The model's shocks: a finite Markov chain, or a continuous process with a quadrature rule."""

from incomefluct.shocks.chain import Chain
from incomefluct.shocks.continuous import Continuous, continuous_shock
from incomefluct.shocks.discretize import discretized
from incomefluct.shocks.markov import typed_chain
from incomefluct.shocks.process import stated_process
from incomefluct.spec.shock import ShockSettings

__all__ = ["Chain", "Continuous", "build_shock"]


def build_shock(settings: ShockSettings, count: int) -> Chain | Continuous:
    """Returns the shock that the completed settings describe, for a model with `count` shocks."""
    if settings.process == "markov":
        return typed_chain(settings, count)
    process = stated_process(settings, count)
    if settings.discretizer == "none" and process.innovation.any():
        return continuous_shock(process, settings)
    return discretized(process, settings)
