"""The forward step and its fixed point, against a dense transition matrix."""

import numpy as np
import pytest

from incomefluct.core.forward import forward_step, lottery, stationary

each_chain = pytest.mark.parametrize("shocks", [1, 3, 6])


def dense_transition(x_next, nodes, P):
    """Returns the matrix from (shock, point) to (shock, node), built one entry at a time."""
    matrix = np.zeros((*x_next.shape, len(P), len(nodes)))
    for (j, i), choice in np.ndenumerate(np.clip(x_next, nodes[0], nodes[-1])):
        left = max(k for k in range(len(nodes) - 1) if nodes[k] <= choice)
        share = (choice - nodes[left]) / (nodes[left + 1] - nodes[left])
        matrix[j, i, :, left] = (1 - share) * P[j]
        matrix[j, i, :, left + 1] = share * P[j]
    return matrix.reshape(x_next.size, -1)


@each_chain
@pytest.mark.parametrize("points", [12, 17])
def test_the_forward_step_is_the_dense_matrixs(shocks, points):
    random, nodes = np.random.default_rng(shocks), np.linspace(0, 2, 12) ** 2 - 1
    P = random.dirichlet(np.ones(shocks), shocks)
    mass = random.dirichlet(np.ones(shocks * points)).reshape(shocks, points)
    x_next = random.uniform(nodes[0], nodes[-1], mass.shape)
    x_next[:, :5] = nodes[0] - 1, nodes[0], nodes[4], nodes[-1], nodes[-1] + 1

    expected = (mass.ravel() @ dense_transition(x_next, nodes, P)).reshape(shocks, -1)
    assert forward_step(mass, x_next, nodes, P) == pytest.approx(expected, abs=1e-14)


@each_chain
def test_the_stationary_law_is_the_dense_matrixs(shocks):
    random, nodes = np.random.default_rng(shocks), np.linspace(0, 1, 40)
    P = random.dirichlet(np.ones(shocks), shocks)
    x_next = 0.8 * nodes[:, None] + random.uniform(-0.05, 0.3, shocks)
    matrix = dense_transition(x_next.T, nodes, P)
    expected = np.linalg.matrix_power(matrix, 4096)[0].reshape(shocks, -1).T
    found = stationary(lottery(nodes, x_next.T), P, np.ones(x_next.shape) / x_next.size, 1e-13)
    assert found == pytest.approx(expected, abs=1e-10)
