import numpy as np
import pytest
import tomli_w

from incomefluct import SpecError
from incomefluct.models.declaration import built_in_models, declare
from incomefluct.models.derivation import derivation
from incomefluct.models.model import Model
from tests.support import gap, solve, written

GROWTH = {
    "state": "k",
    "discount": "beta",
    "consumption": "exp(z) * k^alpha - k_next",
    "utility": "log(c)",
    "parameters": {"alpha": 0.3, "beta": 0.9},
    "shock": {"rho": 0.5, "sigma": 0.1},
}


def declared(**changes):
    return declare(tomli_w.dumps(GROWTH | changes))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"utility": "log(C)"}, "utility: `C` is not declared; did you mean `c`"),
        ({"consumption": "k^alpah - k_next"}, "did you mean `alpha`"),
        ({"consumption": "k - k_next - c"}, "cannot depend on `c`"),
        ({"consumption": "k"}, "must depend on `k_next`"),
        ({"utility": "k"}, "must depend on consumption"),
        ({"discount": "beta * exp(z)"}, "discount: cannot depend on `z`"),
        ({"lower_bound": "k_next"}, "lower_bound: cannot depend"),
        ({"definitions": {"a": "b", "b": "a + 1"}}, "circular"),
        ({"definitions": {"value": "k"}}, "reserved"),
        ({"definitions": {"_x": "k"}}, "reserved"),
        ({"definitions": {"alpha": "k"}}, "already stands for"),
        ({"definitions": {"a b": "k"}}, "is not a name"),
        ({"definitions": {"d0": "k"} | {f"d{i + 1}": f"d{i} * d{i}" for i in range(60)}}, "limit"),
        ({"controls": {"h": {"min": 0}}}, "in neither"),
        ({"utilty": "c"}, "did you mean `utility`"),
    ],
)
def test_a_bad_model_file_is_refused_with_its_cause(changes, cause):
    with pytest.raises(SpecError, match=cause):
        declared(**changes)


@pytest.mark.parametrize(
    ("changes", "cash_on_hand", "homogeneous", "bound_moves"),
    [
        ({}, True, False, False),
        ({"utility": "3 * (c^(1 - alpha) - 1) / (1 - alpha)"}, True, False, False),
        ({"consumption": "k * (alpha + exp(z)) - k_next"}, True, True, False),
        ({"consumption": "k * exp(z) - k_next", "lower_bound": "1"}, True, False, False),
        ({"lower_bound": "0.9 * k"}, True, False, True),
        ({"utility": "exp(z) * log(c)"}, False, False, False),
        ({"utility": "log(c - 0.1)"}, False, False, False),
        ({"utility": "log(c) + log(k)"}, False, False, False),
        ({"utility": "-exp(-c)"}, False, False, False),
        ({"consumption": "k^alpha - 2 * k_next"}, False, False, False),
    ],
)
def test_structure_is_found_from_the_equations(changes, cash_on_hand, homogeneous, bound_moves):
    found = derivation(declared(**changes))
    assert (found.cash_on_hand, found.homogeneous, found.bound_moves) == (
        cash_on_hand,
        homogeneous,
        bound_moves,
    )


def test_no_name_of_the_users_reaches_the_generated_source():
    source = derivation(declared(state="exit", consumption="exit^alpha - exit_next")).source
    assert "exit" not in source
    assert "alpha" not in source


def test_the_reduced_returns_derivatives_match_central_differences():
    values = {"beta": 0.99, "eta": 5, "theta": 0.4, "alpha": 0.3, "delta": 0.1}
    model = Model(declare(built_in_models()["leisure_growth"].read_text()), values)
    z, h = np.array([0.1]), 1e-5
    at = model.period(2.0, 1.9, z)

    def slope(field, dx, dy):
        up, down = (getattr(model.period(2 + s * dx, 1.9 + s * dy, z), field) for s in (h, -h))
        return pytest.approx((up - down) / (2 * h), rel=1e-6)

    assert at.marginal_value == slope("utility", 1, 0)
    assert -at.marginal_cost == slope("utility", 0, 1)
    assert at.marginal_value_x == slope("marginal_value", 1, 0)
    assert at.marginal_cost_x == slope("marginal_cost", 1, 0)
    assert at.marginal_cost_next == slope("marginal_cost", 0, 1)
    assert at.consumption_next == slope("consumption", 0, 1)


def test_a_model_files_conditions_and_defaults(tmp_path):
    extras = {
        "conditions": [
            {"require": "alpha < 0.5", "message": "alpha is {alpha}, and {2 * alpha} is too much."},
            {"require": "beta > 0.95", "message": "Impatient.", "warning": "impatient"},
        ],
        "approximation": {
            "class": "chebyshev",
            "nodes": 9,
            "min": 0.3,
            "max": 2.5,
            "relative": True,
        },
    }
    path = written(tmp_path / "own.toml", GROWTH | extras)
    with pytest.raises(SpecError, match=r"alpha is 0\.6, and 1\.2 is too much"):
        solve(path, parameters={"alpha": 0.6})
    report, rest = solve(path).report, 0.27 ** (1 / 0.7)
    assert report["warnings"] == [{"code": "impatient", "message": "Impatient."}]
    assert len(report["approximation"].pop("coefficients")[0]) == 9
    assert report["approximation"] == pytest.approx(
        {"class": "chebyshev", "nodes": 9, "degree": 8, "min": 0.3 * rest, "max": 2.5 * rest}
    )
    clashing = solve(path, "egm", approximation={"max": 0.4}).report["approximation"]
    assert clashing == pytest.approx(
        {"class": "linear", "nodes": 1000, "min": 0.3 * rest, "max": 0.4}
    )


def test_an_edited_model_file_is_derived_again(tmp_path):
    for share in (0.3, 0.4):
        path = written(
            tmp_path / "own.toml", GROWTH | {"consumption": f"exp(z) * k^{share} - k_next"}
        )
        assert solve(path).evaluate(0.2, 0.0)["next_state"] == pytest.approx(
            0.9 * share * 0.2**share
        )


@pytest.mark.parametrize("shuffled", [False, True])
def test_controls_guessed_from_neighbours_meet_their_condition_to_rounding(shuffled):
    theta, alpha, eta = 0.4, 0.3, 20
    values = {"beta": 0.99, "eta": eta, "theta": theta, "alpha": alpha, "delta": 0.1}
    model = Model(declare(built_in_models()["leisure_growth"].read_text()), values)
    k, z = np.meshgrid(np.linspace(1, 3, 300), np.linspace(-0.1, 0.1, 9), indexing="ij")
    if shuffled:
        k = np.random.default_rng(0).permuted(k)
    at = model.period(k, 0.95 * k, z[..., None])
    (hours,), c = at.controls, at.consumption
    output = np.exp(z) * k**alpha * hours ** (1 - alpha)
    marginal = theta * (c**theta * (1 - hours) ** (1 - theta)) ** (1 - eta) / c
    assert gap(c, output - 0.05 * k) < 1e-14
    assert gap((1 - theta) * c / (1 - hours), theta * (1 - alpha) * output / hours) < 1e-12
    assert gap(at.marginal_cost, marginal) < 1e-13
    assert gap(at.marginal_value, marginal * (alpha * output / k + 0.9)) < 1e-13


def test_the_variables_are_the_states_and_then_the_choices():
    d = declare(built_in_models()["leisure_growth"].read_text())
    assert d.states == (d.state,)
    assert d.choices == (d.next_state, *d.controls)
    assert d.variables == [d.state, f"{d.state}_next", *d.controls]
