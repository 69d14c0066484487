"""Loops over vectors, written so that the compiler uses the processor's vector units."""

import numpy as np

from incomefluct.arrays import Floats
from incomefluct.jit import any_order, helper, not_inlined

_LONG_ROW = 32  # from here a matrix is read faster along its rows than down its columns


@helper
def clear(y: Floats) -> None:
    """Sets y to zero."""
    for i in range(len(y)):
        y[i] = 0.0


@helper
def add(y: Floats, a: float, x: Floats) -> None:
    """Adds a x to y, in place."""
    for i in range(len(y)):
        y[i] += a * x[i]


@helper
@any_order
def dot(a: Floats, b: Floats) -> float:
    """Returns the inner product of a and b."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@helper
@any_order
def total(a: Floats) -> float:
    """Returns the sum of the entries of a."""
    result = 0.0
    for i in range(len(a)):
        result += a[i]
    return result


def padded(matrix: Floats) -> Floats:
    """Returns the matrix with columns of zeros added, up to a multiple of four."""
    result = np.zeros((len(matrix), -(-matrix.shape[1] // 4) * 4))
    result[:, : matrix.shape[1]] = matrix
    return result


@helper
@not_inlined
def _row_by_row_product(row: Floats, matrix: Floats, out: Floats) -> None:
    """Sets out to row @ matrix, four rows at a time, in the order that memory holds them."""
    clear(out)
    for k in range(0, len(matrix) - 3, 4):
        a, b, c, d = row[k], row[k + 1], row[k + 2], row[k + 3]
        for j in range(matrix.shape[1]):
            first = a * matrix[k, j] + b * matrix[k + 1, j]
            out[j] += first + c * matrix[k + 2, j] + d * matrix[k + 3, j]
    for k in range(len(matrix) // 4 * 4, len(matrix)):
        for j in range(matrix.shape[1]):
            out[j] += row[k] * matrix[k, j]


@helper
def row_product(row: Floats, matrix: Floats, out: Floats) -> None:
    """Sets out to row @ matrix, four columns at a time, so the matrix must be `padded`."""
    if len(matrix) >= _LONG_ROW:
        _row_by_row_product(row, matrix, out)
        return
    for block in range(matrix.shape[1] // 4):
        j = 4 * block
        a = b = c = d = 0.0
        for k in range(len(matrix)):
            a += row[k] * matrix[k, j]
            b += row[k] * matrix[k, j + 1]
            c += row[k] * matrix[k, j + 2]
            d += row[k] * matrix[k, j + 3]
        out[j], out[j + 1], out[j + 2], out[j + 3] = a, b, c, d
