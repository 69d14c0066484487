"""The `[shock]` table: its keys, their defaults, and which of them go together."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec

from incomefluct.errors import located
from incomefluct.spec.files import user_path
from incomefluct.spec.matrix import read_matrix
from incomefluct.spec.tables import Faults, Positive, Table, listed

Count = Annotated[int, msgspec.Meta(ge=1)]
NonNegative = Annotated[float, msgspec.Meta(ge=0)]
Keys = dict[str, Any]
Discretizer = Literal["rouwenhorst", "tauchen", "tauchen_hussey", "farmer_toda", "none"]
_Gaussian = Literal["gauss_hermite", "gauss_legendre", "gauss_chebyshev", "gauss_kronrod"]
_EvenlySpaced = Literal["simpson", "trapezoid", "romberg"]
Quadrature = Literal[_Gaussian, _EvenlySpaced, "monte_carlo", "quasi_monte_carlo"]


# `[shock.mixture]`. A docstring here or below would be printed by `incomefluct schema`.
class MixtureSettings(Table, frozen=True):
    weights: list[NonNegative]
    means: list[float]
    sigmas: list[Positive]


# `[shock]`: first the keys that state the process, then those of the chain or the quadrature.
class ShockSettings(Table, frozen=True):
    process: Literal["ar1", "ar", "var", "markov"] | None = None
    rho: float | list[float] | None = None
    sigma: NonNegative | list[NonNegative] | None = None
    sigma_unconditional: NonNegative | None = None
    skewness: float | None = None
    kurtosis: float | None = None
    mixture: MixtureSettings | None = None
    matrix: float | list[list[float]] | None = None
    covariance: float | list[list[float]] | None = None
    loadings: list[float | list[float]] | None = None
    transition: str | list[list[float]] | None = None
    values: list[float | list[float]] | None = None
    levels: list[NonNegative | list[NonNegative]] | None = None
    renormalize: bool | None = None
    mean: float | list[float] | None = None
    normalize: bool | None = None
    discretizer: Discretizer | None = None
    states: Count | list[Count] | None = None
    width: Positive | list[Positive] | None = None
    base_variance: Literal["innovation", "unconditional", "floden"] | None = None
    quadrature: Quadrature | None = None
    quadrature_nodes: Count | None = None
    quadrature_tolerance: Positive | None = None
    sequence: Literal["sobol", "halton", "weyl", "niederreiter"] | None = None
    seed: Annotated[int, msgspec.Meta(ge=0)] | None = None


_SCALES = ("sigma", "sigma_unconditional", "mixture")
_SCALAR = {"rho", *_SCALES, "skewness", "kurtosis", "mean"}
_PROCESS_KEYS = {
    "markov": {"transition", "values", "levels", "renormalize"},
    "var": {"matrix", "covariance", "loadings", "mean"},
    "ar": _SCALAR,
    "ar1": _SCALAR,
}
_REQUIRED: dict[str, list[tuple[str, ...]]] = {
    "markov": [("transition",), ("values", "levels")],
    "var": [("matrix",), ("covariance",)],
    "ar": [("rho",), _SCALES],
    "ar1": [("rho",), _SCALES],
}
_CONFLICTS = [
    ("sigma", "sigma_unconditional"),
    *(("mixture", key) for key in ("sigma", "sigma_unconditional", "skewness", "kurtosis")),
    ("values", "levels"),
    ("mean", "normalize"),
]
_TAUCHEN_WIDTH = 3.0  # unconditional s.d.s each way, the usual choice
# The default states of a component, by the number of components. They fall as that rises, since the
# chain has their product. A mixture has four moments to match, and independent AR(1)s need fewest.
_MIXTURE_STATES = {1: 21, 2: 15, 3: 7, 4: 5}
_INDEPENDENT_STATES, _COUPLED_STATES = {1: 7, 2: 7, 3: 5, 4: 5}, {2: 9, 3: 7, 4: 5}
_FEWEST_STATES = 3  # with five components or more
# Each quadrature rule's own keys, with their defaults; None leaves the key out.
_RULES: dict[str, Keys] = {
    "gauss_hermite": {"quadrature_nodes": 7},
    "gauss_legendre": {"quadrature_nodes": 25},
    "gauss_chebyshev": {"quadrature_nodes": 25},
    "gauss_kronrod": {"quadrature_nodes": 30, "quadrature_tolerance": None},
    "simpson": {"quadrature_nodes": 33, "quadrature_tolerance": None},
    "trapezoid": {"quadrature_nodes": 17, "quadrature_tolerance": None},
    "romberg": {"quadrature_nodes": 129, "quadrature_tolerance": None},
    "monte_carlo": {"quadrature_nodes": 1000, "seed": 0},
    "quasi_monte_carlo": {"quadrature_nodes": 256, "sequence": "sobol", "seed": 0},
}


def complete_shock(given: ShockSettings, defaults: ShockSettings, folder: Path) -> ShockSettings:
    """Returns the user's keys over the model's, with every default that applies and no others.

    A transition matrix that is given as a path is read, relative to `folder`.
    """
    user, model = given.given(), defaults.given()
    process = _process(user, _process(model, "ar1"))
    keys = _inherited(user, model, process) | user
    faults = Faults()
    for key, message in _contradictions(keys, process):
        faults.add(f"shock.{key}", message)
    if process == "markov" and isinstance(path := keys.get("transition"), str):
        with faults.gathering(), located(f"shock.transition: {path}"):
            keys["transition"] = read_matrix(folder / user_path(path))
    faults.raise_any()
    stated = _stated(keys, process)
    method = {} if process == "markov" else _method(user, model, stated)
    return ShockSettings(**stated, **method)


def ignored_keys(given: ShockSettings, completed: ShockSettings) -> list[str]:
    """Returns the user's keys that the chosen process and method have no use for."""
    return [key for key in given.given() if getattr(completed, key) is None]


