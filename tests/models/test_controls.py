"""The choice of controls within a period, in models written for the purpose."""

import numpy as np
import pytest
import tomli_w

from incomefluct import SpecError
from incomefluct.models.declaration import declare
from incomefluct.models.model import Model
from incomefluct.solving import check_spec
from tests.support import HOURS, gap, solve, spec, warnings_of, written


def household(earnings, utility, **controls):
    return {
        "state": "a",
        "discount": "beta",
        "consumption": f"1.03 * a + {earnings} - a_next",
        "utility": f"crra(c, gamma) - ({utility})",
        "controls": {name: {"min": 0, "max": most} for name, most in controls.items()},
        "parameters": {"beta": 0.95, "gamma": 2},
        "shock": {"rho": 0.9, "sigma": 0.2, "states": 3},
    }


THREE_JOBS = household(
    "exp(z) * p + 0.9 * q + 0.8 * s",
    "0.1 * p^2 + 0.3 * q^2 + 0.2 * s^2 - 0.3 * log(2.2 - p - q - s)",
    p=1,
    q=0.4,
    s=0.2,
)


@pytest.mark.parametrize("gamma", [0.5, 2, 10])
def test_several_controls_meet_kuhn_and_tuckers_conditions_at_every_feasible_point(gamma):
    random = np.random.default_rng(0)
    a, z = random.uniform(0, 20, 20_000), random.uniform(-0.9, 0.9, 20_000)
    a_next = np.maximum(a + random.uniform(-2, 0.9, len(a)), 0)
    model = Model(declare(tomli_w.dumps(THREE_JOBS)), {"beta": 0.95, "gamma": gamma})
    at = model.period(a, a_next, z[:, None])
    h, most = at.controls.T, np.array([1, 0.4, 0.2])
    wages = np.stack(np.broadcast_arrays(np.exp(z), 0.9, 0.8), axis=1)
    c = 1.03 * a + (wages * h).sum(axis=1) - a_next
    gain = wages / c[:, None] ** gamma - h * [0.2, 0.6, 0.4] - 0.3 / (2.2 - h.sum(axis=1))[:, None]
    assert gap(at.consumption, c) < 1e-12
    assert np.abs(np.clip(h + gain, 0, most) - h).max() < 1e-11
    assert set(((h == 0) | (h == most)).sum(axis=1)) == {0, 1, 2, 3}  # controls at a corner


def test_methods_agree_on_a_household_with_several_jobs(tmp_path):
    model, grid = written(tmp_path / "jobs.toml", THREE_JOBS), {"nodes": 300, "max": 40}
    by_egm, by_nodes = (
        solve(model, m, "linear", approximation=grid) for m in ("egm", "collocation")
    )
    assert gap(by_egm.arrays["consumption"], by_nodes.arrays["consumption"]) < 3e-3


@pytest.fixture
def one_job(tmp_path):
    model = household("0.2 + exp(z) * h^power", "h + fixed * h^2 / (0.02 + h^2)", h=1)
    model["parameters"] |= {"power": 1, "fixed": 0}
    return written(tmp_path / "job.toml", model)


@pytest.mark.parametrize("parameters", [{"power": 2}, {"fixed": 0.3}])
def test_two_peaks_in_a_control_are_refused(one_job, parameters):
    with pytest.raises(SpecError, match="more than one peak in `h`"):
        solve(one_job, "vfi", "discrete", parameters=parameters)


def test_a_return_that_is_linear_in_saving_counts_as_concave(one_job):
    solution = solve(one_job, "vfi", "discrete", approximation={"nodes": 100, "max": 30})
    assert "not_concave" not in warnings_of(solution)
    hours, wage = solution.arrays["h"], np.exp(solution.arrays["shock"])[:, None]
    free = (hours > 0) & (hours < 1)
    assert gap((solution.arrays["consumption"] ** 2 / wage)[free], 1) < 1e-12


def test_rounding_in_a_large_utility_is_no_second_peak():
    parameters = {"gamma": 0.32, "alpha": 0.45, "delta": 0.05, "chi": 4.4, "nu": 2.6}
    for top in (100, 200, 300, 1000):
        grid = {"min": 1e-4, "max": top, "relative": True}
        wide = spec("leisure_growth_separable", parameters=parameters, approximation=grid)
        assert check_spec(wide, ())[1] == ()


def test_a_point_at_a_pole_does_not_trap_the_next():
    """The poor work all but 1e-16 of their time, and the rich not at all."""
    values = {"beta": 0.96, "gamma": 20, "psi": 1.5, "r": 0.03, "wage": 1}
    model = Model(declare(HOURS.read_text()), values)
    poor = np.linspace(-1.9, -1.7, 40)
    z = np.stack([poor, 0 * poor], axis=1).reshape(-1, 1)
    (hours,) = model.period(np.tile([0.0, 60.0], 40), np.tile([0.0, 58.0], 40), z).controls
    assert np.nanmax(hours[::2]) > 1 - 1e-15
    np.testing.assert_array_equal(hours[1::2], 0)
