"""The functions that a model's generated source calls.

`name_k(base, x, a)` is a k-th derivative in x. All of them share one `base`, which is x^a for a
power and x^-g for crra. They multiply by 1 / x, which the processor can work out while it waits for
`base`.
"""

from math import expm1, log, nan, sqrt

from incomefluct.jit import helper

NEAR_LOG = 0.01  # for g this close to 1, utility drops the constant of crra
ROUNDING = 4e-15  # of consumption, relative to the states that it is a difference of


@helper
def rounded_to_zero(c: float, x: float, x_next: float) -> float:
    """Returns c, or zero if only rounding tells them apart, as at the natural debt limit."""
    return 0.0 if abs(c) <= ROUNDING * (abs(x) + abs(x_next)) else c


@helper
def consumable(c: float, x: float, x_next: float) -> float:
    """Returns c, or NaN if it is negative."""
    c = rounded_to_zero(c, x, x_next)
    return c if c >= 0 else nan


@helper
def is_past_pole(base: float, exponent: float, base_c: float, U_base: float, U_c: float) -> bool:
    """Returns whether a term base^exponent of utility is on the wrong side of its pole.

    The formula -1 / (c - 0.3) has a value at c = 0.2, but only c > 0.3 is meant. The other side
    is told by utility that grows without limit towards the pole, or that falls as c rises.
    """
    below = base * base_c < 0 if base_c != 0 else base < 0
    return exponent < 0 and below and (base * U_base < 0 or (base_c != 0 and U_c <= 0))


@helper
def raised(x: float, a: float) -> float:
    """Returns x^a, without the time that `pow` takes for the commonest exponents."""
    if a == 2:
        return x * x
    if a == 1:
        return x
    if a == -1:
        return 1 / x
    if a == -0.5:
        return 1 / sqrt(x)
    return 1 / (x * x) if a == -2 else x**a


@helper
def marginal(x: float, g: float) -> float:
    """Returns CRRA marginal utility x^-g, or NaN at a negative x unless utility is linear."""
    return raised(x, -g) if x >= 0 or g == 0 else nan


@helper
def power_0(base: float, x: float, a: float) -> float:
    """Returns x^a, which is `base`."""
    return base


@helper
def power_1(base: float, x: float, a: float) -> float:
    """Returns the first derivative of x^a, at x = 0 too."""
    if a == 0:
        return 0.0
    return a * (base * (1 / x) if x != 0 else x ** (a - 1))


@helper
def power_2(base: float, x: float, a: float) -> float:
    """Returns the second derivative of x^a, at x = 0 too."""
    if a * (a - 1) == 0:
        return 0.0
    return a * (a - 1) * (base * (1 / x) * (1 / x) if x != 0 else x ** (a - 2))


@helper
def crra_0(base: float, x: float, g: float) -> float:
    """Returns x^(1 - g) / (1 - g), or log x if g is 1."""
    if g == 1:
        return log(x)
    return (base * x if x != 0 else x ** (1 - g)) / (1 - g)


@helper
def crra_1(base: float, x: float, g: float) -> float:
    """Returns the first derivative of crra(x, g), which is `base`."""
    return base


@helper
def crra_2(base: float, x: float, g: float) -> float:
    """Returns the second derivative of crra(x, g)."""
    return -g * base * (1 / x)


@helper
def felicity_0(base: float, x: float, g: float) -> float:
    """Returns crra(x, g), less its constant 1 / (1 - g) where that would swamp the rest."""
    if 0 < abs(1 - g) < NEAR_LOG:
        return expm1((1 - g) * log(x)) / (1 - g)
    return crra_0(base, x, g)


felicity_1, felicity_2 = crra_1, crra_2
