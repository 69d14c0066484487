"""The expected marginal value W(x', z) = β E[V_x(x', z')] at many choices, for checking a policy.

Term by term, each of m shocks takes m terms at each of its own points. A chain has a quicker
way: V_x is tabulated once at points common to all shocks, one matrix product gives W there, and a
polynomial in each cell gives it in between. A cell that the polynomial does not fit to rounding, as
where it holds a kink, is still taken term by term.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from incomefluct.approximation import Curves
from incomefluct.approximation.curves import cell_edges, curve_at
from incomefluct.approximation.grids import resampled
from incomefluct.arrays import Floats
from incomefluct.core import Expectation, Policy
from incomefluct.core.euler import future
from incomefluct.jit import kernel
from incomefluct.models.primitives import raised

_TERMS_AT_ONCE = 20_000  # which keeps the work arrays in the processor's cache
# With fewer terms a table gains too little, and with fewer cells each is too wide for a polynomial.
_FEWEST_TERMS, _FEWEST_CELLS = 20_000, 50
# A cell's polynomial has this degree. It counts as exact if its last two coefficients are below
# this share of the first, since the error is then far less.
_DEGREE, _EXACT = 7, 1e-11
_LOBATTO = -np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)
_TO_COEFFICIENTS = np.linalg.inv(np.polynomial.chebyshev.chebvander(_LOBATTO, _DEGREE)).T
# Past the range, cell edges grow by this factor, up to this many widths even for a choice of ∞.
_GROWTH, _FURTHEST = 1.02, 1e12
_TERMS_PER_ENTRY = 2  # what an entry of the table costs
_MOST_COMPILED_TERMS = 500_000  # up to which a household's compiled sum is quicker than a table
_CLEAR_OF_ZERO = 1e-10  # of cash on hand: with less consumption than this, rounding needs care


Integrand = Callable[[Expectation, Floats], Floats]  # from choices (m, p) to values (m, p, q)


def expected_marginal_value(policy: Policy, expectation: Expectation, x_next: Floats) -> Floats:
    """Returns W at choices (m, p). `expectation` is today's, and `policy` is tomorrow's."""
    model, f = policy.model, partial(_marginal_value, policy)
    is_plain = model.structure.proves_concavity and not model.structure.bound_moves
    if not is_plain or expectation.mix is not None or policy.domain.log_shift is not None:
        return discounted_expectation(f, policy, expectation, x_next)
    z, W = expectation.next_shocks[0, 0], np.empty(x_next.shape)
    if W.size * len(z) > _MOST_COMPILED_TERMS and _table_pays(policy, expectation, x_next):
        return discounted_expectation(f, policy, expectation, x_next)
    budget = np.array([*model.cash_and_slope(np.zeros(len(z)), z), model.lower(0.0, z)])
    P = expectation.discount * model.utility_weight * expectation.weights[:, 0]
    _sum_for_household(policy.curves, P, budget, model.risk_aversion, x_next.copy(), W)
    return _completed(W, f, expectation, x_next)


@np.errstate(all="ignore")
def discounted_expectation(
    f: Integrand, policy: Policy, expectation: Expectation, x_next: Floats
) -> Floats:
    """Returns β E f at choices (m, p), for an f that is smooth between the policy's nodes."""
    if not _table_pays(policy, expectation, x_next):
        return _term_by_term(f, expectation, x_next)
    edges = _table_edges(policy, x_next)
    cells = np.unique(np.searchsorted(edges[1:-1], x_next, "right"))
    W = _table(f, expectation, edges, cells).at(x_next, np.arange(len(x_next))[:, None], 1)[0]
    W = np.where((edges[0] <= x_next) & (x_next <= edges[-1]), W[..., 0], np.nan)
    return _completed(W, f, expectation, x_next)


def _table_pays(policy: Policy, expectation: Expectation, x_next: Floats) -> bool:
    """Returns whether a table is quicker than the plain sum."""
    entries = len(_LOBATTO) * max(len(policy.domain.space.nodes), _FEWEST_CELLS)
    is_large = x_next.size * expectation.weights.shape[2] >= _FEWEST_TERMS
    return expectation.mix is None and is_large and x_next.size >= _TERMS_PER_ENTRY * entries


