"""The expected marginal value W(x', z) = β E[V_x(x', z')] at many choices, for checking a policy.

Term by term, each of m shocks takes m terms at each of its own points. A chain has a quicker
way: V_x is tabulated once at points common to all shocks, one matrix product gives W there, and a
polynomial in each cell gives it in between. A cell that the polynomial does not fit to rounding, as
where it holds a kink, is still taken term by term.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from incomefluct.approximation import Curves, Discrete
from incomefluct.approximation.curves import cell_edges
from incomefluct.approximation.grids import resampled
from incomefluct.approximation.lines import interpolated
from incomefluct.arrays import Floats
from incomefluct.core import Expectation, Policy
from incomefluct.core.euler import future
from incomefluct.core.linear_budget import has_linear_budget, summed_marginal_value
from incomefluct.models.model import CLEAR_OF_ZERO
from incomefluct.numerics.powers import power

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
LONG_CHAIN = 64  # states, up to which a linear budget's compiled sum is quicker than a table
_SAME_PLACE = 1e-7  # of half a cell: two choices nearer than this differ by rounding


Integrand = Callable[[Expectation, Floats], Floats]  # from choices (m, p) to values (m, p, q)


def expected_marginal_value(policy: Policy, expectation: Expectation, x_next: Floats) -> Floats:
    """Returns W at choices (m, p). `expectation` is today's, and `policy` is tomorrow's."""
    f, is_long = partial(_marginal_value, policy), expectation.weights.shape[2] > LONG_CHAIN
    if not has_linear_budget(policy) or (is_long and _table_pays(policy, expectation, x_next)):
        return discounted_expectation(f, policy, expectation, x_next)
    B = expectation.discount * expectation.weights[:, 0]
    return _completed(summed_marginal_value(policy.table, B, x_next), f, expectation, x_next)


@np.errstate(all="ignore")
def discounted_expectation(
    f: Integrand, policy: Policy, expectation: Expectation, x_next: Floats
) -> Floats:
    """Returns β E f at choices (m, p), for an f that is smooth between the policy's nodes."""
    space = policy.domain.space
    if isinstance(space, Discrete) and x_next.size > _TERMS_PER_ENTRY * len(space.nodes):
        return _completed(
            _from_half_nodes(f, expectation, space.nodes, x_next), f, expectation, x_next
        )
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
    """Returns V_x (m, p, q)."""
    if plain := _marginal_utility_and_return(policy, expectation, x_next):
        return plain[0] * plain[1]
    return future(policy, expectation, x_next, repair=True).tomorrow.value


def value_of_saving(policy: Policy, expectation: Expectation, x_next: Floats) -> Floats:
    """Returns tomorrow's marginal value of saving (m, p, q), as `Envelope` defines it."""
    if plain := _marginal_utility_and_return(policy, expectation, x_next):
        return plain[0]
    return future(policy, expectation, x_next, repair=True).tomorrow.value_of_saving


def _marginal_utility_and_return(
    policy: Policy, expectation: Expectation, x_next: Floats
) -> tuple[Floats, Floats] | None:
    """Returns tomorrow's u'(c) and cash_x, where there is cash on hand and a fixed bound."""
    model, x, z = policy.model, x_next[..., None], expectation.next_shocks
    if not model.structure.cash_on_hand or model.structure.bound_moves:
        return None
    z = z[:1] if expectation.mix is None else z  # a chain's are the same from every shock
    y, _ = policy.domain.to_desired(expectation.spread(policy.curves.at(x_next)[0]))
    cash, cash_x = model.cash_and_slope(x, z)
    c = cash - np.maximum(y, model.lower(0.0, z))
    if not np.all(c > CLEAR_OF_ZERO * np.abs(cash)):
        return None
    return model.utility_weight * power(c, -model.risk_aversion), cash_x


def _at_common_choices(f: Integrand, expectation: Expectation, x: Floats) -> Floats:
    """Returns β E f (m, len(x)) on a chain, at choices x that are the same for every shock."""
    any_row, B = expectation.rows(slice(1)), expectation.discount * expectation.weights[:, 0]
    blocks = np.array_split(x, min(1 + len(x) * B.shape[1] // _TERMS_AT_ONCE, len(x)))
    return B @ np.concatenate([f(any_row, block[None])[0] for block in blocks]).T


def _from_half_nodes(
    f: Integrand, expectation: Expectation, nodes: Floats, x_next: Floats
) -> Floats:
    """Returns W at the choices that are nodes or halfway between two, and NaN at the others.

    Where only nodes can be chosen, nearly all the choices that are tested are of that kind.
    """
    numbers = np.arange(0.0, 2 * len(nodes), 2)
    place = np.fmin(np.fmax(interpolated(x_next, nodes, numbers), -0.5), numbers[-1] + 0.5)
    nearest = np.rint(place)
    first, last = nearest.min(), nearest.max()
    W = _at_common_choices(f, expectation, np.interp(np.arange(first, last + 1), numbers, nodes))
    W = np.take_along_axis(W, (nearest - first).astype(int), axis=1)
    return np.where((np.abs(place - nearest) < _SAME_PLACE) & np.isfinite(W), W, np.nan)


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
    W = _at_common_choices(f, expectation, x)
    fitted = W.reshape(len(W), len(cells), -1) @ _TO_COEFFICIENTS
    is_exact = np.abs(fitted[..., -2:]).sum(axis=2) <= _EXACT * np.abs(fitted[..., 0])
    coefficients = np.full((len(W), len(edges) - 1, len(_LOBATTO)), np.nan)
    coefficients[:, cells] = np.where(is_exact[..., None], fitted, np.nan)
    return Curves(edges, coefficients, edges[0], edges[-1], chebyshev=1)
