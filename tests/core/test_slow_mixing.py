import numpy as np
import pytest

from incomefluct.core import stationary as module
from incomefluct.core.slow_mixing import settled

NODES = np.arange(1500.0)


def test_a_slow_random_walk_has_its_geometric_law(monkeypatch):
    calls = []
    monkeypatch.setattr(module, "settled", lambda *given: calls.append(1) or settled(*given))
    up = 0.4995
    x_next = np.array([np.maximum(NODES - 1, 0), np.minimum(NODES + 1, NODES[-1])])
    start = np.zeros(x_next.shape)
    start[:, 0] = 0.5
    found = module.stationary(start, x_next, NODES, np.array([[1 - up, up]] * 2), 1e-15)
    law = (up / (1 - up)) ** NODES
    np.testing.assert_allclose(found.sum(axis=0), law / law.sum(), rtol=1e-6)
    assert calls == [1]


def test_groups_that_never_mix_keep_their_shares():
    place = np.array([[0.5, 2.0], [0.5, 2.0], [0.5, 2.5], [0.5, 2.5]])
    cell, mass = np.minimum(place.astype(int), 2), np.zeros((4, 2))
    mass[3] = 0.3, 0.7
    found = settled(mass.ravel(), cell, place - cell, np.eye(2)).reshape(4, 2)
    assert found[:, 0] == pytest.approx([0.15, 0.15, 0, 0], abs=1e-4)
    assert found[:, 1] == pytest.approx([0, 0, 0.35, 0.35], abs=1e-4)
