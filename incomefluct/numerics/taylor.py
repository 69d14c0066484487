"""Arithmetic on Taylor series in several variables, cut off at a total degree.

A formula evaluated on series gives all of its derivatives up to that degree, exact to rounding.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import combinations_with_replacement

import numpy as np

from incomefluct.arrays import Floats, Ints

Term = tuple[int, ...]  # its variables in order, with repeats: (0, 0, 2) is v₀² v₂


class Algebra:
    """The series in `count` variables, with terms in order of degree. Get one from `algebra`."""

    def __init__(self, count: int, degree: int) -> None:
        self.count, self.degree = count, degree
        by_degree = (combinations_with_replacement(range(count), k) for k in range(degree + 1))
        self.terms: list[Term] = [term for terms in by_degree for term in terms]
        self.place = {term: i for i, term in enumerate(self.terms)}
        self.degrees = np.array([len(term) for term in self.terms])

    def monomial(self, *term: int) -> "Series":
        """Returns the product of the variables with these indices, or 1 if none is given."""
        return Series(self, np.eye(1, len(self.terms), self.place[term])[0])

    @cached_property
    def variables(self) -> list["Series"]:
        """Returns each variable as a series."""
        return [self.monomial(i) for i in range(self.count)]

    @cached_property
    def products(self) -> Ints:
        """Returns three rows i, j and k, where term i times term j is term k."""
        triples = [
            (i, j, self.place[tuple(sorted(a + b))])
            for i, a in enumerate(self.terms)
            for j, b in enumerate(self.terms[: self.up_to(self.degree - len(a))])
        ]
        return np.array(triples).T

    def up_to(self, degree: int) -> int:
        """Returns the number of terms of at most this degree."""
        return math.comb(self.count + degree, degree)

    def substitution(self, inner: Sequence["Series"]) -> Floats:
        """Returns each term's series as a row, when the variables are replaced by `inner`.

        The series in `inner` must have no constant.
        """
        target = inner[0].algebra
        powers = [target.monomial()]
        for term in self.terms[1 : self.up_to(target.degree)]:
            powers.append(powers[self.place[term[:-1]]] * inner[term[-1]])
        rows = np.zeros((len(self.terms), len(target.terms)))
        rows[: len(powers)] = [power.coefficients for power in powers]
        return rows


algebra = lru_cache(maxsize=16)(Algebra)  # shared, as the table of products is slow to build


@dataclass(frozen=True)
class Series:
    """A Taylor series, cut off at the degree of its algebra."""

    algebra: Algebra
    coefficients: Floats  # one for each of the algebra's terms

    __array_ufunc__ = None  # so that a NumPy number leaves the arithmetic to this class

    def __getitem__(self, term: Term) -> float:
        return self.coefficients[self.algebra.place[term]]

    @property
    def constant(self) -> float:
        """Returns the term of degree zero."""
        return self.coefficients[0]

    @property
    def is_constant(self) -> bool:
        """Returns whether every term but the constant is zero."""
        return not self.coefficients[1:].any()

    def __add__(self, other: "Series | float") -> "Series":
        if isinstance(other, Series):
            return Series(self.algebra, self.coefficients + other.coefficients)
        return self + self.algebra.monomial() * other

    def __sub__(self, other: "Series | float") -> "Series":
        return self + other * -1.0

    def __mul__(self, other: "Series | float") -> "Series":
        if not isinstance(other, Series):
            return Series(self.algebra, self.coefficients * other)
        i, j, k = self.algebra.products
        return Series(self.algebra, np.bincount(k, self.coefficients[i] * other.coefficients[j]))

    def __truediv__(self, other: "Series") -> "Series":
        return self * other**-1.0

    def __pow__(self, power: "Series | float") -> "Series":
        if isinstance(power, Series):
            return self**power.constant if power.is_constant else (self.log() * power).exp()
        n = np.arange(self.algebra.degree + 1)
        binomials = np.cumprod([1.0, *((power - n[:-1]) / n[1:])])
        # A whole power has only so many terms, and they are finite at zero too.
        return self._composed(binomials * self.constant ** np.where(binomials == 0, 0, power - n))

    def exp(self) -> "Series":
        """Returns the exponential of the series."""
        factorials = np.cumprod([1, *range(1, self.algebra.degree + 1)])
        return self._composed(np.exp(self.constant) / factorials)

    def log(self) -> "Series":
        """Returns the natural logarithm of the series."""
        n = np.arange(1, self.algebra.degree + 1)
        return self._composed(np.array([np.log(self.constant), *(-((-self.constant) ** -n) / n)]))

    def derivative(self, variable: int) -> "Series":
        """Returns the partial derivative. Its highest terms are unknown, and left at zero."""
        terms, place = self.algebra.terms, self.algebra.place
        result = np.zeros(len(terms))
        for i, term in enumerate(terms[: self.algebra.up_to(self.algebra.degree - 1)]):
            raised = tuple(sorted((*term, variable)))
            result[i] = raised.count(variable) * self.coefficients[place[raised]]
        return Series(self.algebra, result)

    def of(self, inner: Sequence["Series"]) -> "Series":
        """Returns the series with its variables replaced by series that have no constant."""
        return Series(inner[0].algebra, self.coefficients @ self.algebra.substitution(inner))

    def at(self, point: Sequence[Floats | float]) -> Floats:
        """Returns the polynomial's value, given a number or an array for each variable."""
        pairs = zip(self.coefficients, self.algebra.terms, strict=True)
        return np.asarray(sum(a * math.prod(point[i] for i in term) for a, term in pairs))

    def _composed(self, outer: Floats) -> "Series":
        """Returns f(self) by Horner's rule, from the Taylor coefficients of f at the constant."""
        total = self.algebra.monomial() * 0.0
        if not self.is_constant:  # otherwise f need not have derivatives
            deviation = self - self.constant
            for coefficient in outer[:0:-1]:
                total = (total + coefficient) * deviation
        return total + outer[0]


def combinations(matrix: Floats, series: Sequence[Series]) -> list[Series]:
    """Returns the linear combinations matrix · series, one for each row of the matrix."""
    rows = matrix @ np.array([each.coefficients for each in series])
    return [Series(series[0].algebra, row) for row in rows]
