"""The conjugate residual method, against a dense solve."""

import numpy as np
import pytest

from incomefluct.numerics.krylov import solve


@pytest.mark.parametrize("radius", [0.3, 0.8], ids=["one cycle", "with restarts"])
def test_the_solution_is_the_dense_one(radius):
    random, size = np.random.default_rng(0), 300
    A = np.eye(size) + radius * random.normal(size=(size, size)) / size**0.5
    b = random.normal(size=size)
    x, left = solve(lambda v: A @ v, lambda r: r, b, 1e-11)
    assert left <= 1e-11
    assert x == pytest.approx(np.linalg.solve(A, b), abs=1e-9)


def test_a_direction_that_is_not_finite_leaves_the_earlier_steps_gain():
    A, b, factors = np.diag([1.0, 2.0, 3.0]), np.ones(3), iter([1.0, np.nan])
    x, left = solve(lambda v: A @ v, lambda r: next(factors) * r, b, 1e-11)
    assert np.isnan(left)
    assert x == pytest.approx(b * 6 / 14)
