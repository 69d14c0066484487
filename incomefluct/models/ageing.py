"""The models of a life's periods as one, so that all periods are worked out at once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from incomefluct.arrays import Floats
from incomefluct.models.model import Model
from incomefluct.models.period import Period


@dataclass(frozen=True)
class AgeingModel(Model):
    """A model whose parameters and floor are arrays (periods, 1, 1) wherever they vary with age.

    Its methods take and return arrays (periods, shocks, points). An axis of length 1 broadcasts,
    so what is the same at every age is worked out once.
    """

    ages: Sequence[Model] = ()

    @cached_property
    def allows_zero_consumption(self) -> bool:
        """Returns whether c ≥ 0 can bind at some age."""
        return not self.structure.cash_on_hand and any(a.allows_zero_consumption for a in self.ages)

    def period(self, x: ArrayLike, x_next: ArrayLike, z: Floats, bounded: bool = True) -> Period:
        """Returns what follows from choosing x' at each age."""
        return self._at_each_age(partial(Model.period, bounded=bounded), x, x_next, z)

    def affordable(self, x: ArrayLike, x_next: ArrayLike, z: Floats) -> Period:
        """Returns `period`, with each choice that is not feasible replaced by one that is."""
        return self._at_each_age(Model.affordable, x, x_next, z)

    def _at_each_age(self, solve: Callable[..., Period], *arguments: Any) -> Period:
        """Returns the periods that each age's own model gives, stacked."""
        found = [
            solve(model, *(each[age % len(each)] for each in arguments))
            for age, model in enumerate(self.ages)
        ]
        return Period._make(np.stack(field, axis=-3) for field in zip(*found, strict=True))


def ageing(models: Sequence[Model]) -> AgeingModel:
    """Returns the one model that stands for each period's."""
    first = models[0]
    values = {name: _by_age([m.parameters[name] for m in models]) for name in first.parameters}
    return AgeingModel(first.declaration, values, _by_age([m.floor for m in models]), models)


def _by_age(values: list[float]) -> Any:
    """Returns the value if it is the same at every age, or else an array (periods, 1, 1)."""
    return values[0] if len(set(values)) == 1 else np.reshape(values, (-1, 1, 1))
