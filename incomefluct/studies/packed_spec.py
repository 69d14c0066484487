"""A spec packed with the files that it names, so that any process on any machine can solve it."""

import json
import tempfile
from collections.abc import Iterable, Sequence
from functools import cache, lru_cache
from pathlib import Path

import msgspec
from msgspec.structs import replace

from incomefluct.cache import fingerprint, key
from incomefluct.errors import SpecError, located
from incomefluct.models.parameters import complete_parameters
from incomefluct.planning.reading import read_request, read_tables, request_of
from incomefluct.planning.request import Request
from incomefluct.solution import Solution
from incomefluct.solving import solve_with
from incomefluct.spec.document import read_spec
from incomefluct.spec.files import user_path
from incomefluct.spec.shock import ShockSettings, complete_shock
from incomefluct.version import __version__

_MODELS_KEPT = 256  # bounds the memory of a sweep over model files


class PackedSpec(msgspec.Struct, frozen=True):
    """A spec that holds all that it needs, and so refers to no file."""

    tables: str  # the spec as JSON, with its chain inline
    model: str | None  # the text of a user's model file
    program: str  # which code must solve it

    @property
    def digest(self) -> str:
        """Returns a digest that changes with anything that could change the solution."""
        return key(self.tables, self.model or "", self.program)

    def solve(self) -> Solution:
        """Returns the solution. A user's model is written to a temporary file to be read."""
        tables = json.loads(self.tables)
        if self.model is None:
            return solve_with(tables, ())
        with tempfile.TemporaryDirectory() as scratch:
            path = Path(scratch, tables["model"]["file"])
            path.write_text(self.model, "utf-8")
            tables["model"]["file"] = str(path)
            return solve_with(tables, ())


class Packer:
    """Packs variations of one spec. It keeps what it has read, as files get edited meanwhile."""

    def __init__(self, path: Path, overrides: Iterable[str]) -> None:
        with located(str(path)):
            self._tables = read_tables(path)
        self._path, self._folder, self._overrides = path, path.parent, tuple(overrides)
        self._model = lru_cache(_MODELS_KEPT)(self._read_model)
        self._chains: dict[tuple[Path, str], list[list[float]]] = {}

    def request(self, overrides: Iterable[str]) -> Request:
        """Returns the request with these overrides, and with its chain inside it."""
        spec = read_spec(self._tables, [*self._overrides, *overrides])
        request = self._model(spec.model.name, spec.model.file)
        declaration = request.declaration
        if not spec.parameters.keys() <= declaration.file.parameters.keys():
            complete_parameters(declaration, spec.parameters, spec.model.horizon)  # which raises
        spec = replace(spec, shock=self._inline(spec.shock, request))
        return Request(spec, declaration, request.model_path, None)

    def pack(self, overrides: Iterable[str]) -> PackedSpec:
        """Returns the spec with these overrides, and with its model file and chain inside it."""
        spec = (request := self.request(overrides)).spec
        text = None if spec.model.file is None else request.declaration.text
        if text is not None:
            spec = replace(spec, model=replace(spec.model, file=request.model_path.name))
        return PackedSpec(json.dumps(msgspec.to_builtins(spec)), text, program())

    def check(self, overrides: Sequence[str]) -> None:
        """Raises whatever `pack` would, with the spec's other faults beside it."""
        try:
            self.pack(overrides)
        except SpecError:
            request_of(self._tables, [*self._overrides, *overrides], self._path)
            raise

    def _read_model(self, name: str | None, file: str | None) -> Request:
        """Returns the request of a spec that names this model and nothing else."""
        path = file and str(self._folder / user_path(file))
        return read_request({"model": {"name": name, "file": path}})

    def _inline(self, given: ShockSettings, request: Request) -> ShockSettings:
        """Returns the shock's settings with the transition matrix in place of its file's name.

        That CSV file lies beside whichever names it, the spec or the model file.
        """
        defaults = request.declaration.file.shock
        own = given.transition is not None
        home = self._folder if own else request.model_path.parent
        name = given.transition if own else defaults.transition
        if not isinstance(name, str):
            return given
        if rows := self._chains.get((home, name)):
            given = replace(given, transition=rows) if own else given
            defaults = replace(defaults, transition=rows)
        if not isinstance(read := complete_shock(given, defaults, home).transition, list):
            return given  # the spec has put another process in place of the model's chain
        self._chains[home, name] = read
        return replace(given, transition=read)


@cache
def program() -> str:
    """Returns the version and a digest of the source, which tells two builds of it apart."""
    package = Path(__file__).parents[1]
    sources = (path for path in package.rglob("*") if path.suffix in (".py", ".toml"))
    return f"{__version__} ({key(*sorted(fingerprint(str(path)) for path in sources))[:12]})"
