"""Simulated shocks have the stated law, and simulated states follow the policy."""

from dataclasses import replace

import numpy as np
import pytest

from incomefluct.core.paths import draw_shocks, state_path
from incomefluct.planning.economy import build_economy
from incomefluct.planning.reading import read_request
from incomefluct.solving import run_request
from tests.support import IRREVERSIBLE, spec

CONTINUOUS = {"discretizer": "none"}
VAR = {
    "process": "var",
    "matrix": [[0.9, 0.1], [0.0, 0.5]],
    "covariance": [[1e-4, 5e-5], [5e-5, 2e-4]],
    "loadings": [1, 1],
}


def shock_of(**keys):
    return build_economy(read_request(spec("stochastic_growth", shock=keys))).shock


def drawn(shock, periods, agents, start=None):
    return draw_shocks(shock, periods, agents, np.random.default_rng(0), start)


def solved(model, kind=None, **tables):
    done = run_request(read_request(spec(model, kind=kind, **tables))).run
    return done.problem.shock, done.policy


def assert_follows(policy, paths, start):
    """Returns the simulated states, after checking each step against `Policy.outcomes`."""
    x = state_path(policy, paths, start)
    np.testing.assert_array_equal(x[:, 0], start)
    index = None if paths.index is None else paths.index.ravel()
    each = policy.outcomes(x[:, :-1].ravel(), np.concatenate(paths.vectors), index)
    np.testing.assert_allclose(x[:, 1:].ravel(), each["next_state"], rtol=1e-12, atol=1e-12)
    return x


def test_a_chain_moves_by_its_transition_and_starts_from_its_stationary_law():
    transition = np.array([[0.5, 0.5, 0], [0, 0.2, 0.8], [0.3, 0, 0.7]])
    chain = shock_of(process="markov", transition=transition.tolist(), values=[-0.1, 0, 0.1])
    paths = drawn(chain, 3, 100_000)
    counts = np.zeros((3, 3))
    np.add.at(counts, (paths.index[:, :-1], paths.index[:, 1:]), 1)
    np.testing.assert_allclose(counts / counts.sum(axis=1, keepdims=True), transition, rtol=0.02)
    np.testing.assert_allclose(np.bincount(paths.index[:, 0]) / 1e5, chain.stationary, rtol=0.02)
    np.testing.assert_array_equal(paths.vectors[..., 0], np.array([-0.1, 0, 0.1])[paths.index])
    assert (drawn(chain, 1, 4, np.full(4, 2)).index == 2).all()


def test_a_vector_process_has_its_covariances():
    from scipy.linalg import solve_discrete_lyapunov

    matrix = np.array(VAR["matrix"])
    covariance = solve_discrete_lyapunov(matrix, np.array(VAR["covariance"]))
    z = drawn(shock_of(**VAR, **CONTINUOUS, mean=0.5), 3, 200_000).vectors - 0.5
    np.testing.assert_allclose(z[:, 0].T @ z[:, 0] / len(z), covariance, rtol=0.03)
    np.testing.assert_allclose(z[:, 2].T @ z[:, 1] / len(z), matrix @ covariance, rtol=0.04)


def test_a_mixture_is_skewed_from_the_first_period():
    shock = shock_of(rho=0.6, sigma=0.1, skewness=-1.0, kurtosis=6.0, **CONTINUOUS)
    z = drawn(shock, 2, 300_000).vectors[..., 0]
    np.testing.assert_allclose((z**3).mean(axis=0), -(0.1**3) / (1 - 0.6**3), rtol=0.05)
    assert drawn(shock, 2, 1, np.array([[0.25]])).vectors[0, 0, 0] == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("model", "kind", "tables"),
    [
        ("income_fluctuation", None, {}),
        (IRREVERSIBLE, None, {}),
        ("leisure_growth", "chebyshev", {"approximation": {"log_policy": True}}),
        ("stochastic_growth", "cubic", {"shock": CONTINUOUS}),
        ("stochastic_growth", "chebyshev", {"shock": VAR | CONTINUOUS}),
    ],
)
def test_the_state_follows_the_policy(model, kind, tables):
    shock, policy = solved(model, kind, **tables)
    start = np.quantile(policy.domain.space.nodes, [0.1, 0.5, 0.9])
    assert np.isfinite(assert_follows(policy, drawn(shock, 24_000, 3), start)).all()


@pytest.mark.parametrize("model", ["stochastic_growth", "income_fluctuation"])
def test_a_policy_on_a_chain_follows_shocks_between_its_states(model):
    _, policy = solved(model)
    assert_follows(policy, drawn(shock_of(**CONTINUOUS), 30, 2), np.array([20.0, 30.0]))


def test_a_choice_beyond_the_budget_is_cut_back_and_an_infeasible_state_gives_nan():
    shock, policy = solved("stochastic_growth")
    greedy = replace(policy, fitted=policy.fitted * 1.1)
    x = assert_follows(greedy, drawn(shock, 40, 2), np.array([38.0, -1.0]))
    assert np.isfinite(x[0]).all()
    assert np.isnan(x[1, 1:]).all()
