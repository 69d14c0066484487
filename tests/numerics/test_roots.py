"""The bracketing root finders, on functions whose roots are known."""

import math

import numpy as np
import pytest

from incomefluct.numerics.roots import NewtonBracket, chandrupatla

# Rising functions with a root at 0, their slopes, and a start from which Newton's method diverges.
DIVERGENT = {
    "arctan": (np.arctan, lambda u: 1 / (1 + u**2), 1.5),
    "cube root": (np.cbrt, lambda u: np.abs(u) ** (-2 / 3) / 3, 0.1),
    "sigmoid": (lambda u: u / np.hypot(1, u), lambda u: np.hypot(1, u) ** -3, 1.1),
}


@pytest.mark.parametrize(("f", "slope", "start"), DIVERGENT.values(), ids=DIVERGENT)
def test_the_bracket_converges_where_newtons_method_diverges(f, slope, start):
    roots = np.array([-3.0, 0.0, 7.0])
    u = plain = roots + start * np.array([1, -1, 2])
    for _ in range(3):
        plain = plain - f(plain - roots) / slope(plain - roots)
    assert np.all(np.abs(plain - roots) > 3 * np.abs(u - roots))

    bracket = NewtonBracket.unbounded(u.shape)
    for _ in range(80):
        with np.errstate(divide="ignore"):
            newton = u - f(u - roots) / slope(u - roots)
        u = bracket.step(u, u > roots, newton, 1.0)
        assert np.all((bracket.low <= roots) & (roots <= bracket.high))
    assert u == pytest.approx(roots, abs=1e-12)


def test_newtons_point_is_taken_if_it_is_inside_the_bracket():
    bracket = NewtonBracket(np.zeros(3), np.full(3, 10.0))
    found = bracket.step(np.full(3, 4.0), np.full(3, True), np.array([1.0, 5.0, np.nan]), 1.0)
    assert found.tolist() == [1, 2, 2]


def test_with_no_newton_point_it_strides_towards_the_open_end():
    bracket = NewtonBracket.unbounded((2,))
    found = bracket.step(np.zeros(2), np.array([True, False]), np.full(2, np.nan), 3.0)
    assert found.tolist() == [-3, 3]


def test_only_the_selected_brackets_narrow():
    bracket = NewtonBracket.unbounded((3,))
    bracket.step(np.ones(1), np.array([True]), np.zeros(1), 1.0, some=[1])
    assert bracket.high.tolist() == [np.inf, 1, np.inf]
    assert np.all(bracket.low == -np.inf)


def search(f, a, b, small=0.0, narrow=1e-12):
    """Returns the point that `chandrupatla` finds, and every x that it tried."""
    tried = []

    def recorded(x):
        tried.append(x)
        return f(x)

    return chandrupatla(recorded, (a, f(a)), (b, f(b)), small, narrow), tried


@pytest.mark.parametrize("ends", [(0.0, 4.0), (4.0, 0.0)])
@pytest.mark.parametrize(
    ("f", "root", "most_calls"),
    [
        (lambda x: x**3 - 2, 2 ** (1 / 3), 12),
        (lambda x: 3 - math.exp(x), math.log(3), 12),
        (lambda x: math.log(x) if x else -math.inf, 1.0, 12),
        (lambda x: (x - 1.3) ** 9, 1.3, 50),  # bisection would take 42
        (lambda x: math.copysign(1, x - 1.3), 1.3, 50),
    ],
    ids=["rising", "falling", "infinite at an end", "flat", "a jump"],
)
def test_chandrupatla_finds_the_root_without_leaving_the_bracket(f, root, most_calls, ends):
    (x, value), tried = search(f, *ends)
    assert x == pytest.approx(root, abs=1e-12)
    assert value == f(x)
    assert len(tried) <= most_calls
    assert all(0 < each < 4 for each in tried)


def test_chandrupatla_stops_once_the_function_is_small():
    (x, value), tried = search(lambda x: x**3 - 2, 0.0, 4.0, small=1e-3)
    assert x == tried[-1]
    assert abs(value) <= 1e-3 < min(abs(each**3 - 2) for each in tried[:-1])


def test_chandrupatla_returns_an_end_that_is_a_root():
    assert search(lambda x: x - 4, 0.0, 4.0) == ((4.0, 0.0), [])
