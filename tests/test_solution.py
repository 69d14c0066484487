import pickle

import numpy as np
import pytest

import incomefluct
from incomefluct import SpecError
from tests import references as known
from tests.support import everywhere, gap, solve


@pytest.fixture(scope="module")
def household():
    return solve("income_fluctuation")


def test_at_the_nodes_it_gives_the_arrays(household):
    arrays = household.arrays
    by_value = household.evaluate(arrays["state"], arrays["shock"][:, None])
    by_index = household.evaluate(arrays["state"], index=np.arange(7)[:, None])
    for name in ("consumption", "next_state", "income"):
        assert by_value[name] == pytest.approx(arrays[name], abs=1e-11)
        assert by_index[name] == pytest.approx(arrays[name], abs=1e-11)


def test_shapes_broadcast(household):
    assert isinstance(household.evaluate(1, 0)["consumption"], float)
    assert household.evaluate(np.ones((4, 1, 3)), np.zeros((2, 1)))["next_state"].shape == (4, 2, 3)
    assert household.evaluate([], 0.0)["consumption"].shape == (0,)
    assert household.evaluate(np.linspace(0, 9, 50_001), 0.0)["consumption"].shape == (50_001,)


def test_the_bound_and_the_budget_hold_between_and_beyond_the_nodes(household):
    a, z = np.geomspace(1e-4, 1e4, 300)[:, None] - 1e-4, np.linspace(-2, 2, 101)
    policy = household.evaluate(a, z)
    assert policy["next_state"].min() == 0
    assert policy["consumption"].min() > 0
    assert policy["consumption"] + policy["next_state"] == pytest.approx(1.03 * a + np.exp(z))


def test_between_nodes_saving_does_not_overshoot(household):
    nodes = household.arrays["shock"]
    saving = household.evaluate(0.0, np.linspace(nodes[0], nodes[-1], 500))["next_state"]
    assert np.all(np.diff(saving) >= 0)
    assert np.all(saving[:80] == 0)


def test_between_a_chains_nodes_a_smooth_policy_keeps_its_accuracy():
    model = "stochastic_growth"
    solution = solve(model, parameters=known.CLOSED_FORMS[model])
    k, z = np.array([[0.15], [0.25]]), np.linspace(-0.07, 0.07, 31)
    exact = known.closed_form(model, solution.report["parameters"], k, z)
    assert gap(solution.evaluate(k, z)["consumption"], exact["consumption"]) < 1e-7


@pytest.mark.parametrize("kind", ["linear", "cubic", "chebyshev"])
def test_far_off_the_grid_and_at_nan(kind):
    solution = solve("stochastic_growth", kind=kind, parameters={"delta": 1})
    policy = solution.evaluate([1e-9, 1e6, np.nan, 0.2, -1], [0, 0, 0, np.nan, 0])
    for values in policy.values():
        assert np.all(values[:2] > 0)
        assert np.isnan(values[2:]).all()


def test_unsorted_and_repeated_values_of_a_chain():
    P = np.array([[0.7, 0.2, 0.1], [0.2, 0.6, 0.2], [0.1, 0.3, 0.6]])
    order = [2, 0, 1]
    ordered = solve("income_fluctuation", shock={"values": [-0.3, 0, 0.4], "transition": P})
    mixed = solve(
        "income_fluctuation", shock={"values": [0.4, -0.3, 0], "transition": P[order][:, order]}
    )
    assert (
        gap(mixed.evaluate(2, 0.1)["consumption"], ordered.evaluate(2, 0.1)["consumption"]) < 1e-7
    )
    repeated = solve("income_fluctuation", shock={"values": [0, 0, 0.4], "transition": P})
    with pytest.raises(SpecError, match="by `index`"):
        repeated.evaluate(2, 0.0)


@pytest.mark.parametrize("arguments", [{}, {"shock": 0, "index": 0}, {"index": 7}, {"index": 1.5}])
def test_bad_arguments_are_refused(household, arguments):
    with pytest.raises(SpecError, match="evaluate"):
        household.evaluate(1.0, **arguments)


def test_a_solution_can_cross_processes_and_cannot_be_edited(household):
    x, index, policy = everywhere(household)
    copy = pickle.loads(pickle.dumps(household))
    assert np.array_equal(copy.evaluate(x, index=index)["consumption"], policy["consumption"])
    with pytest.raises(ValueError, match="read-only"):
        household.arrays["state"][0] = 1


def test_with_no_horizon_there_is_no_last_period(household):
    assert household.evaluate(1, 0, period=7) == household.evaluate(1, 0)
    with pytest.raises(SpecError, match="no last period"):
        household.evaluate(1, 0, period=-1)


def test_a_warning_reaches_the_logger_and_under_strict_is_a_failure(caplog):
    patient = {"model": {"name": "income_fluctuation"}, "parameters": {"r": 0.05}}
    incomefluct.solve(patient)
    assert [record.name for record in caplog.records] == ["incomefluct"]
    assert "[no_stationary_distribution]" in caplog.text
    with pytest.raises(incomefluct.SolveError, match="no_stationary_distribution"):
        incomefluct.solve(patient, strict=True)
    caplog.clear()
    incomefluct.solve({"model": patient["model"]}, strict=True)
    assert not caplog.records
