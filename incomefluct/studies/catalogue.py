"""What there is to choose from, and what goes with what: the tables of `incomefluct list`."""

from typing import get_args

from incomefluct.models.declaration import built_in_models
from incomefluct.planning.economy import build_economy
from incomefluct.planning.methods import CLASSES, METHODS, NEEDS, preferred
from incomefluct.planning.reading import read_request
from incomefluct.spec.shock import Discretizer, Quadrature, ShockSettings

Table = tuple[str, list[str], list[list[str]]]  # title, header, rows


def catalogue() -> list[Table]:
    """Returns the tables of models, shocks, approximation classes and methods."""
    process = get_args(ShockSettings.__annotations__["process"])[0]
    keys = {"process": process, "discretizer": Discretizer, "quadrature": Quadrature}
    shocks = [[key, ", ".join(get_args(choices))] for key, choices in keys.items()]
    return [
        ("Models", ["name", "what it is", "methods (the default first)"], _models()),
        ("Shocks", ["key", "choices"], shocks),
        ("Classes", ["class", "what it is", "needs"], classes()),
        ("Methods", ["method", "what it is", "classes (the default first)", "needs"], methods()),
    ]


def classes() -> list[list[str]]:
    """Returns a row for each approximation class: its name, what it is, and what it needs."""
    return [[name, summary, _needs(needs)] for name, (summary, needs) in CLASSES.items()]


def _needs(needs: tuple[str, ...]) -> str:
    return "; ".join(NEEDS[need] for need in needs) or "-"


def methods() -> list[list[str]]:
    """Returns a row for each method: its name, what it is, its classes, and what it needs."""
    return [[m.name, m.summary, ", ".join(m.classes), _needs(m.needs)] for m in METHODS.values()]


def _models() -> list[list[str]]:
    """Returns a row for each built-in model: its name, what it is, and the methods that fit."""
    rows = []
    for name in built_in_models():
        economy = build_economy(read_request({"model": {"name": name}}))
        fitting = ", ".join(method.name for method in preferred(economy.traits))
        rows.append([name, economy.model.declaration.file.description, fitting])
    return rows
