"""The table of methods and classes with their needs, for validation, defaults and `list`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any, NamedTuple

from incomefluct.spec.settings import ClassName, MethodName


class Traits(NamedTuple):
    """The properties of a problem that a method or a class may need. None is a model's name."""

    cash_on_hand: bool
    homogeneous: bool
    steady_state: bool
    chain: bool
    process: bool
    infinite: bool
    bounded: bool  # the state settles in some range, or the user has given one
    several_steady_states: bool  # then the Euler equation has several solutions


NEEDS = {
    "homogeneous": "CRRA utility of c alone, and cash on hand proportional to the state",
    "steady_state": "an interior steady state",
    "chain": "a Markov chain for the shock",
    "process": "a shock stated as a process, not as a chain",
    "infinite": "an infinite horizon",
    "bounded": "a state that settles in some range, or a range that you give",
}
CLASSES: dict[ClassName, tuple[str, tuple[str, ...]]] = {  # what each is, and what it needs
    "discrete": ("only nodes can be chosen", ("chain", "bounded")),
    "linear": ("straight lines between the nodes", ()),
    "cubic": ("a cubic spline", ()),
    "pchip": ("a piecewise cubic that keeps the values' shape", ()),
    "chebyshev": ("one polynomial, in the Chebyshev basis", ()),
    "monomial": ("one polynomial, reported in plain powers", ()),
}

_POLYNOMIALS: tuple[ClassName, ...] = ("chebyshev", "monomial")
_CONTINUOUS: tuple[ClassName, ...] = ("cubic", "linear", "pchip", *_POLYNOMIALS)


def unmet(needs: tuple[str, ...], traits: Traits) -> list[str]:
    """Returns, in words, each of these needs that the problem does not meet."""
    return [NEEDS[need] for need in needs if not getattr(traits, need)]


@dataclass(frozen=True)
class Method:
    """A solution method, with the classes that it works on and what it needs of a problem."""

    name: MethodName
    summary: str
    classes: tuple[ClassName, ...]  # the first is its default
    needs: tuple[str, ...]
    keys: Mapping[str, Any] = field(default_factory=dict)  # of [solver], with their defaults
    local: bool = False  # it is accurate only near the states that are visited

    def classes_for(self, traits: Traits) -> list[ClassName]:
        """Returns the method's classes that fit the problem."""
        return [kind for kind in self.classes if not unmet(CLASSES[kind][1], traits)]

    @property
    def module(self) -> Any:
        """Returns the method's own module, imported when it is used. It has

        solve(problem, settings, progress) -> policy
        solve_life(problems, settings) -> policies, unless it needs an infinite horizon
        """
        return import_module(f"incomefluct.solvers.{self.name}")


_ALL = (
    Method(
        "egm",
        "endogenous grid method",
        ("linear", "cubic", "pchip"),
        (),
        {"acceleration": "newton", "max_iterations": 100_000},
    ),
    Method(
        "collocation",
        "Newton's method on the Euler equation at the nodes",
        _CONTINUOUS,
        ("infinite",),
        {"initial": None, "max_iterations": 1000},
    ),
    Method(
        "homogeneous",
        "Ocampo's reduction to one saving rate for each shock",
        _CONTINUOUS,
        ("homogeneous", "infinite"),
        {"max_iterations": 200},
    ),
    Method(
        "vfi",
        "value function iteration, with Howard's steps",
        (*_CONTINUOUS, "discrete"),
        (),
        {"howard": None, "search": None, "max_iterations": 100_000},
    ),
    Method(
        "time_iteration",
        "today's Euler equation solved, given tomorrow's policy",
        (*_CONTINUOUS, "discrete"),
        (),
        {"initial": None, "acceleration": "newton", "max_iterations": 100_000},
    ),
    Method(
        "fixed_point",
        "Den Haan's damped iteration, with no equation to solve",
        _CONTINUOUS,
        ("infinite",),
        {"initial": None, "damping": None, "grid": "fixed", "max_iterations": 100_000},
    ),
    Method(
        "galerkin",
        "the Euler residual made orthogonal to the basis",
        _POLYNOMIALS,
        ("infinite",),
        {"initial": None, "max_iterations": 1000},
    ),
    Method(
        "least_squares",
        "the sum of squared Euler residuals made least",
        (*_POLYNOMIALS, "cubic", "linear"),
        ("infinite",),
        {"initial": None, "restarts": 0, "max_iterations": 2000},
    ),
    Method(
        "pea",
        "parameterized expectations, on a seeded simulation",
        _POLYNOMIALS,
        ("infinite",),
        {"damping": None, "max_iterations": 5000},
        local=True,
    ),
    Method(
        "perturbation",
        "a Taylor expansion at the steady state",
        ("monomial", "chebyshev"),
        ("steady_state", "process", "infinite"),
        {"order": 2, "log": False, "max_iterations": 10},
        local=True,
    ),
)
METHODS: dict[str, Method] = {method.name: method for method in _ALL}


def preferred(traits: Traits) -> list[Method]:
    """Returns the methods that fit the problem, best first."""
    order = ["homogeneous", "collocation", "egm"]
    if traits.cash_on_hand and traits.chain and not traits.steady_state:
        order = ["homogeneous", "egm"]  # its kinks favour many nodes, which egm solves fastest
    ranked = [METHODS[name] for name in dict.fromkeys([*order, *METHODS])]
    return [method for method in ranked if not unmet(method.needs, traits)]
