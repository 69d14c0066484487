"""Classes of functions: each has nodes, and fits values at them to `Curves`."""

from incomefluct.approximation.curves import Curves, Space
from incomefluct.approximation.grids import spaced
from incomefluct.approximation.polynomials import Polynomial
from incomefluct.approximation.splines import Cubic, Discrete, Linear, Pchip
from incomefluct.arrays import Floats
from incomefluct.spec.settings import ApproximationSettings

__all__ = ["Cubic", "Curves", "Discrete", "Linear", "Pchip", "Polynomial", "Space", "spaced"]

# Both name one space of functions. It is always fitted in the Chebyshev basis, which is well
# conditioned.
POLYNOMIALS = ("chebyshev", "monomial")
# `Polynomial.growth` and `Cubic.reach` along a shock. Curves go further than along the state, as
# the quadrature nodes that lie far out have little weight.
_SHOCK_EXTRAPOLATION = {"curved": (1000.0, 2.0), "straight": (1.0, 0.0)}


def build_space(settings: ApproximationSettings, nodes: Floats) -> Space:
    """Returns the class of functions that the completed settings name, on these nodes."""
    low = nodes[0] if settings.min is None else settings.min
    high = nodes[-1] if settings.max is None else settings.max
    if settings.class_ in POLYNOMIALS:
        shift = (settings.pivot or low) - low if settings.log_state else None
        return Polynomial(nodes, low, high, settings.degree or len(nodes) - 1, shift)
    if settings.class_ == "cubic":
        return Cubic(nodes, low, high, settings.boundary or "not_a_knot")
    kind = {"discrete": Discrete, "linear": Linear, "pchip": Pchip}[str(settings.class_)]
    return kind(nodes, low, high)


def shock_space(settings: ApproximationSettings, nodes: Floats) -> Space:
    """Returns the class of functions along one axis of a continuous shock.

    Its fit is linear in the values. A quadrature rule's outer nodes lie far past the ends but have
    little weight, so curves are extrapolated further than along the state, unless the settings ask
    for straight lines.
    """
    growth, reach = _SHOCK_EXTRAPOLATION[settings.shock_extrapolation or "curved"]
    if settings.class_ in POLYNOMIALS:
        degree = len(nodes) - 1
        if settings.basis == "complete":
            degree = min(degree, settings.degree or degree)
        return Polynomial(nodes, nodes[0], nodes[-1], degree, growth=growth)
    if settings.class_ == "linear":
        return Linear(nodes, nodes[0], nodes[-1])
    return Cubic(nodes, nodes[0], nodes[-1], reach=reach)
