"""Chooses the method and the class, and completes `[solver]`."""

from incomefluct.errors import SpecError
from incomefluct.models.declaration import Declaration
from incomefluct.notices import Notice
from incomefluct.planning.methods import CLASSES, METHODS, Method, Traits, preferred, unmet
from incomefluct.spec.settings import ClassName, SolverSettings, Spec
from incomefluct.spec.tables import ignored, listed, suggestion

DEFAULT_TOLERANCE = 1e-8
# Under a fine `accuracy.target` it is a tenth of that, but no less than rounding allows.
_TARGET_PARTS, _LEAST_TOLERANCE = 10, 1e-12


def choose_method(spec: Spec, declaration: Declaration, traits: Traits) -> tuple[Method, ClassName]:
    """Returns the method and the class, or raises if those that are named cannot work.

    The user's choice rules. A model file's default gives way wherever it would clash.
    """
    file, file_kind = declaration.file, declaration.file.approximation.class_
    name, kind = spec.solver.method, spec.approximation.class_
    if searches_globally(spec, declaration, traits):
        if kind not in (None, "linear"):
            raise SpecError(
                f"approximation.class: a global search works on `linear`, not `{kind}`. Remove the "
                "class, or solver.search."
            )
        return METHODS["vfi"], "linear"
    _check_fit(name, kind, traits)
    fits = [m for m in preferred(traits) if name in (None, m.name) and kind in (None, *m.classes)]
    # A key such as `initial` says which method the user has in mind.
    typed = spec.solver.given().keys() - {"method", "tolerance"}

    def rank(m: Method) -> tuple[bool, bool, bool]:
        return typed <= m.keys.keys(), m.name == file.solver.method, file_kind in m.classes

    method = max(fits, key=rank)
    usable = [c for c in (kind, file_kind) if c in method.classes_for(traits)]
    has_corners = not (traits.steady_state or traits.cash_on_hand)
    if has_corners and name is None and method.name == "collocation":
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
    """Returns the completed table, and a warning for each key that the method does not use."""
    given, target = spec.solver, spec.accuracy.target or 1.0
    tolerance = float(
        f"{min(DEFAULT_TOLERANCE, max(target / _TARGET_PARTS, _LEAST_TOLERANCE)):.3g}"
    )
    known = {"tolerance": tolerance, **method.keys}
    layers = known | declaration.file.solver.given() | given.given()
    if searches_globally(spec, declaration, traits):
        layers["search"] = "global"
    elif layers.get("search") == "global":  # on `discrete`, where every search is
        layers["search"] = None
    settings = SolverSettings(method=method.name, **{key: layers[key] for key in known})
    if settings.initial:
        _check_initial(settings.initial, declaration)
    unused = [key for key in given.given() if key not in ("method", *known)]
    return settings, [ignored(f"solver.{key}", f"`{method.name}`") for key in unused]


def _check_fit(name: str | None, kind: ClassName | None, traits: Traits) -> None:
    """Raises unless the method and the class that are named fit the problem and each other."""
    if name and (lacking := unmet(METHODS[name].needs, traits)):
        fault = f"solver.method: `{name}` needs {lacking[0]}"
    elif name and kind and kind not in METHODS[name].classes:
        fault = f"approximation.class: `{name}` does not work on `{kind}`"
    elif kind and (lacking := unmet(CLASSES[kind][1], traits)):
        fault = f"approximation.class: `{kind}` needs {lacking[0]}"
    else:
        return
    pairs = (f"`{each.name}` on {listed(each.classes_for(traits))}" for each in preferred(traits))
    raise SpecError(f"{fault}. These work here: {'; '.join(pairs)}.")


def _check_initial(initial: dict[str, float], declaration: Declaration) -> None:
    """Raises unless `solver.initial` names just one of the model's policies."""
    policies = ["consumption", "next_state", *declaration.controls]
    for name in initial:
        if name not in policies:
            raise SpecError(f"solver.initial.{name}: is not a policy; {suggestion(name, policies)}")
    if len(initial) > 1:
        raise SpecError("solver.initial: name one policy. The others follow from it.")
