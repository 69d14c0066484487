"""The commented spec that `incomefluct init` prints."""

import os
from pathlib import Path
from typing import Any, get_args

import msgspec
import tomli_w

from incomefluct.models.declaration import built_in_models
from incomefluct.models.parameters import declared_parameters
from incomefluct.planning.reading import read_request
from incomefluct.spec.settings import ClassName, MethodName
from incomefluct.spec.shock import Discretizer
from incomefluct.text import printable

_SHOCK_NOTES = {"rho": "persistence of z", "sigma": "standard deviation of z's innovation"}
_OPTIONS = """\
# discretizer = "rouwenhorst"  # {discretizers}
# states = 7

[approximation]  # the range and the nodes suit the model unless you set them
# class = "cubic"  # {classes}
# nodes = 100

[solver]
# method = "collocation"  # {methods}
# tolerance = 1e-8  # the largest relative gap in consumption from the fixed point
"""


def write_starter(model: str, path: Path) -> None:
    """Writes the starter spec to a new file. Raises `FileExistsError` if there is one already."""
    text = starter_spec(model, path.parent)
    if path.exists():
        raise FileExistsError(f"{path} exists, and is left alone. Choose another name with -o.")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, "utf-8")


def starter_spec(model: str, folder: Path = Path()) -> str:
    """Returns a commented spec for a built-in model's name, or for a model file's path.

    The spec names a model file as it is seen from `folder`, where the spec is to lie.
    """
    is_file = model not in built_in_models() and model.lower().endswith(".toml")
    key = "file" if is_file else "name"
    request = read_request({"model": {key: model}})
    file = request.declaration.file
    if is_file and folder != Path() and not request.model_path.is_absolute():
        model = Path(os.path.relpath(request.model_path.resolve(), folder.resolve())).as_posix()
    lines = [
        f"# {printable(file.description or request.model_path.stem)}",
        "# Only [model] is required. `incomefluct check` shows every default.",
        "\n[model]",
        _line(key, model if is_file else request.model_path.stem, None),
        "\n[parameters]",
    ]
    for name, parameter in declared_parameters(request.declaration).items():
        lines.append(_line(name, parameter.default, parameter.description))
    lines.append("\n[shock]")
    for name, value in (msgspec.to_builtins(file.shock) or dict.fromkeys(_SHOCK_NOTES)).items():
        if not isinstance(value, dict) and name != "transition":
            lines.append(_line(name, value, _SHOCK_NOTES.get(name)))
    choices = {"discretizers": Discretizer, "classes": ClassName, "methods": MethodName}
    listed = {name: ", ".join(get_args(kind)) for name, kind in choices.items()}
    return "\n".join([*lines, _OPTIONS.format(**listed)])


def _line(key: str, value: Any, note: str | None) -> str:
    """Returns a line of TOML with its note, commented out if the key has no default."""
    line = f"# {key} = (you must set this)" if value is None else tomli_w.dumps({key: value})
    return line.rstrip() + (f"  # {printable(note)}" if note else "")
