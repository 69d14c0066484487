"""A model file, parsed and checked: what the user stated, before anything is derived."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from graphlib import CycleError, TopologicalSorter
from itertools import islice
from pathlib import Path

from incomefluct.errors import SpecError, located
from incomefluct.models import expression as language
from incomefluct.models.expression import Expression
from incomefluct.spec.files import parse_toml
from incomefluct.spec.settings import Formula, ModelFile
from incomefluct.spec.tables import Faults, read_table, suggestion

MAX_TERMS = 2_000  # in one expression, with its definitions written out
MAX_CONTROLS = 8  # a kernel's code grows with the square of their number

BUILT_IN = Path(__file__).with_name("builtin")
# The results use these names, so a model may not.
ARRAY_NAMES = (
    *("state", "shock", "transition", "consumption", "next_state"),
    *("value", "distribution", "saving_rate", "value_coefficient"),
)
_COLUMN_NAMES = ("period", "shock_index")


@dataclass(frozen=True)
class Declaration:
    """A model's names and equations. Every expression has its definitions written out."""

    text: str
    file: ModelFile
    discount: Expression
    consumption: Expression
    utility: Expression
    lower_bound: Expression
    definitions: dict[str, Expression]
    controls: dict[str, tuple[Expression, Expression]]  # the least and the most of each

    @cached_property
    def states(self) -> tuple[str, ...]:
        """Returns the names of the endogenous states, of which a model file declares one."""
        return (self.file.state,)

    @cached_property
    def choices(self) -> tuple[str, ...]:
        """Returns the names of what is chosen in a period: the next states, then the controls."""
        return (*(f"{state}_next" for state in self.states), *self.controls)

    @property
    def variables(self) -> list[str]:
        """Returns the states and the choices, on which the return depends besides the shocks."""
        return [*self.states, *self.choices]

    @property
    def state(self) -> str:
        """Returns the name of the state x, for code that assumes a single state."""
        return self.states[0]

    @property
    def next_state(self) -> str:
        """Returns the name of the next state x', for code that assumes a single state."""
        return self.choices[0]


def built_in_models() -> dict[str, Path]:
    """Returns the path of each built-in model's file, by the model's name."""
    return {path.stem: path for path in sorted(BUILT_IN.glob("*.toml"))}


@lru_cache(maxsize=32)
def declare(text: str) -> Declaration:
    """Returns the model that a model file's text states, or raises with its faults."""
    file = read_table(parse_toml(text), ModelFile)
    everything = _check_names(file)
    definitions = _definitions(file, everything)
    constants = set(file.parameters)
    faults = Faults()

    def read(key: str, formula: Formula, allowed: Iterable[str], what: str) -> Expression:
        """Returns a formula parsed and written out, or records its fault and returns NaN."""
        with faults.gathering(), located(key):
            expression = _written_out(_parse(formula, everything), definitions)
            if banned := sorted(language.names(expression).difference(allowed)):
                raise SpecError(f"cannot depend on `{banned[0]}`, only on {what}.")
            return expression
        return math.nan

    def limit(key: str, formula: Formula | None, default: float) -> Expression:
        return read(key, default if formula is None else formula, constants, "parameters")

    discount = read("discount", file.discount, constants, "parameters")
    budget = read("consumption", file.consumption, everything - {"c"}, "what determines it")
    utility = read("utility", file.utility, everything, "the model's names")
    given = {file.state, *file.shocks, *constants}
    lower = read("lower_bound", file.lower_bound, given, "the state, the shocks and parameters")
    controls = {}
    for name, control in file.controls.items():
        least = limit(f"controls.{name}.min", control.min, -math.inf)
        controls[name] = least, limit(f"controls.{name}.max", control.max, math.inf)
    declaration = Declaration(text, file, discount, budget, utility, lower, definitions, controls)
    faults.raise_any()
    _check_roles(declaration)
    return declaration


def check_known(expression: Expression, known: Iterable[str]) -> None:
    """Raises unless every name in the expression is among those `known`."""
    if unknown := sorted(language.names(expression).difference(known)):
        raise SpecError(f"`{unknown[0]}` is not declared; {suggestion(unknown[0], sorted(known))}")


def _check_names(file: ModelFile) -> set[str]:
    """Returns all the names that expressions may use. Raises unless each means one thing."""
    groups: dict[str, Iterable[str]] = {
        "state": [file.state, f"{file.state}_next"],
        "shocks": file.shocks,
        "controls": file.controls,
        "definitions": file.definitions,
        "parameters": file.parameters,
    }
    taken = {"c": "consumption"} | dict.fromkeys(language.FUNCTIONS, "a function")
    faults = Faults()
    for key, group in groups.items():
        written = key in ("controls", "definitions")
        for name in group:
            if not language.NAME.fullmatch(name):
                faults.add(key, f"`{name}` is not a name. Use letters, digits and underscores.")
            elif name[0] == "_" or name in ARRAY_NAMES or (written and name in _COLUMN_NAMES):
                faults.add(key, f"`{name}` is reserved for the results. Choose another name.")
            elif name in taken:
                faults.add(key, f"`{name}` already stands for {taken[name]}. Choose another name.")
            taken[name] = "the state" if key == "state" else f"one of the {key}"
    if len(file.controls) > MAX_CONTROLS:
        faults.add("controls", f"there are more than the limit of {MAX_CONTROLS}.")
    faults.raise_any()
    return set(taken) - set(language.FUNCTIONS)


def _definitions(file: ModelFile, known: set[str]) -> dict[str, Expression]:
    """Returns each definition with the others written out in it. Raises if they are circular."""
    faults, parsed = Faults(), {}
    for name, formula in file.definitions.items():
        with faults.gathering(), located(f"definitions.{name}"):
            parsed[name] = _parse(formula, known)
    faults.raise_any()
    uses = {name: sorted(language.names(body) & parsed.keys()) for name, body in parsed.items()}
    try:
        order = list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        circle = " -> ".join(reversed(error.args[1]))
        raise SpecError(f"definitions: these are circular: {circle}. Write one out.") from None
    done: dict[str, Expression] = {}
    for name in order:
        with located(f"definitions.{name}"):
            done[name] = _written_out(parsed[name], done)
    return {name: done[name] for name in parsed}


def _parse(formula: Formula, known: set[str]) -> Expression:
    expression = language.parse(formula)
    check_known(expression, known)
    return expression


def _written_out(expression: Expression, definitions: Mapping[str, Expression]) -> Expression:
    """Returns the expression with its definitions substituted. Raises if that is too large."""
    whole = language.substitute(expression, definitions)
    depths = [depth for _, depth in islice(language.walk(whole), MAX_TERMS + 1)]
    if len(depths) > MAX_TERMS or max(depths) > language.MAX_DEPTH:
        raise SpecError(
            f"with its definitions written out, it passes the limit of {MAX_TERMS:,} terms "
            f"or {language.MAX_DEPTH} nested operations."
        )
    return whole


def _check_roles(declaration: Declaration) -> None:
    """Raises unless utility depends on c, and the return on every state and choice."""
    faults = Faults()
    used = language.names(declaration.consumption) | language.names(declaration.utility)
    if "c" not in language.names(declaration.utility):
        faults.add("utility", "must depend on consumption, `c`.")
    for name in (declaration.state, declaration.next_state):
        if name not in used:
            faults.add("consumption", f"must depend on `{name}`: it is the budget, solved for c.")
    for name in declaration.controls.keys() - used:
        faults.add(f"controls.{name}", "is in neither consumption nor utility. Use it or drop it.")
    faults.raise_any()
