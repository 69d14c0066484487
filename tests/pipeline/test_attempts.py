"""What is tried when a method fails, what the report says of it, and what is refused."""

import numpy as np
import pytest

import incomefluct
from incomefluct import SolveError, SpecError
from tests import references as known
from tests.support import cli, gap, solve, warnings_of, written

NO_RISK = {"rho": 0, "sigma": 0}
TWO_INCOMES = {"levels": [0.5, 1.3], "transition": [[0.6, 0.4], [0.2, 0.8]]}
# The catch is all that stands above the stock at which β (1 + growth) (1 - 2 s / 20 ...) = 1.
FISHERY = {
    "state": "s",
    "discount": "beta",
    "consumption": "s + 0.6 * s * (1 - s / 20) - s_next",
    "utility": "c",
    "parameters": {"beta": 0.9},
    "shock": NO_RISK,
}
ESCAPEMENT = (1.6 - 1 / 0.9) / 0.06
CAKE = {
    "state": "a",
    "discount": 0.8,
    "consumption": "a - a_next",
    "utility": "crra(c, 0.5)",
    "shock": NO_RISK,
}


@pytest.fixture
def fishery(tmp_path):
    return written(tmp_path / "fishery.toml", FISHERY)


def ends(solution):
    return [(each["method"], each["outcome"]) for each in solution.report["attempts"]]


def test_each_attempt_is_reported_and_the_stored_spec_gives_the_same_answer(fishery, tmp_path):
    solution = solve(fishery)
    *failed, last = solution.report["attempts"]
    assert {each["outcome"] for each in failed} == {"failed"}
    assert all(each["reason"] and each["start"] for each in failed)
    assert (last["method"], last["search"], last["outcome"]) == ("vfi", "global", "solved")

    solution.save(tmp_path / "run")
    again, loaded = (
        incomefluct.solve(tmp_path / "run/spec.toml"),
        incomefluct.load(tmp_path / "run"),
    )
    assert ends(again) == [("vfi", "solved")]
    np.testing.assert_array_equal(again.arrays["next_state"], solution.arrays["next_state"])
    at = loaded.evaluate([1.0, 3.0, 9.0, 12.0], index=0)
    np.testing.assert_array_equal(at["consumption"][:2], 0)
    np.testing.assert_allclose(at["next_state"], [1.57, 4.53, ESCAPEMENT, ESCAPEMENT], rtol=1e-7)


def test_a_searched_policy_works_with_the_other_commands(fishery, tmp_path):
    tables = {"model": {"file": str(fishery)}, "simulation": {"initial_state": 1.0, "burn_in": 0}}
    path, run = written(tmp_path / "spec.toml", tables), tmp_path / "run"
    assert cli("solve", path, "-o", run, "--plot", "--strict").exit_code == 0
    assert cli("simulate", run, "--periods", 12).exit_code == 0
    states = np.genfromtxt(run / "simulation.csv", delimiter=",", names=True)["state"]
    np.testing.assert_allclose(states[[0, 1, -1]], [1, 1.57, ESCAPEMENT], rtol=1e-7)
    compared = cli("compare", path, "-o", tmp_path / "compared")
    assert "vfi" in compared.stdout


def test_a_named_method_is_never_swapped(fishery):
    with pytest.raises(SolveError, match="collocation did not converge"):
        solve(fishery, "collocation")


def test_a_named_class_is_given_up_only_with_a_warning_and_if_no_method_is_named(fishery):
    assert "class_not_used" in warnings_of(solve(fishery, kind="chebyshev"))
    with pytest.raises(SpecError, match="a global search works on `linear`"):
        solve(fishery, "vfi", "cubic", solver={"search": "global"})


def test_a_method_that_works_is_the_only_attempt():
    assert ends(solve("income_fluctuation")) == [("egm", "solved")]


