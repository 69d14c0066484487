"""The expectation over tomorrow's shock: E[f(z') | z] = Σ_k P[z, k] f(z'_k).

A value is -∞, and its slope +∞, where there is nothing to consume. So every expectation here keeps
one rule: what cannot happen counts for nothing, that is 0 × ∞ = 0.
"""

import math
from dataclasses import dataclass

import numpy as np

from incomefluct.arrays import Floats, Ints
from incomefluct.jit import helper
from incomefluct.numerics.vectors import add, clear


@np.errstate(invalid="ignore")
def expect(P: Floats, values: Floats, out: Floats | None = None) -> Floats:
    """Returns P times `values`, which has a row for each of tomorrow's shocks."""
    out = np.matmul(P, values, out=out)
    if not math.isfinite(out.sum()):
        np.matmul(P, np.where(np.isfinite(values), values, 0.0), out=out)
        for extreme, is_it in ((np.inf, np.isposinf), (-np.inf, np.isneginf), (np.nan, np.isnan)):
            out[np.abs(P) @ is_it(values) > 0] += extreme
    return out


@helper
def expect_in_kernel(P: Floats, values: Floats, out: Floats) -> None:
    """Leaves in `out` what `expect` would return."""
    for j in range(P.shape[0]):
        clear(out[j])
        for k in range(P.shape[1]):
            if P[j, k] != 0:
                add(out[j], P[j, k], values[k])


@dataclass(frozen=True)
class Expectation:
    """From each of m shocks today, q shocks tomorrow with their weights.

    This is all that a solver knows of a Markov chain or of a quadrature rule.
    """

    discount: float
    shocks: Floats  # (m, 1, s)
    next_shocks: Floats  # (m, 1, q, s)
    weights: Floats  # (m, 1, q)
    mix: Floats | None  # (m, nodes, q): each node's weight in a function's value; None in a chain

    def spread(self, at_nodes: Floats) -> Floats:
        """A function (m, points, q) of tomorrow's shock, from its values at the shock's nodes."""
        return at_nodes if self.mix is None else at_nodes @ self.mix

    def gather(self, weights: Floats) -> Floats:
        """The transpose of `spread`: from weights on tomorrow's shocks to weights on the nodes."""
        return weights if self.mix is None else weights @ self.mix.transpose(0, 2, 1)

    def of(self, values: Floats) -> Floats:
        """(m, points) from (m, points, q). What cannot happen counts for nothing, even if NaN."""
        total = np.vecdot(self.weights, values)
        if math.isfinite(total.sum()):
            return total
        return np.vecdot(self.weights, np.where(self.weights == 0, 0.0, values))

    def rows(self, chosen: slice | Ints) -> "Expectation":
        mix = None if self.mix is None else self.mix[chosen]
        arrays = self.shocks[chosen], self.next_shocks[chosen], self.weights[chosen]
        return Expectation(self.discount, *arrays, mix)