def conflicting_keys(keys: Keys) -> set[str]:
    """Returns the keys that cannot go with these, and so give way if given less directly."""
    pairs = [*_CONFLICTS, *(pair[::-1] for pair in _CONFLICTS)]
    return {other for key, other in pairs if keys.get(key, False) is not False}


def _process(keys: Keys, fallback: str) -> str:
    """Returns the kind of process that the keys name or imply, or else `fallback`."""
    if "process" in keys:
        return keys["process"]
    if "rho" in keys and not keys.keys() & {"transition", "matrix"}:
        return "ar" if isinstance(keys["rho"], list) else "ar1"
    for process in ("markov", "var"):
        if keys.keys() & (_PROCESS_KEYS[process] - {"mean", "renormalize"}):
            return process
    return "ar1" if keys.keys() & _SCALES and fallback != "ar" else fallback


def _inherited(user: Keys, model: Keys, process: str) -> Keys:
    """Returns the model's keys for the process, less those that conflict with the user's."""
    usable = (_PROCESS_KEYS[process] | {"normalize"}) - conflicting_keys(user)
    same = process == _process(model, "ar1")
    return {k: v for k, v in model.items() if k in usable and (same or not isinstance(v, list))}


def _contradictions(keys: Keys, process: str) -> Iterator[tuple[str, str]]:
    """Yields each key that is out of place, in conflict or missing, with its message."""
    foreign = set().union(*_PROCESS_KEYS.values()) - _PROCESS_KEYS[process] - {"renormalize"}
    for key in sorted(foreign & keys.keys()):
        own = listed(sorted(_PROCESS_KEYS[process]))
        yield key, f"is no part of the process `{process}`, which takes {own}. Remove it."
    for key, other in _CONFLICTS:
        if key in keys and keys.get(other, False) is not False:
            yield key, f"cannot be given together with `{other}`. Keep one of the two."
    for options in _REQUIRED[process]:
        if not keys.keys() & options:
            wanted = " or ".join(f"`{option}`" for option in options)
            yield options[0], f"is given by neither the spec nor the model. Give {wanted}."
    if process == "ar1" and isinstance(keys.get("rho"), list) and len(keys["rho"]) != 1:
        yield "rho", 'must be one number for `ar1`. For several lags, set process = "ar".'
    if "skewness" in keys and not keys.keys() & {"kurtosis", "mixture"}:
        yield "kurtosis", "is needed beside `skewness`. Give the innovation's; a normal's is 3."
    if _is_mixture(keys) and keys.get("discretizer") == "rouwenhorst":
        remedy = "Use `farmer_toda` or `tauchen`."
        yield "discretizer", f"`rouwenhorst` cannot follow a mixture. {remedy}"


