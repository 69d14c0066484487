"""The statistics of a law on points, against their definitions."""

import numpy as np
import pytest

from incomefluct.analysis.inequality import describe


def test_inequality_of_a_uniform_law():
    figures = describe((np.arange(1000) + 0.5) / 1000, np.full(1000, 1e-3), between_nodes=True)
    assert figures["gini"] == pytest.approx(1 / 3, abs=1e-6)
    assert figures["top_shares"]["top10"] == pytest.approx(0.19)
    assert figures["quantiles"]["p25"] == pytest.approx(0.25)


def test_each_rows_statistics_are_those_of_its_people():
    people = np.sort(np.random.default_rng(0).lognormal(size=(3, 300)).round(1) - 0.3)
    x = np.unique(people)
    figures = describe(x, (people[..., None] == x).mean(axis=1), between_nodes=False)
    gaps = np.abs(people[:, None] - people[..., None]).mean(axis=(1, 2))
    assert figures["mean_state"] == pytest.approx(people.mean(axis=1))
    assert figures["sd_state"] == pytest.approx(people.std(axis=1))
    assert figures["gini"] == pytest.approx(gaps / (2 * people.mean(axis=1)))
    assert figures["top_shares"]["top5"] == pytest.approx(people[:, -15:].sum(1) / people.sum(1))
    median = figures["quantiles"]["p50"]
    assert np.all((people[:, 149] <= median) & (median <= people[:, 150]))


def test_shares_of_a_total_of_zero_have_no_value():
    figures = describe(np.array([-1.0, 1.0]), np.array([0.5, 0.5]), between_nodes=False)
    assert np.isnan([figures["gini"], *figures["top_shares"].values()]).all()
