"""The value of following a policy, against closed forms."""

import numpy as np
import pytest

from tests.support import gap, solve

VALUE = {"value": True}


@pytest.mark.parametrize(
    ("method", "kind", "tolerance"),
    [
        ("collocation", "chebyshev", 1e-9),
        ("collocation", "cubic", 1e-7),
        ("egm", "linear", 1e-6),
        ("vfi", "cubic", 1e-7),
    ],
)
def test_growth_with_log_utility(method, kind, tolerance):
    alpha, beta = 0.36, 0.99
    parameters = {"gamma": 1, "delta": 1}
    arrays = solve("stochastic_growth", method, kind, parameters=parameters, output=VALUE).arrays
    z, P, share = arrays["shock"], arrays["transition"], alpha * beta
    flow = np.log(1 - share) + (share * np.log(share) + z) / (1 - share)
    level = np.linalg.solve(np.eye(len(z)) - beta * P, flow)
    exact = level[:, None] + alpha / (1 - share) * np.log(arrays["state"])
    assert gap(arrays["value"], exact) < tolerance


@pytest.mark.parametrize("gamma", [0.7, 1, 1.005, 2, 5])
@pytest.mark.parametrize("method", ["homogeneous", "egm", "vfi"])
def test_the_capitalist_whose_capital_leaves_the_range(gamma, method):
    tables = {"parameters": {"gamma": gamma}, "shock": {"sigma": 0.01}}
    v = solve("capitalist_union", **tables).arrays["value_coefficient"][:, None]
    arrays = solve("capitalist_union", method, output=VALUE, **tables).arrays
    k = arrays["state"]
    exact = v + np.log(k) / (1 - 0.96) if gamma == 1 else v * k ** (1 - gamma) / (1 - gamma)
    np.testing.assert_allclose(arrays["value"], exact, rtol=1e-7, atol=1e-7)


def test_controls_count_in_the_value():
    """With no risk, the steady state's value is that of its utility for ever."""
    solution = solve("leisure_growth_separable", shock={"sigma": 0}, output=VALUE)
    steady, arrays = solution.report["steady_state"], solution.arrays
    exact = (np.log(steady["consumption"]) - 8 * steady["hours"] ** 2 / 2) / (1 - 0.99)
    fit = np.polynomial.Chebyshev.fit(arrays["state"], arrays["value"][0], 10)
    assert fit(steady["state"]) == pytest.approx(exact, rel=1e-6)


def test_no_income_and_no_assets_has_a_value_of_minus_infinity():
    shock = {"levels": [0, 1], "transition": [[0.5, 0.5], [0, 1]]}
    arrays = solve("income_fluctuation", parameters={"r": 0.02}, shock=shock, output=VALUE).arrays
    np.testing.assert_allclose(arrays["value"][:, 0], [-np.inf, -1 / (1 - 0.96)])
    assert np.isfinite(arrays["value"][:, 1:]).all()


@pytest.mark.parametrize("method", ["egm", "time_iteration", "vfi"])
def test_a_life_of_eating_a_cake(method):
    """With t periods left, c is cash over 1 + θ + ... + θ^(t-1), for θ = (β / R)^(1/2)."""
    solution = solve("capitalist_union", method, horizon=5, shock={"sigma": 0}, output=VALUE)
    k, R = solution.arrays["state"], solution.arrays["gross_return"].flat[0]
    periods = np.cumsum(np.sqrt(0.96 / R) ** np.arange(5))[::-1, None]
    assert gap(solution.arrays["value"][:, 0], -(periods**2) / (R * k)) < 1e-9