def test_a_start_that_is_given_up_is_reported():
    grid = {"shock": known.LEISURE_SHOCK, "approximation": known.LEISURE_RANGE | {"nodes": 12}}
    solution = solve("leisure_growth", solver={"initial": {"hours": 0.7}}, **grid)
    first, *_, last = solution.report["attempts"]
    assert (first["start"], first["outcome"]) == ("solver.initial", "failed")
    assert last["start"] in warnings_of(solution)["initial_not_used"]

    solution = solve("leisure_growth", solver={"initial": {"hours": 0.31}}, **grid)
    assert [each["start"] for each in solution.report["attempts"]] == ["solver.initial"]
    assert "initial_not_used" not in warnings_of(solution)


def test_the_global_search_agrees_with_the_published_household():
    solution = solve(
        "income_fluctuation", "vfi", solver={"search": "global"}, shock=known.HOUSEHOLD_SHOCK
    )
    states, index = known.HOUSEHOLD_POINTS
    consumption = solution.evaluate(states, index=index)["consumption"]
    assert gap(consumption, known.HOUSEHOLD_CONSUMPTION) < 2e-5
    assert gap(solution.report["moments"]["mean_state"], known.HOUSEHOLD_MEAN_ASSETS) < 5e-4


def test_value_iteration_eats_a_cake_down_to_nothing(tmp_path):
    model, grid = written(tmp_path / "cake.toml", CAKE), {"min": 0, "max": 4}
    a = np.array([0.5, 2, 4])
    solution = solve(model, "vfi", approximation=grid)
    assert gap(solution.evaluate(a, index=0)["consumption"], 0.36 * a) < 1e-5
    assert (
        gap(solution.arrays["value"][0, 1:], 2 * (solution.arrays["state"][1:] / 0.36) ** 0.5)
        < 1e-4
    )
    even = grid | {"nodes": 801, "spacing": "uniform"}
    on_nodes = solve(model, "vfi", "discrete", approximation=even).evaluate(a, index=0)
    np.testing.assert_allclose(on_nodes["consumption"], 0.36 * a, atol=0.0051)


def test_the_last_discount_factor_multiplies_nothing():
    life = {"horizon": 3, "shock": TWO_INCOMES}
    zero, one = (
        solve("income_fluctuation", parameters={"beta": [0.9, 0.8, last]}, **life)
        for last in (0, 1)
    )
    np.testing.assert_array_equal(zero.arrays["consumption"], one.arrays["consumption"])


def test_certain_death_in_mid_life_leaves_nothing_saved():
    parameters = {"beta": [0.9, 0, 0.9, 0.9]}
    solution = solve("income_fluctuation", parameters=parameters, horizon=4, shock=TWO_INCOMES)
    np.testing.assert_array_equal(solution.evaluate([0, 3], index=1, period=1)["next_state"], 0)


def test_a_floor_on_assets_is_the_same_household_with_more_income():
    floored = solve("income_fluctuation", parameters={"borrowing_limit": -2}, shock=TWO_INCOMES)
    richer = TWO_INCOMES | {"levels": [0.56, 1.36]}
    a, index = np.array([0, 1, 6]), np.array([[0], [1]])
    expected = solve("income_fluctuation", shock=richer).evaluate(a, index=index)["consumption"]
    assert gap(floored.evaluate(a + 2, index=index)["consumption"], expected) < 1e-4


def test_a_risk_neutral_impatient_household_saves_nothing():
    solution = solve("income_fluctuation", parameters={"gamma": 0}, shock=TWO_INCOMES)
    np.testing.assert_array_equal(solution.arrays["next_state"], 0)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"consumption": "1.2 * s + 1 - s_next"}, "always pays to take s_next further.*`beta`"),
        ({"consumption": "0.5 * s - 1 - s_next"}, "no value of s can be kept up"),
    ],
)
def test_a_model_with_no_solution_is_refused_in_its_own_words(tmp_path, changes, cause):
    with pytest.raises(SpecError, match=cause) as refusal:
        solve(written(tmp_path / "model.toml", FISHERY | changes))
    assert "approximation" not in str(refusal.value)
