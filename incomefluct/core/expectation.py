"""The expectation over tomorrow's shock z', given today's shock z_j:

    E[f(z') | z_j] = Σ_k P[j, k] f(z'_k).

For a Markov chain P is the transition matrix, and for a continuous shock it holds the weights of a
quadrature rule. `expect` is this matrix product. `Expectation` is the same sum for an f that also
depends on today's choice, and so differs from row to row.

At zero consumption a value may be -∞, and its slope +∞. So every expectation here keeps one rule:
an outcome of probability zero adds nothing, that is 0 × ∞ = 0.
"""

import math
from dataclasses import dataclass

import numpy as np

from incomefluct.arrays import Floats, Ints
from incomefluct.jit import helper
from incomefluct.numerics.vectors import add, clear


@np.errstate(invalid="ignore")
def expect(P: Floats, values: Floats, out: Floats | None = None) -> Floats:
    """Returns the matrix product of P and `values`, with 0 × ∞ = 0, in `out` if that is given.

    `values` has a row for each of tomorrow's shocks, and the result has one for each of today's. An
    infinity or a NaN reaches just the rows that give it a weight other than zero.
    """
    out = np.matmul(P, values, out=out)
    if not math.isfinite(out.sum()):  # sum the finite terms, then add the others that can occur
        np.matmul(P, np.where(np.isfinite(values), values, 0.0), out=out)
        for extreme, is_extreme in (
            (np.inf, np.isposinf),
            (-np.inf, np.isneginf),
            (np.nan, np.isnan),
        ):
            out[np.abs(P) @ is_extreme(values) > 0] += extreme
    return out


@helper
def expect_in_kernel(P: Floats, values: Floats, out: Floats) -> None:
    """Writes P times `values` into `out`, with 0 × ∞ = 0. It is `expect` for use in a kernel."""
    for j in range(P.shape[0]):
        clear(out[j])
        for k in range(P.shape[1]):
            if P[j, k] != 0:
                add(out[j], P[j, k], values[k])


@dataclass(frozen=True)
class Expectation:
    """The expectation as a weighted sum over q shocks tomorrow, from each of m shocks today.

    This is all that a solver knows of a Markov chain or of a quadrature rule. A chain's next shocks
    are its nodes. A rule's lie between the nodes, where `mix` interpolates a function.
    """

    discount: float  # β
    shocks: Floats  # (m, 1, s): today's values of the model's s shocks
    next_shocks: Floats  # (m, 1, q, s)
    weights: Floats  # (m, 1, q): the probability of each next shock
    mix: Floats | None  # (m, nodes, q): each node's weight in a function's value; None in a chain

    def spread(self, at_nodes: Floats) -> Floats:
        """Returns a function (m, points, q) at tomorrow's shocks, from its values at the nodes."""
        return at_nodes if self.mix is None else at_nodes @ self.mix

    def gather(self, weights: Floats) -> Floats:
        """Returns weights on the shock's nodes, from weights on tomorrow's shocks.

        This is the transpose of `spread`.
        """
        return weights if self.mix is None else weights @ self.mix.transpose(0, 2, 1)

    def of(self, values: Floats) -> Floats:
        """Returns the expectation (m, points) of `values` (m, points, q), not discounted.

        A value of probability zero adds nothing, even if it is infinite or NaN.
        """
        total = np.vecdot(self.weights, values)
        if math.isfinite(total.sum()):
            return total
        return np.vecdot(self.weights, np.where(self.weights == 0, 0.0, values))

    def rows(self, chosen: slice | Ints) -> "Expectation":
        """Returns the expectation from only the `chosen` ones of today's shocks."""
        mix = None if self.mix is None else self.mix[chosen]
        arrays = self.shocks[chosen], self.next_shocks[chosen], self.weights[chosen]
        return Expectation(self.discount, *arrays, mix)
