import numpy as np
import pytest

from incomefluct.jit import kernel
from incomefluct.numerics.vectors import padded, row_product


@kernel
def product(row, matrix, out):
    row_product(row, matrix, out)
    return 0.0


@pytest.mark.parametrize("size", [1, 7, 31, 32, 33, 34, 35, 101])
def test_a_row_times_a_matrix_is_what_numpy_finds(size):
    generator = np.random.default_rng(size)
    row, matrix = generator.random(size), padded(generator.random((size, size)))
    out = np.full(matrix.shape[1], np.nan)
    product(row, matrix, out)
    np.testing.assert_allclose(out, row @ matrix, rtol=1e-13)
