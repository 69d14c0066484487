"""What is derived from a model's equations, cached so that later runs need no SymPy."""

from functools import lru_cache
from pathlib import Path

import msgspec

from incomefluct import cache, clock
from incomefluct.models.declaration import Declaration, declare
from incomefluct.notices import announce

# An edit to any of these can change what is derived, so the cache key covers them.
_MODULES = "derivation", "expression", "layout", "primitives", "symbolic"


class Derivation(msgspec.Struct, frozen=True):
    """A model's generated source, and the structure that its equations show."""

    source: str  # the functions that `controls.py` leaves to each model
    risk_aversion: str | None  # for a cash-on-hand model, γ in terms of p0, p1, ...
    homogeneous: bool  # cash on hand is proportional to the state
    bound_moves: bool  # the lower bound depends on the state
    saving_only_costs: bool  # the next state enters nothing but the budget, one for one
    linear_budget: bool  # consumption and the lower bound are linear in the state

    @property
    def cash_on_hand(self) -> bool:
        """Returns whether c = m(x, z) - x', with CRRA utility and no controls."""
        return self.risk_aversion is not None

    @property
    def proves_concavity(self) -> bool:
        """Returns whether the equations alone show that the Euler equation is sufficient."""
        return self.cash_on_hand and self.linear_budget


def derivation(declaration: Declaration) -> Derivation:
    """Returns what is derived from a model's equations, from the cache if it is there."""
    return _derivation(declaration.text)


@lru_cache(maxsize=32)
def _derivation(text: str) -> Derivation:
    d = declare(text)
    equations = d.variables, d.file.shocks, [*d.file.parameters], d.consumption, d.utility
    code = [cache.fingerprint(str(Path(__file__).with_stem(stem))) for stem in _MODULES]
    key = cache.key(repr((equations, d.lower_bound)), *code)
    name = f"model-{key}.json"
    if stored := cache.read(name):
        return msgspec.json.decode(stored, type=Derivation)
    announce("Deriving the model's conditions (first run only)")
    with clock.paused():
        from incomefluct.models.symbolic import derive

        fields = derive(d)
    # The key of a kernel covers this source, and through this line what the source imports.
    fields["source"] = f"# {key}\n{fields['source']}\n"
    cache.write(name, msgspec.json.encode(fields))
    return Derivation(**fields)