@np.errstate(all="ignore")
def _completed(W: Floats, f: Integrand, expectation: Expectation, x_next: Floats) -> Floats:
    """Returns W with the plain sum wherever a quicker way left NaN."""
    for row in np.flatnonzero((missing := np.isnan(W)).any(axis=1)):
        points, places = np.unique(x_next[row, missing[row]], return_inverse=True)
        exact = _term_by_term(f, expectation.rows(slice(row, row + 1)), points[None])
        W[row, missing[row]] = exact[0, places]
    return W


def _term_by_term(f: Integrand, expectation: Expectation, x_next: Floats) -> Floats:
    """Returns β E f at choices (m, p) by the plain sum, in blocks that fit the cache."""
    W, (m, p) = np.empty(x_next.shape), x_next.shape
    width = max(min(_TERMS_AT_ONCE // expectation.weights.shape[2], p), 1)
    height = max(_TERMS_AT_ONCE // (width * expectation.weights.shape[2]), 1)
    for top in range(0, m, height):
        part = expectation.rows(rows := slice(top, top + height))
        for left in range(0, p, width):
            block = rows, slice(left, left + width)
            W[block] = part.discount * part.of(f(part, x_next[block]))
    return W


def _marginal_value(policy: Policy, expectation: Expectation, x_next: Floats) -> Floats:
    """Returns V_x (m, p, q). With cash on hand and a fixed bound, each term takes one power."""
    model, x, z = policy.model, x_next[..., None], expectation.next_shocks
    if model.structure.cash_on_hand and not model.structure.bound_moves:
        y, _ = policy.domain.to_desired(expectation.spread(policy.curves.at(x_next)[0]))
        cash, cash_x = model.cash_and_slope(x, z)
        c = cash - np.maximum(y, model.lower(0.0, z))
        if np.all(c > _CLEAR_OF_ZERO * np.abs(cash)):
            return model.utility_weight * cash_x * c**-model.risk_aversion
    return future(policy, expectation, x_next, repair=True).tomorrow.value


@kernel
def _sum_for_household(
    policy: Curves, P: Floats, budget: Floats, gamma: float, x_next: Floats, W: Floats
) -> float:
    """Sets W to Σ P R c^-γ, or to NaN near c = 0. `budget` has rows for income, R and the bound."""
    piece = 0
    for j in range(x_next.shape[0]):
        for i in range(x_next.shape[1]):
            total = 0.0
            for k in range(P.shape[1]):
                y, _, piece = curve_at(policy, k, x_next[j, i], piece)
                cash = budget[0, k] + budget[1, k] * x_next[j, i]
                c = cash - max(y, budget[2, k])
                is_clear = c > _CLEAR_OF_ZERO * abs(cash)
                total += P[j, k] * budget[1, k] * raised(c, -gamma) if is_clear else math.nan
            W[j, i] = total
    return 0.0


def _table_edges(policy: Policy, x_next: Floats) -> Floats:
    """Returns the edges of the policy's cells, cut if they are few, and more past them."""
    edges = cell_edges(policy.domain.space)
    edges = resampled(edges, -(-_FEWEST_CELLS // len(edges)) * (len(edges) - 1) + 1)
    width = edges[-1] - edges[0]
    highest = np.fmax.reduce(x_next, axis=None, initial=edges[-1])
    reach = np.clip((highest - edges[0]) / width, 1, _FURTHEST)
    steps = np.arange(1, np.log(reach) / np.log(_GROWTH) + 1)
    return np.append(edges, edges[0] + width * _GROWTH**steps)


def _table(f: Integrand, expectation: Expectation, edges: Floats, cells: Floats) -> Curves:
    """Returns W as a polynomial in each of these cells, and NaN where that is not exact."""
    x = np.ravel(edges[cells, None] + np.diff(edges)[cells, None] * (_LOBATTO + 1) / 2)
    any_row, P = expectation.rows(slice(1)), expectation.discount * expectation.weights[:, 0]
    blocks = np.array_split(x, min(1 + len(x) * P.shape[1] // _TERMS_AT_ONCE, len(x)))
    V_x = np.concatenate([f(any_row, block[None])[0] for block in blocks])
    fitted = (P @ V_x.T).reshape(len(P), len(cells), -1) @ _TO_COEFFICIENTS
    is_exact = np.abs(fitted[..., -2:]).sum(axis=2) <= _EXACT * np.abs(fitted[..., 0])
    coefficients = np.full((len(P), len(edges) - 1, len(_LOBATTO)), np.nan)
    coefficients[:, cells] = np.where(is_exact[..., None], fitted, np.nan)
    return Curves(edges, coefficients, edges[0], edges[-1], chebyshev=1)
