"""A spec as the user gave it, with its model file read."""

import os
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import msgspec

from incomefluct.errors import SpecError, located
from incomefluct.models.declaration import Declaration, built_in_models, declare
from incomefluct.spec.files import parse_toml, read_text, user_path
from incomefluct.spec.settings import ModelSettings, Spec
from incomefluct.spec.tables import canonical, choose, listed

Source = str | os.PathLike[str] | Mapping[str, Any]


@dataclass(frozen=True)
class Request:
    """A spec with no defaults filled in, and the declaration of the model that it names."""

    spec: Spec
    declaration: Declaration
    model_path: Path
    path: Path | None  # of the spec, unless it came as a dict

    @property
    def folder(self) -> Path:
        """Returns the folder that the paths in the spec are relative to."""
        return self.path.parent if self.path else Path()

    @property
    def chooses_chain(self) -> bool:
        """Returns whether the spec or the model file says how the shock is discretized."""
        tables = self.spec.shock, self.declaration.file.shock
        return any(table.states or table.discretizer for table in tables)

    def revised(self, **tables: Any) -> "Request":
        """Returns the request with these tables of its spec replaced."""
        return replace(self, spec=msgspec.structs.replace(self.spec, **tables))

    def named(self) -> AbstractContextManager[None]:
        """Returns a context that puts the spec's file name in front of the faults raised in it."""
        return naming(self.path)


def with_model(spec: Spec, path: Path | None) -> Request:
    """Returns the request of a spec that came from `path`, with its model file read."""
    model_path = _model_path(spec.model, path.parent if path else Path())
    with located(f"model.file: {model_path}"):
        return Request(spec, _declared(read_text(model_path)), model_path, path)


def _declared(text: str) -> Declaration:
    """Returns the declaration in a model file's text, or raises, saying so if it is a spec."""
    try:
        return declare(text)
    except SpecError:
        if "model" in (tables := parse_toml(text)) and "utility" not in tables:
            raise SpecError("is a spec, not a model file. Give it to `solve` or `check`.") from None
        raise


def naming(path: Path | None) -> AbstractContextManager[None]:
    """Returns a context that puts the path, if any, in front of the faults raised in it."""
    return located(str(path)) if path else nullcontext()


def _model_path(settings: ModelSettings, folder: Path) -> Path:
    """Returns the path of the user's model file, or of the built-in one that is named."""
    models = built_in_models()
    if (settings.name is None) == (settings.file is None):
        raise SpecError(f"model: give either `file`, your own model, or `name`: {listed(models)}.")
    if settings.file is not None:
        with located("model.file"):
            return folder / user_path(settings.file)
    return models[choose(canonical(str(settings.name)), models, "model.name")]
