"""The table of the grid that suits each method, where that is not the usual one for its class."""

from msgspec.structs import replace

from incomefluct.planning.methods import Traits
from incomefluct.spec.settings import ApproximationSettings, ClassName, SolverSettings

# For a method of many steps, or of costly ones: the nodes with a chain, and with a continuous
# shock, which has more nodes of its own.
_FEW_IF_SMOOTH = {"linear": (100, 50), "cubic": (40, 30), "pchip": (60, 50)}
_FEW_IF_KINKED = {"linear": (150, 50), "cubic": (150, 80), "pchip": (150, 80)}
_PERTURBATION = ApproximationSettings(nodes=21, min=0.7, max=1.3, relative=True)  # it is local


def default_grid(kind: ClassName, solver: SolverSettings, traits: Traits) -> ApproximationSettings:
    """Returns the keys of `[approximation]` that the method suggests, which may be none."""
    nodes = None
    match solver.method:
        case "perturbation":
            log = solver.log
            return replace(_PERTURBATION, degree=solver.order, log_state=log, log_policy=log)
        case "egm" if not traits.chain:  # most of the error then lies across the shock
            if kind == "linear" and traits.homogeneous:
                return ApproximationSettings(nodes=11, shock_nodes=101)
            is_smooth = kind != "linear" and (traits.steady_state or traits.homogeneous)
            nodes = None if is_smooth else 150
        case "vfi":
            nodes = _nodes_for_values(kind, solver, traits)
        case "collocation" | "time_iteration":
            nodes = _nodes_for_few_steps(kind, traits)
        case "fixed_point" | "least_squares" if kind in _FEW_IF_SMOOTH:
            counts = (_FEW_IF_SMOOTH if traits.steady_state else _FEW_IF_KINKED)[kind]
            nodes = 5 if traits.homogeneous else counts[not traits.chain]
    return ApproximationSettings(nodes=nodes)


def _nodes_for_values(kind: ClassName, solver: SolverSettings, traits: Traits) -> int | None:
    """Returns more nodes than usual, since the policy rests on the slope of what is fitted."""
    if solver.search == "global":  # which adds its own nodes where they are needed
        return 500 if traits.chain else 200
    if kind == "linear" and not traits.homogeneous:
        return 2000 if traits.steady_state else 4000
    if traits.steady_state:
        return 400 if kind == "pchip" else None
    return 50_000 if kind == "discrete" else None  # the rich consume little of their wealth


def _nodes_for_few_steps(kind: ClassName, traits: Traits) -> int | None:
    """Returns the nodes for a method that evaluates the model at every node and next shock."""
    if kind == "discrete" and traits.infinite and not traits.steady_state:
        return 60_000  # rounding builds up where saving is slow
    if kind != "linear" or traits.chain or traits.homogeneous:
        return None
    return 100 if traits.steady_state else 200
