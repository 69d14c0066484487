"""The default method and range, against "Default ranges" in docs/spec.md and docs/methods.md."""

import pytest

from incomefluct.planning.economy import build_economy
from incomefluct.planning.fallback import next_plan
from incomefluct.planning.plan import make_plan
from incomefluct.planning.reading import read_request
from tests.support import HOURS, spec, written

HOUSEHOLD, GROWTH = "income_fluctuation", "stochastic_growth"
# Output is convex where capital is low, so there is an unstable steady state below the stable one.
POVERTY_TRAP = {
    "state": "k",
    "discount": 0.95,
    "consumption": "exp(z) * (0.2 + 2 * k^2 / (1 + k^2)) + 0.5 * k - k_next",
    "utility": "log(c)",
    "shock": {"rho": 0, "sigma": 0},
}


def plan_of(model, method=None, kind=None, **tables):
    return make_plan(build_economy(read_request(spec(model, method, kind, **tables))))


def choice(plan):
    return plan.method.name, plan.approximation.class_, plan.solver.search


def fallbacks(first):
    """Returns the method, class and search of each plan that is tried if all before it fail."""
    found, plan = [], first
    while plan := next_plan(first, plan, converged=False):
        found.append(choice(plan))
    return found


@pytest.mark.parametrize(
    ("model", "tables", "method", "kind"),
    [
        ("capitalist_union", {}, "homogeneous", "cubic"),
        (HOUSEHOLD, {}, "egm", "linear"),
        (HOUSEHOLD, {"horizon": 3}, "egm", "linear"),
        (GROWTH, {}, "collocation", "cubic"),
        (HOURS, {}, "collocation", "pchip"),
    ],
)
def test_the_default_method_and_class(model, tables, method, kind):
    assert choice(plan_of(model, **tables)) == (method, kind, None)


def test_an_unstable_steady_state_gets_a_global_search_on_a_range_that_holds_them_all(tmp_path):
    plan = plan_of(written(tmp_path / "model.toml", POVERTY_TRAP))
    grid, brackets = plan.approximation, plan.economy.steady_state_brackets
    assert choice(plan) == ("vfi", "linear", "global")
    assert len(brackets) == 2
    assert all(grid.min <= each.low and each.high < grid.max for each in brackets)


def test_a_range_holds_half_to_one_and_a_half_times_the_steady_state():
    parameters = {"alpha": 0.36, "beta": 0.96, "delta": 0.1}
    steady = (0.36 / (1 / 0.96 - 1 + 0.1)) ** (1 / 0.64)
    calm, risky, life = (
        plan_of(GROWTH, parameters=parameters, **tables).approximation
        for tables in ({"shock": {"sigma": 1e-4}}, {"shock": {"sigma": 0.1}}, {"horizon": 3})
    )
    assert (calm.min, calm.max) == pytest.approx((0.5 * steady, 1.5 * steady), rel=1e-3)
    assert calm.spacing == "uniform"
    assert risky.min < calm.min < calm.max < risky.max
    assert 0 < life.min < 0.01 * steady


def test_a_linear_policy_gets_a_fixed_range():
    grid = plan_of("capitalist_union").approximation
    assert (grid.min, grid.max) == (0.1, 10)


@pytest.mark.parametrize(
    ("levels", "share_high", "span"),
    [([0.5, 1.5], 0.5, 200 * 1), ([1, 101], 0.01, 20 * 101)],
)
def test_a_households_range_is_200_mean_incomes_or_20_of_the_highest(levels, share_high, span):
    shock = {"levels": levels, "transition": [[1 - share_high, share_high]] * 2}
    grid = plan_of(HOUSEHOLD, shock=shock).approximation
    mean = (1 - share_high) * levels[0] + share_high * levels[1]
    assert (grid.min, grid.max, grid.pivot) == pytest.approx((0, span, mean / 4))
    assert grid.spacing == "geometric"


@pytest.mark.parametrize(("model", "start"), [(HOUSEHOLD, 5000), (GROWTH, 0.01), (GROWTH, 500)])
def test_a_default_range_holds_the_initial_state(model, start):
    usual = plan_of(model).approximation
    grid = plan_of(model, simulation={"initial_state": start}).approximation
    assert not usual.min <= start <= usual.max
    assert grid.min <= start <= grid.max


def test_with_no_method_named_egm_follows_collocation_and_a_global_search_comes_last():
    assert fallbacks(plan_of(GROWTH)) == [("egm", "linear", None), ("vfi", "linear", "global")]


@pytest.mark.parametrize("method", ["collocation", "egm", "time_iteration", "perturbation"])
def test_a_method_named_in_the_spec_is_never_swapped(method):
    assert fallbacks(plan_of(GROWTH, method)) == []


def test_a_method_named_in_the_model_file_is_never_swapped(tmp_path):
    model = POVERTY_TRAP | {"solver": {"method": "collocation"}}
    assert fallbacks(plan_of(written(tmp_path / "model.toml", model))) == []


def test_a_named_vfi_goes_on_to_a_global_search_unless_its_class_rules_that_out():
    assert fallbacks(plan_of(GROWTH, "vfi")) == [("vfi", "linear", "global")]
    assert fallbacks(plan_of(GROWTH, "vfi", "cubic")) == []
