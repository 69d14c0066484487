"""Reads a spec and its model file. A refusal names as many faults as can be found at once."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from incomefluct.errors import SpecError
from incomefluct.models.declaration import built_in_models
from incomefluct.models.parameters import complete_parameters
from incomefluct.planning.economy import build_economy, requested_shock
from incomefluct.planning.request import Request, Source, naming, with_model
from incomefluct.spec.document import overridden, read_spec
from incomefluct.spec.files import parse_toml, read_text, user_path
from incomefluct.spec.settings import Spec
from incomefluct.spec.tables import Faults, canonical, readable

_ECONOMICS = {"parameters", "shock", "equilibrium"}


def read_request(source: Source, overrides: Iterable[str] = ()) -> Request:
    """Returns the request of a spec, given as a path or a dict, with the overrides applied."""
    if isinstance(source, Mapping):
        return request_of(source, overrides, None)
    with naming(path := user_path(source)):
        return request_of(read_tables(path), overrides, path)


def read_tables(path: Path) -> dict[str, Any]:
    """Returns the tables of a spec's file, or raises if it is a model file."""
    tables = parse_toml(read_text(path))
    if "model" not in tables and {"state", "utility"} <= tables.keys():
        raise SpecError(f"is a model file, not a spec. `incomefluct init {path}` prints its spec.")
    return tables


def request_of(tables: Mapping[str, Any], overrides: Iterable[str], path: Path | None) -> Request:
    """Returns the request of these tables, read from `path`, with the overrides applied.

    A refusal names as many of the spec's faults as can be found without a compiler.
    """
    tables = overridden(tables, overrides)
    try:
        return with_model(read_spec(tables), path)
    except SpecError as error:
        raise SpecError(*_all_faults(error.args, tables, path)) from None


def _all_faults(found: Sequence[str], tables: Mapping[str, Any], path: Path | None) -> list[str]:
    """Returns the faults `found` in reading `tables`, and those of the keys that did read."""
    spec = read_spec({"model": {}} | readable(tables, Spec))
    unread = {canonical(_key(fault)) for fault in found if not _is_unknown(fault)}
    faults, requests = list(found), []
    try:
        requests = [with_model(spec, path)]
    except SpecError as error:
        if not unread & {"model", "model.name", "model.file"}:
            faults += error.args
        if spec.model.name and not spec.model.file:  # what is wrong whichever model was meant
            models = (replace(spec.model, name=name) for name in built_in_models())
            requests = [with_model(replace(spec, model=model), path) for model in models]
    if requests and "model.horizon" not in unread:
        first, *others = (_economic_faults(request, unread) for request in requests)
        faults += [fault for fault in first if all(_key(fault) in map(_key, o) for o in others)]
    parameters = {name for request in requests for name in request.declaration.file.parameters}
    return [_with_parameter_hint(fault, parameters) for fault in dict.fromkeys(faults)]


def _economic_faults(request: Request, unread: set[str]) -> list[str]:
    """Returns the faults of the parameters and the shock.

    Those that only follow from an `unread` key are left out.
    """
    spec, faults = request.spec, Faults()
    if "parameters" not in unread:
        with faults.gathering():
            complete_parameters(request.declaration, spec.parameters, spec.model.horizon)
    if not any(key.startswith("shock") for key in unread):
        with faults.gathering():
            requested_shock(request)
    tables = {key.partition(".")[0] for key in unread}
    if not (faults.found or spec.equilibrium.given() or tables & _ECONOMICS):
        with faults.gathering():  # the model's conditions, which need every value to be final
            build_economy(request)
    return [fault for fault in faults.found if canonical(_key(fault)) not in unread]


def _with_parameter_hint(fault: str, parameters: set[str]) -> str:
    """Returns the fault, pointing to `[parameters]` if its unknown key is one of the model's."""
    name = _key(fault).rpartition(".")[2]
    if _is_unknown(fault) and name in parameters:
        return f"{_key(fault)}: unknown key; put it under `[parameters]`, as parameters.{name}."
    return fault


def _key(fault: str) -> str:
    """Returns the key with which a fault's message starts."""
    return fault.partition(": ")[0]


def _is_unknown(fault: str) -> bool:
    return fault.startswith(f"{_key(fault)}: unknown key")
