"""The forward step and its fixed point, against a dense transition matrix."""

import numpy as np
import pytest

from incomefluct.core.forward import forward_steps, split_between_nodes
from incomefluct.core.stationary import stationary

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


def random_choices(random, nodes, shape):
    """Returns choices between the nodes, on them, and past both ends."""
    x_next = random.uniform(nodes[0], nodes[-1], shape)
    x_next[..., :5] = nodes[0] - 1, nodes[0], nodes[4], nodes[-1], nodes[-1] + 1
    return x_next


@each_chain
@pytest.mark.parametrize("ages", [1, 4])
def test_the_forward_steps_are_the_dense_matrices(shocks, ages):
    random = np.random.default_rng(shocks)
    nodes = np.linspace(0, 2, 12) ** 2 - np.linspace(1, 0.5, ages)[:, None]
    P = random.dirichlet(np.ones(shocks), (ages, shocks))
    expected = [random.dirichlet(np.ones(shocks * 12)).reshape(shocks, 12)]
    x_next = random_choices(random, nodes[0], (4, shocks, 12))
    for t in range(3):
        matrix = dense_transition(x_next[t], nodes[(t + 1) % ages], P[t % ages])
        expected.append((expected[-1].ravel() @ matrix).reshape(shocks, -1))
    found = forward_steps(expected[0], x_next, nodes, P)
    assert found == pytest.approx(np.array(expected), abs=1e-14)


@each_chain
def test_mass_is_split_between_other_nodes_as_the_dense_matrix_splits_it(shocks):
    random, nodes = np.random.default_rng(shocks), np.linspace(0, 2, 12) ** 2 - 1
    mass, x = random.random((shocks, 17)), random_choices(random, nodes, (shocks, 17))
    expected = mass.ravel() @ dense_transition(x, nodes, np.eye(shocks))
    assert split_between_nodes(mass, x, nodes).ravel() == pytest.approx(expected, abs=1e-14)


@each_chain
@pytest.mark.parametrize("slope", [0.8, 0.98])
@pytest.mark.parametrize("shifts", [(-0.3, 1.5), (0.4, 0.6)], ids=["everywhere", "in the middle"])
@pytest.mark.parametrize("first", [slice(None), 0, 39], ids=["spread", "lowest", "highest"])
def test_the_stationary_law_is_the_dense_matrixs(shocks, slope, shifts, first):
    random, nodes = np.random.default_rng(shocks), np.linspace(0, 1, 40)
    P = random.dirichlet(np.ones(shocks), shocks)
    x_next = slope * nodes + (1 - slope) * random.uniform(*shifts, (shocks, 1))
    start = np.zeros(x_next.shape)
    start[:, first] = 1
    start /= start.sum()
    expected = start.ravel() @ np.linalg.matrix_power(dense_transition(x_next, nodes, P), 2**14)
    assert stationary(start, x_next, nodes, P, 1e-13).ravel() == pytest.approx(expected, abs=1e-9)
