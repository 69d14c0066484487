"""What is derived from a model's equations, cached so that later runs need no SymPy."""

from functools import lru_cache
from pathlib import Path

import msgspec

from incomefluct import cache, clock
from incomefluct.models.declaration import Declaration, declare
from incomefluct.notices import announce


class Derivation(msgspec.Struct, frozen=True):
    source: str  # the functions that `controls.py` leaves to each model
    risk_aversion: str | None  # for a cash-on-hand model, γ in terms of p0, p1, ...
    homogeneous: bool  # cash on hand is proportional to the state
    bound_moves: bool  # the lower bound depends on the state
    saving_only_costs: bool  # the next state enters nothing but the budget, one for one
    linear_budget: bool  # consumption and the lower bound are linear in the state

    @property
    def cash_on_hand(self) -> bool:
        return self.risk_aversion is not None

    @property
    def proves_concavity(self) -> bool:
        """Returns whether the equations alone show that the Euler equation is sufficient."""
        return self.cash_on_hand and self.linear_budget


def derivation(declaration: Declaration) -> Derivation:
    return _derivation(declaration.text)


@lru_cache(maxsize=32)
def _derivation(text: str) -> Derivation:
    d = declare(text)
    equations = d.variables, d.file.shocks, [*d.file.parameters], d.consumption, d.utility
    code = [Path(__file__).with_stem(stem) for stem in ("derivation", "symbolic", "primitives")]
    key = cache.key(repr((equations, d.lower_bound)), *(cache.fingerprint(str(f)) for f in code))
    name = f"model-{key}.json"
    if stored := cache.read(name):
        return msgspec.json.decode(stored, type=Derivation)
    announce("Deriving the model's conditions (first run only)")
    with clock.paused():
        from incomefluct.models.symbolic import derive

        fields = derive(d)
    # The key of a kernel covers this source, so the source vouches for what it imports.
    fields["source"] = f"# {key}\n{fields['source']}\n"
    derived = Derivation(**fields)
    cache.write(name, msgspec.json.encode(derived))
    return derived
