"""Rules for the expectation over a vector of independent standard normals."""

from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from incomefluct.arrays import Floats
from incomefluct.shocks import intervals
from incomefluct.shocks.intervals import KRONROD_NODES, Rule
from incomefluct.shocks.sampling import normal_sample
from incomefluct.shocks.tauchen import MAX_HERMITE
from incomefluct.shocks.tensor import tensor_points

REACH = 7.0  # bounded rules cover ± this many s.d.s, which leaves out a mass of 2.6e-12
MAX_NODES = 100_000  # in all, since every expectation is a sum over them
MAX_GAUSSIAN = {"gauss_hermite": MAX_HERMITE, "gauss_legendre": 2000}  # in one direction

_SAMPLED = ("monte_carlo", "quasi_monte_carlo")
_SPLIT_SHARE = 0.25  # of the worst panel's error; panels above it are split, and the rest kept


@dataclass(frozen=True)
class Quadrature:
    """A rule by name, with `count` nodes in each of `directions`; a sample has `count` in all."""

    name: str
    count: int
    directions: int
    sequence: str | None = None
    seed: int = 0
    edges: tuple[float, ...] = ()  # of Gauss–Kronrod's panels, once they are uneven

    @property
    def size(self) -> int:
        """Returns the number of nodes in all."""
        return self.count if self.name in _SAMPLED else self.count**self.directions

    def admissible(self) -> "Quadrature":
        """Returns the rule with its count raised to the next that it can have."""
        count = self.count
        if self.name == "gauss_kronrod":
            count += -count % KRONROD_NODES
        elif self.name in ("trapezoid", "simpson"):
            count = max(count | 1, 3)
        elif self.name == "romberg":
            count = 2 ** max(count - 2, 1).bit_length() + 1
        elif self.name in _SAMPLED:
            count = max(count, self.directions + 1)
            count = 2 ** (count - 1).bit_length() if self.sequence == "sobol" else count
        return replace(self, count=count)

    def rule(self) -> Rule:
        """Returns the nodes (size, directions), with weights that sum to 1."""
        if self.name in _SAMPLED:
            points = normal_sample(self.count, self.directions, self.sequence, self.seed)
            return Rule(points, np.full(self.count, 1 / self.count))
        nodes, weights, embedded = self._line()
        lower = None if embedded is None else self._product(embedded)
        return Rule(tensor_points([nodes] * self.directions), self._product(weights), lower)

    def errors(self, gaps: Floats) -> Floats:
        """Returns a nested rule's error in each panel (p, panels), summed over the directions.

        `gaps` (p, size) holds integrands less their integrals. Errors add here and never cancel.
        """
        _, weights, embedded = self._line()
        assert embedded is not None
        panels = len(self._edges()) - 1 if self.name == "gauss_kronrod" else 1
        share, difference = weights / weights.sum(), (weights - embedded) / weights.sum()
        gaps = gaps.reshape(-1, *[self.count] * self.directions)
        errors = np.zeros((len(gaps), panels))
        for direction in range(self.directions):
            along = np.moveaxis(gaps, 1 + direction, 1)
            along = reduce(np.matmul, [share] * (self.directions - 1), along)
            errors += np.abs((along * difference).reshape(len(gaps), panels, -1).sum(axis=2))
        return errors

    def refined(self, errors: Floats) -> "Quadrature":
        """Returns the rule with its step halved.

        Gauss–Kronrod halves only the panels whose `errors` are the worst.
        """
        if self.name != "gauss_kronrod":
            return replace(self, count=2 * self.count - 1)
        edges = self._edges()
        middles = ((edges[:-1] + edges[1:]) / 2)[errors >= _SPLIT_SHARE * errors.max()]
        edges = np.sort(np.append(edges, middles))
        return replace(self, count=KRONROD_NODES * (len(edges) - 1), edges=tuple(edges.tolist()))

    def _line(self) -> Rule:
        """Returns the rule in one direction. Its weights hold the density, up to a constant."""
        if self.name == "gauss_hermite":
            return Rule(*np.polynomial.hermite_e.hermegauss(self.count))
        if self.name == "gauss_kronrod":
            nodes, weights, embedded = intervals.gauss_kronrod(self._edges())
        else:
            nodes, weights, embedded = intervals.BY_NAME[self.name](self.count)
        density = np.exp(-((REACH * nodes) ** 2) / 2)
        lower = None if embedded is None else embedded * density
        return Rule(REACH * nodes, weights * density, lower)

    def _edges(self) -> Floats:
        """Returns the edges of Gauss–Kronrod's panels on [−1, 1]."""
        return np.array(self.edges or np.linspace(-1, 1, self.count // KRONROD_NODES + 1))

    def _product(self, weights: Floats) -> Floats:
        """Returns the weights of the product rule, which sum to 1, from those in one direction."""
        return tensor_points([weights / weights.sum()] * self.directions).prod(axis=1)
