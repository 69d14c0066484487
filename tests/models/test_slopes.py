"""An expression's slope by the chain rule, against its derivative worked out on paper."""

import numpy as np
import pytest

from incomefluct.models.expression import parse
from incomefluct.models.slopes import value_and_slope

X = np.linspace(0.2, 3, 9)
DERIVATIVES = {
    "g - 2 * x + x * x / (1 + x)": -2 + (X**2 + 2 * X) / (1 + X) ** 2,
    "x^g + g^x + x^x": 2.5 * X**1.5 + np.log(2.5) * 2.5**X + X**X * (1 + np.log(X)),
    "exp(-x) * log(x) + sqrt(3 * x)": np.exp(-X) * (1 / X - np.log(X)) + 1.5 / np.sqrt(3 * X),
    "crra(2 * x, g) + crra(x, 1)": 2 * (2 * X) ** -2.5 + 1 / X,
    "crra(g, 1 + x)": 2.5**-X * (1 / X**2 + np.log(2.5) / X),
    "g^2": 0,
}


@pytest.mark.parametrize("formula", DERIVATIVES)
def test_the_slope_is_the_derivative(formula):
    _, slope = value_and_slope(parse(formula), {"x": X, "g": 2.5}, "x")
    assert slope == pytest.approx(DERIVATIVES[formula], rel=1e-13)


def test_a_term_with_no_weight_has_no_slope_at_its_pole():
    values = {"x": np.zeros(1), "g": 0.0}
    assert value_and_slope(parse("x + g * sqrt(x)"), values, "x")[1] == 1
