"""Powers on the vector units, against the C library's."""

import numpy as np
import pytest

from incomefluct.numerics.powers import power

EXPONENTS = [-20.0, -7.5, -3.0, -2.3, -2.0, -1.5, -0.5, -1 / 2.3, 1e-9, 0.36, 3.0, 49.0]


@pytest.mark.parametrize("a", EXPONENTS)
def test_the_error_is_within_the_stated_bound(a):
    random = np.random.default_rng(0)
    x = np.concatenate([np.exp(random.uniform(-12, 12, 3000)), 1 + random.normal(0, 1e-3, 1001)])
    exact = np.array([value**a for value in x.tolist()])
    assert np.abs(power(x, a) / exact - 1).max() < (1 + abs(a)) * 4e-16


@pytest.mark.parametrize("a", EXPONENTS)
@np.errstate(all="ignore")
def test_unusual_numbers_give_what_numpy_gives(a):
    x = np.tile([0.0, -2.0, np.inf, np.nan, 5e-324, 1e-300, 1e300, 1e-40, 1e40, 1.0], (50, 4)).T
    np.testing.assert_allclose(power(x, a), np.power(x, a), rtol=2e-14)
