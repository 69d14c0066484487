"""Chooses the method and the class, and completes `[solver]`."""

from typing import Any

from incomefluct.errors import SpecError
from incomefluct.models.declaration import Declaration
from incomefluct.notices import Notice
from incomefluct.planning.methods import CLASSES, METHODS, Method, Traits, preferred, unmet
from incomefluct.spec.settings import ClassName, SolverSettings, Spec
from incomefluct.spec.tables import ignored, listed, suggestion

DEFAULT_TOLERANCE = 1e-8


def choose_method(spec: Spec, declaration: Declaration, traits: Traits) -> tuple[Method, ClassName]:
    """The user's choice rules. A model file's default gives way wherever it would clash."""
    fitting, file = preferred(traits), declaration.file
    name, kind = spec.solver.method, spec.approximation.class_
    if searches_globally(spec, declaration, traits):
        if kind not in (None, "linear"):
            raise SpecError(
                f"approximation.class: a global search works on `linear`, not `{kind}`. Remove the "
                "class, or solver.search."
            )
        return METHODS["vfi"], "linear"
    if name:
        _check(METHODS[name], kind, traits)
    if kind and (lacking := unmet(CLASSES[kind][1], traits)):
        raise SpecError(
            f"approximation.class: `{kind}` needs {lacking[0]}. {_alternatives(traits)}"
        )
    candidates = [m for m in fitting if name in (None, m.name) and kind in (None, *m.classes)]
    # A key such as `initial` says which method the user has in mind.
    typed = spec.solver.given().keys() - {"method", "tolerance"}
    method = max(
        candidates,
        key=lambda m: (
            typed <= m.keys.keys(),
            m.name == file.solver.method,
            file.approximation.class_ in m.classes,
        ),
    )
    usable = [c for c in (kind, file.approximation.class_) if c in method.classes_for(traits)]
    cornered = not (traits.steady_state or traits.cash_on_hand)
    if cornered and name is None and method.name == "collocation":
        usable.append("pchip")  # corners make a cubic spline swing
    return method, next(filter(None, usable), method.classes[0])


def searches_globally(spec: Spec, declaration: Declaration, traits: Traits) -> bool:
    """Returns whether the first method is `vfi` with a global search."""
    keys = declaration.file.solver.given() | spec.solver.given()
    kind = spec.approximation.class_
    if keys.get("method", "vfi") != "vfi" or kind == "discrete":
        return False
    if "search" in keys:
        return keys["search"] == "global"
    implies_a_method = keys.keys() - {"method", "tolerance", *METHODS["vfi"].keys}
    return traits.several_steady_states and kind in (None, "linear") and not implies_a_method


def complete_solver(
    spec: Spec, declaration: Declaration, traits: Traits, method: Method
) -> tuple[SolverSettings, list[Notice]]:
    given, target = spec.solver, spec.accuracy.target or 1.0
    tolerance = float(f"{min(DEFAULT_TOLERANCE, max(target / 10, 1e-12)):.3g}")
    known = {"method": method.name, "tolerance": tolerance, **method.keys}
    layers: dict[str, Any] = (
        known | declaration.file.solver.given() | given.given() | {"method": method.name}
    )
    if searches_globally(spec, declaration, traits):
        layers["search"] = "global"
    elif layers.get("search") == "global":  # on `discrete`, where every search is
        layers["search"] = None
    settings = SolverSettings(**{key: layers[key] for key in known})
    if settings.initial:
        _check_initial(settings.initial, declaration)
    unused = [key for key in given.given() if key not in known]
    return settings, [ignored(f"solver.{key}", f"`{method.name}`") for key in unused]


def _check(method: Method, kind: ClassName | None, traits: Traits) -> None:
    if lacking := unmet(method.needs, traits):
        reason = f"`{method.name}` needs {lacking[0]}"
        raise SpecError(f"solver.method: {reason}. {_alternatives(traits)}")
    if kind and kind not in method.classes:
        raise SpecError(
            f"approximation.class: `{method.name}` does not work on `{kind}`. "
            f"{_alternatives(traits)}"
        )


def _alternatives(traits: Traits) -> str:
    pairs = (
        f"`{method.name}` on {listed(method.classes_for(traits))}" for method in preferred(traits)
    )
    return f"These work here: {'; '.join(pairs)}."


def _check_initial(initial: dict[str, float], declaration: Declaration) -> None:
    policies = ["consumption", "next_state", *declaration.controls]
    for name in initial:
        if name not in policies:
            raise SpecError(f"solver.initial.{name}: is not a policy; {suggestion(name, policies)}")
    if len(initial) > 1:
        raise SpecError("solver.initial: name one policy. The others follow from it.")
