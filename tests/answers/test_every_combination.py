"""Walks the table of what goes with what. Each run has default settings, and a known answer."""

from functools import cache

import numpy as np
import pytest

from incomefluct import SpecError
from incomefluct.planning.methods import METHODS, Traits, preferred
from tests import references as known
from tests.support import MODELS, gap, solve

TRAITS = {
    model: Traits(
        cash_on_hand="leisure" not in model,
        homogeneous=model == "capitalist_union",
        steady_state="growth" in model,
        chain=True,
        process=True,
        infinite=True,
        bounded=model != "capitalist_union",
        several_steady_states=False,
    )
    for model in MODELS
}
COMBINATIONS = [
    (model, method.name, kind)
    for model, traits in TRAITS.items()
    for method in preferred(traits)
    for kind in method.classes_for(traits)
]
SMOOTH = {
    "cubic": 1e-5,
    "chebyshev": 1e-5,
    "monomial": 1e-5,
    "pchip": 1e-4,
    "linear": 1e-3,
    "discrete": 5e-3,
}


def tolerance(model, method, kind):
    """Of the relative error in the policy."""
    if model == "income_fluctuation":  # a polynomial cannot follow its kinks
        return 1e-2 if kind in ("chebyshev", "monomial") else 5e-3 if kind == "discrete" else 1e-3
    # A second-order expansion leaves a tenth of the cube of the distance, which reaches a fifth.
    floor = {"vfi": 1e-4, "pea": 5e-3, "perturbation": 0.1 * 0.2**3}.get(method, 0)
    return max(SMOOTH[kind], floor)


def error_of(model, method, kind, **shock):
    if model == "income_fluctuation":
        solution = solve(model, method, kind, shock=known.HOUSEHOLD_SHOCK)
        assets, index = known.HOUSEHOLD_POINTS
        return gap(
            solution.evaluate(assets, index=index)["consumption"], known.HOUSEHOLD_CONSUMPTION
        )
    if model == "capitalist_union":
        policy = solve(model, method, kind).evaluate(
            np.array([[0.3], [1], [7]]), index=np.arange(7)
        )
        consumed = policy["consumption"] / (policy["consumption"] + policy["next_state"])
        return gap(consumed, 1 - known.SAVING_RATES)
    if model == "leisure_growth" and not shock:
        k, index = known.LEISURE_POINTS
        solution = solve(model, method, kind, shock=known.LEISURE_SHOCK)
        return gap(solution.evaluate(k, index=index)["hours"], known.LEISURE_HOURS)
    solution = solve(model, method, kind, parameters=known.CLOSED_FORMS[model], shock=shock)
    report, z = solution.report, solution.arrays["shock"][1:-1]
    span = (0.9, 1.1) if METHODS[method].local else (0.55, 1.45)
    k = report["steady_state"]["state"] * np.linspace(*span, 37)[:, None]
    policy, exact = solution.evaluate(k, z), known.closed_form(model, report["parameters"], k, z)
    return max(gap(policy[name], exact[name]) for name in ("consumption", "next_state"))


@pytest.mark.parametrize(("model", "method", "kind"), COMBINATIONS)
def test_every_allowed_combination(model, method, kind):
    assert error_of(model, method, kind) < tolerance(model, method, kind)


@cache
def fine_chain(model):
    return solve(model, shock={"states": 41})


@pytest.mark.parametrize("method", METHODS)
def test_every_method_with_quadrature(method):
    """Against a closed form, and where the shock's law matters, against a fine chain."""
    model = "capitalist_union" if method == "homogeneous" else "stochastic_growth"
    kind, shock = METHODS[method].classes[0], {"discretizer": "none"}
    if model in known.CLOSED_FORMS:
        assert error_of(model, method, kind, **shock) < tolerance(model, method, kind)
    points = np.array([[36.0], [40.0]]), np.array([-0.04, 0.0, 0.03])
    policy, expected = (
        each.evaluate(*points) for each in (solve(model, method, shock=shock), fine_chain(model))
    )
    assert gap(policy["consumption"], expected["consumption"]) < tolerance(model, method, kind)


@pytest.mark.parametrize(
    ("model", "method", "kind", "reason"),
    [
        ("income_fluctuation", "perturbation", None, "needs an interior steady state"),
        ("stochastic_growth", "homogeneous", None, "proportional to the state"),
        ("stochastic_growth", "galerkin", "linear", "does not work on `linear`"),
        ("capitalist_union", "vfi", "discrete", "needs a state that settles"),
    ],
)
def test_a_combination_that_makes_no_sense_names_those_that_do(model, method, kind, reason):
    with pytest.raises(SpecError, match=f"{reason}.*These work here: .*`collocation` on `cubic`"):
        solve(model, method, kind)