def _is_mixture(keys: Keys) -> bool:
    return bool(keys.keys() & {"mixture", "skewness", "kurtosis"})


def _stated(keys: Keys, process: str) -> Keys:
    """Returns the keys that state the process, with their defaults, each in one form."""
    filled: Keys = {"process": process, "normalize": keys.get("normalize", False)}
    if process == "markov":
        filled["renormalize"] = True
    elif not filled["normalize"]:
        filled["mean"] = 0.0
    if "kurtosis" in keys:
        filled["skewness"] = 0.0
    filled |= {key: value for key, value in keys.items() if key in _PROCESS_KEYS[process]}
    if "rho" in filled:
        lags = filled["rho"] if isinstance(filled["rho"], list) else [filled["rho"]]
        filled["rho"] = lags if process == "ar" else lags[0]
    for key in filled.keys() & {"matrix", "covariance"}:
        filled[key] = filled[key] if isinstance(filled[key], list) else [[filled[key]]]
    return filled


def _method(user: Keys, model: Keys, stated: Keys) -> Keys:
    """Returns the keys of the discretizer or of the quadrature rule, with their defaults."""
    discretizer, usual = _best_chain(stated)
    if _discretizer(model) != "none" and not _suits(model, stated):
        model = {}
    discretizer = _discretizer(user) or _discretizer(model) or discretizer
    if discretizer == "none":
        rule = _rule(user) or _rule(model) or "gauss_hermite"
        inherited = model if rule == (_rule(model) or "gauss_hermite") else {}
        return {"discretizer": "none", "quadrature": rule} | _filled(_RULES[rule], inherited | user)
    states: Any = user.get("states", model.get("states", usual))
    own: Keys = {"base_variance": "innovation"} if discretizer == "tauchen_hussey" else {}
    if discretizer == "farmer_toda":
        own = {"width": [*map(_width, states)] if isinstance(states, list) else _width(states)}
    elif discretizer == "tauchen":  # a mixture's grid has no width, as it is fitted to the moments
        own = {"width": None if _is_mixture(stated) else _TAUCHEN_WIDTH}
    inherited = model if discretizer == _discretizer(model) else {}
    return {"discretizer": discretizer, "states": states, **_filled(own, inherited | user)}


def _suits(model: Keys, stated: Keys) -> bool:
    """Returns whether the model's choice of chain was made for this kind of process."""
    if _is_mixture(stated) and (not _is_mixture(model) or _discretizer(model) == "rouwenhorst"):
        return False
    return stated["process"] == _process(model, "ar1")


def _best_chain(stated: Keys) -> tuple[str, int]:
    """Returns the most accurate discretizer for the process, and its default number of states."""
    lags = len(stated["rho"]) if stated["process"] == "ar" else 1
    size = max(lags, len(stated.get("matrix", [])))
    if _is_mixture(stated):
        return "farmer_toda", _MIXTURE_STATES.get(size, _FEWEST_STATES)
    if lags == 1 and all(_is_diagonal(stated.get(key, [])) for key in ("matrix", "covariance")):
        return "rouwenhorst", _INDEPENDENT_STATES.get(size, _FEWEST_STATES)  # exact for these
    return "farmer_toda", _COUPLED_STATES.get(size, _FEWEST_STATES)


def _is_diagonal(rows: list[list[float]]) -> bool:
    return not any(entry for i, row in enumerate(rows) for j, entry in enumerate(row) if i != j)


def _discretizer(keys: Keys) -> str | None:
    """Returns the discretizer that the keys name, or `none` if they imply quadrature, or None."""
    continuous = _rule(keys) or "quadrature_nodes" in keys
    return keys.get("discretizer", "none" if continuous else None)


def _rule(keys: Keys) -> str | None:
    """Returns the quadrature rule that the keys name or imply, or None."""
    return keys.get("quadrature", "quasi_monte_carlo" if "sequence" in keys else None)


def _width(states: int) -> float:
    """Returns the half-width, in s.d.s, of Rouwenhorst's grid with this many states."""
    return math.sqrt(max(states - 1, 1))


def _filled(defaults: Keys, keys: Keys) -> Keys:
    """Returns the keys of `defaults`, each with its value in `keys` if it has one there."""
    return {key: keys.get(key, default) for key, default in defaults.items()}
