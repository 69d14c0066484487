"""The expectation is the matrix product, with 0 × ∞ = 0."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from incomefluct.core.expectation import expect

P = np.array([[0.5, 0.5, 0.0], [0.25, 0.5, 0.25], [0.0, 0.0, 1.0]])


def test_finite_values_give_the_matrix_product():
    random = np.random.default_rng(0)
    weights, values = random.dirichlet(np.ones(4), 3), random.normal(size=(4, 5))
    assert_array_equal(expect(weights, values), weights @ values)


@pytest.mark.parametrize("extreme", [np.inf, -np.inf, np.nan])
def test_a_value_that_is_not_finite_counts_only_where_it_can_occur(extreme):
    values = np.array([[2.0, extreme, 4.0], [4.0, 4.0, 8.0], [extreme, 8.0, 12.0]])
    expected = [[3.0, extreme, 6.0], [extreme, extreme, 8.0], [extreme, 8.0, 12.0]]
    assert_array_equal(expect(P, values), expected)


def test_opposite_infinities_give_nan_only_where_both_can_occur():
    values = np.array([[np.inf], [1.0], [-np.inf]])
    assert_array_equal(expect(P, values), [[np.inf], [np.nan], [-np.inf]])


@pytest.mark.parametrize(("last", "expected"), [(8.0, [3, 4.5, 8]), (np.inf, [3, np.inf, np.inf])])
def test_the_result_is_written_into_out(last, expected):
    out = np.empty((3, 1))
    assert expect(P, np.array([[2.0], [4.0], [last]]), out) is out
    assert_array_equal(out[:, 0], expected)
