"""The tables of a spec, and of a model file.

The tables of a spec are described in comments, since `incomefluct schema` would print a docstring.
The upper limits on counts refuse what would exhaust time or memory.
"""

from typing import Annotated, Literal

from msgspec import Meta, field

from incomefluct.spec.calibration import CalibrationSettings
from incomefluct.spec.shock import ShockSettings
from incomefluct.spec.tables import Positive, Table

MAX_NODES, MAX_HORIZON = 2_000_000, 5000  # arrays grow with both, so these bound the memory

ClassName = Literal["discrete", "linear", "cubic", "pchip", "chebyshev", "monomial"]
MethodName = Literal[
    "egm", "collocation", "homogeneous", "vfi", "time_iteration",
    "fixed_point", "galerkin", "least_squares", "pea", "perturbation",
]  # fmt: skip
Spacing = Literal["uniform", "geometric", "chebyshev", "chebyshev_extrema"]
Formula = float | str
NodeCount = Annotated[int, Meta(ge=2, le=MAX_NODES)]
_NO_RISK = 'For no risk, keep ["z"] and set sigma = 0 under [shock].'
ShockNames = Annotated[list[str], Meta(min_length=1, extra={"remedy": _NO_RISK})]


# `[model]`: a built-in model or a model file, and the number of periods if it is finite.
class ModelSettings(Table, frozen=True):
    name: str | None = None
    file: str | None = None
    horizon: Annotated[int, Meta(ge=1, le=MAX_HORIZON)] | None = None


# `[approximation]`: the class of functions, and its nodes along the state and the shocks.
class ApproximationSettings(Table, frozen=True):
    class_: ClassName | None = field(default=None, name="class")
    nodes: NodeCount | None = None
    min: float | None = None
    max: float | None = None
    relative: bool | None = None
    spacing: Spacing | None = None
    pivot: Positive | None = None
    points: Annotated[list[float], Meta(min_length=2, max_length=MAX_NODES)] | None = None
    degree: Annotated[int, Meta(ge=1)] | None = None
    log_state: bool | None = None
    log_policy: bool | None = None
    basis: Literal["tensor", "complete"] | None = None
    boundary: Literal["not_a_knot", "natural", "clamped"] | None = None
    shock_nodes: NodeCount | list[NodeCount] | None = None
    shock_min: float | list[float] | None = None
    shock_max: float | list[float] | None = None
    shock_extrapolation: Literal["curved", "straight"] | None = None
    distribution: Literal["refined", "nodes"] | None = None


# `[solver]`: the method, when it stops, and the keys of particular methods.
class SolverSettings(Table, frozen=True):
    method: MethodName | None = None
    tolerance: Annotated[float, Meta(gt=0, lt=1)] | None = None
    max_iterations: Annotated[int, Meta(ge=1)] | None = None
    initial: dict[str, float] | None = None
    acceleration: Literal["newton", "none"] | None = None
    howard: Annotated[int, Meta(ge=0, le=100_000)] | None = None
    damping: Annotated[float, Meta(gt=0, le=1)] | None = None
    grid: Literal["fixed", "endogenous"] | None = None
    restarts: Annotated[int, Meta(ge=0, le=1000)] | None = None
    order: Annotated[int, Meta(ge=1, le=3)] | None = None
    log: bool | None = None
    search: Literal["local", "global"] | None = None


# `[simulation]`: the size, the seed and the start of a simulated panel.
class SimulationSettings(Table, frozen=True):
    periods: Annotated[int, Meta(ge=2, le=10**8)] | None = None
    agents: Annotated[int, Meta(ge=1, le=10**7)] | None = None
    burn_in: Annotated[int, Meta(ge=0, le=10**8)] | None = None
    seed: Annotated[int, Meta(ge=0)] | None = None
    initial_state: float | None = None


# `[accuracy]`: the errors to aim for, and the tests of accuracy to run.
class AccuracySettings(Table, frozen=True):
    target: Annotated[float, Meta(ge=1e-15, lt=1)] | None = None
    moments: Annotated[float, Meta(ge=1e-6, lt=1)] | None = None
    continuous: bool | None = None
    path: bool | None = None
    den_haan_marcet: bool | None = None
    instruments: Annotated[list[str], Meta(min_length=1, max_length=30)] | None = None
    samples: Annotated[int, Meta(ge=1, le=100_000)] | None = None


# `[equilibrium]`: the market that closes the model, and its parameters.
class EquilibriumSettings(Table, frozen=True):
    closure: Literal["aiyagari", "huggett"] | None = None
    alpha: Annotated[float, Meta(gt=0, lt=1)] | None = None
    delta: Annotated[float, Meta(ge=0, le=1)] | None = None
    supply: float | None = None
    labour: str | None = None


# `[output]`: whether to compute the value function, and the formats to write.
class OutputSettings(Table, frozen=True):
    value: bool | None = None
    formats: list[Literal["npz", "csv", "json", "mat"]] | None = None


# A whole spec, with one field for each of its tables.
class Spec(Table, frozen=True):
    model: ModelSettings
    title: str | None = None
    parameters: dict[str, Formula | list[float]] = field(default_factory=dict)
    shock: ShockSettings = ShockSettings()
    approximation: ApproximationSettings = ApproximationSettings()
    solver: SolverSettings = SolverSettings()
    accuracy: AccuracySettings = AccuracySettings()
    simulation: SimulationSettings = SimulationSettings()
    equilibrium: EquilibriumSettings = EquilibriumSettings()
    calibration: CalibrationSettings = CalibrationSettings()
    output: OutputSettings = OutputSettings()


class ControlRange(Table, frozen=True):
    """The bounds of one control in a model file."""

    min: Formula | None = None
    max: Formula | None = None


class Parameter(Table, frozen=True):
    """A model file's parameter: its default, its bounds, and the words that may stand for it."""

    default: Formula | None = None
    above: float | None = None
    below: float | None = None
    min: float | None = None
    max: float | None = None
    words: dict[str, str] = field(default_factory=dict)
    words_with_horizon: dict[str, str] = field(default_factory=dict)
    words_need: dict[str, str] = field(default_factory=dict)
    description: str | None = None


class Condition(Table, frozen=True):
    """A requirement that a model file states, with the message to give if it fails."""

    require: str
    message: str
    when: str | None = None
    infinite_horizon: bool = False
    warning: Annotated[str, Meta(pattern="^[a-z0-9_]+$")] | None = None


class ModelFile(Table, frozen=True):
    """A whole model file: its equations, its parameters, and its defaults for a spec's tables."""

    state: str
    discount: Formula
    consumption: str
    utility: str
    description: str = ""
    shocks: ShockNames = field(default_factory=lambda: ["z"])
    lower_bound: Formula = "0"
    definitions: dict[str, Formula] = field(default_factory=dict)
    controls: dict[str, ControlRange] = field(default_factory=dict)
    parameters: dict[str, Formula | Parameter] = field(default_factory=dict)
    conditions: list[Condition] = field(default_factory=list)
    shock: ShockSettings = ShockSettings()
    approximation: ApproximationSettings = ApproximationSettings()
    solver: SolverSettings = SolverSettings()
