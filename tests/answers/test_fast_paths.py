"""Each fast path gives what the general one does, in every array and every reported number."""

import numpy as np
import pytest

from tests.support import HOURS, IRREVERSIBLE, solve, written

# The household, with a term that hides from the solver that it has cash on hand.
DISGUISED = """
state = "a"
discount = "beta"
consumption = "(1 + r) * a + income - a_next"
utility = "crra(c, gamma) + nothing * a"
lower_bound = "-borrowing_limit"
[definitions]
income = "wage * exp(z)"
[parameters]
beta = 0.96
gamma = 2
r = 0.03
wage = 1
borrowing_limit = 0
nothing = 0
[shock]
rho = 0.9
sigma = 0.2
"""
GRID = {"nodes": 150, "max": 60, "pivot": 0.25, "spacing": "geometric"}
AGES = {"wage": [0.6, 1, 1.4, 1.2, 0.5, 0.4], "r": [0.01, 0.02, 0.03, 0.04, 0.02, 0.03]}
HOUSEHOLDS = {
    "whole gamma": {},
    "fractional gamma": {"parameters": {"gamma": 2.3, "borrowing_limit": 1}},
    "a life": {"horizon": 8, "parameters": {"gamma": 0.7}},
    "a life in debt": {"horizon": 8, "parameters": {"borrowing_limit": 2}},
    "a life that varies": {"horizon": 6, "parameters": AGES | {"gamma": [2, 2, 3, 3, 1.5, 1]}},
    "risk that varies": {"horizon": 4, "shock": {"sigma": [0.3, 0.2, 0.1, 0.1]}},
}
each_household = pytest.mark.parametrize("tables", HOUSEHOLDS.values(), ids=HOUSEHOLDS)


def numbers(entry, path=""):
    """Yields the path and the value of each number in a part of a report."""
    if isinstance(entry, dict | list):
        for key, item in entry.items() if isinstance(entry, dict) else enumerate(entry):
            yield from numbers(item, f"{path}.{key}")
    elif isinstance(entry, float):
        yield path, entry


def assert_same(fast, general, within=1e-7):
    for name in ("consumption", "next_state", "distribution"):
        np.testing.assert_allclose(fast.arrays[name], general.arrays[name], atol=within)
    np.testing.assert_allclose(
        fast.arrays["_test_error"], general.arrays["_test_error"], atol=within
    )
    for name in ("_test_constrained", "_test_outside"):
        np.testing.assert_array_equal(fast.arrays[name], general.arrays[name])
    ours, theirs = (dict(numbers(each.report["moments"])) for each in (fast, general))
    assert ours == pytest.approx(theirs, rel=100 * within, abs=100 * within)
    assert fast.report["warnings"] == general.report["warnings"]


def with_and_without(monkeypatch, target, replacement, *arguments, **tables):
    fast = solve(*arguments, **tables)
    monkeypatch.setattr(f"incomefluct.{target}", replacement)
    return fast, solve(*arguments, **tables)


def never(*_):
    return None


@each_household
def test_cash_on_hand_changes_no_result(tmp_path, tables):
    fast, general = (
        solve(model, "egm", "linear", approximation=GRID, **tables)
        for model in ("income_fluctuation", written(tmp_path / "model.toml", DISGUISED))
    )
    assert_same(fast, general)


@each_household
@pytest.mark.parametrize(
    "target",
    [
        "analysis.euler_errors.cash_errors",
        "analysis.euler_errors._all_periods_at_once",
        "core.marginal_value.has_linear_budget",
    ],
)
def test_a_households_errors_are_the_general_ones(monkeypatch, target, tables):
    tables = tables | {"approximation": GRID}
    pair = with_and_without(monkeypatch, target, never, "income_fluctuation", **tables)
    assert_same(*pair, within=1e-12)


@pytest.mark.parametrize("life", [{}, {"horizon": 6}], ids=["infinite", "finite"])
@pytest.mark.parametrize("model", [HOURS, "leisure_growth"])
def test_the_compiled_step_is_the_general_one(monkeypatch, model, life):
    tables = life | {"approximation": {"nodes": 120}, "shock": {"states": 3}}
    target = "solvers.egm.lines.suits"
    assert_same(*with_and_without(monkeypatch, target, never, model, "egm", "linear", **tables))


def test_the_textbook_step_passes_on_the_multiplier_of_a_moving_bound(monkeypatch):
    tables = {"horizon": 6, "approximation": {"nodes": 1500}}
    target = "solvers.egm._has_textbook_step"
    pair = with_and_without(monkeypatch, target, never, IRREVERSIBLE, "egm", "linear", **tables)
    # One interpolates in cash and the other in the state, so they differ by the grid's error.
    np.testing.assert_allclose(*(each.arrays["consumption"] for each in pair), rtol=1e-4)


@pytest.mark.parametrize(
    ("model", "kind"), [(HOURS, "linear"), ("leisure_growth", "cubic"), (IRREVERSIBLE, "pchip")]
)
def test_a_table_of_the_expectation_gives_the_plain_sum(monkeypatch, model, kind):
    tables = {"approximation": {"nodes": 60}, "shock": {"states": 9}}
    target = "core.marginal_value._table_pays"
    pair = with_and_without(monkeypatch, target, never, model, "egm", kind, **tables)
    assert_same(*pair, within=1e-10)


@pytest.mark.parametrize("model", ["income_fluctuation", "stochastic_growth"])
def test_a_table_at_half_nodes_gives_the_plain_sum(monkeypatch, model):
    target, tables = "core.marginal_value._TERMS_PER_ENTRY", {"approximation": {"nodes": 400}}
    pair = with_and_without(monkeypatch, target, np.inf, model, "vfi", "discrete", **tables)
    assert_same(*pair, within=1e-10)


@pytest.mark.parametrize("life", [{}, {"horizon": 3}], ids=["infinite", "finite"])
def test_leaving_out_empty_nodes_changes_no_moment(monkeypatch, life):
    tables = life | {"approximation": {"nodes": 300, "max": 2000, "spacing": "uniform"}}
    target = "analysis.distribution._OCCUPIED"
    pair = with_and_without(monkeypatch, target, -1, "income_fluctuation", **tables)
    assert np.mean(pair[0].arrays["distribution"].any(axis=-2)) < 0.5
    assert_same(*pair, within=1e-13)


def test_a_concave_life_gains_as_little_by_its_slopes_as_by_its_values(monkeypatch):
    tables = {"horizon": 5, "approximation": {"nodes": 8, "max": 20}}
    target = "analysis.deviation._follows_from_slopes"
    pair = with_and_without(monkeypatch, target, never, "income_fluctuation", **tables)
    by_slopes, by_values = (each.report["deviation"]["max_gain"] for each in pair)
    assert by_values > 1e-5
    assert by_values / 3 < by_slopes < 3 * by_values


def test_changing_a_solutions_arrays_does_not_change_the_next_solve():
    first = solve("income_fluctuation")
    before = {name: values.copy() for name, values in first.arrays.items()}
    for values in first.arrays.values():
        if values.flags.writeable:
            values[...] = 0
    np.testing.assert_equal(dict(solve("income_fluctuation").arrays), before)
