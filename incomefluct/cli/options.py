"""Arguments that several commands take."""

from pathlib import Path
from typing import Annotated, Any

import typer

from incomefluct.errors import SpecError


def path(typed: str) -> Path:
    """Returns the path that the user typed. Raises a usage error if it is not a valid one."""
    from incomefluct.spec.files import user_path

    try:
        return user_path(typed)
    except SpecError as error:
        raise typer.BadParameter(str(error)) from None


def _argument(name: str, description: str) -> Any:
    return typer.Argument(metavar=name, help=description, show_default=False, parser=path)


def _output(description: str) -> Any:
    return typer.Option("-o", "--output", metavar="DIR", help=description, parser=path)


SpecPath = Annotated[Path, _argument("SPEC", "A TOML spec.")]
Specs = Annotated[list[Path], _argument("SPEC...", "TOML specs.")]
RunFolder = Annotated[Path, _argument("DIR", "A run folder.")]
Output = Annotated[Path | None, _output("Where to write. By default, in results/.")]
OutputBesideRun = Annotated[Path | None, _output("Where to write. By default, the run folder.")]
VARY = typer.Option(
    "--vary",
    metavar="TABLE.KEY=V1,V2|START:STOP:COUNT",
    help="A key and its values. Repeat it to solve every combination.",
)
Plot = Annotated[bool, typer.Option("--plot", help="Also write an HTML page, and its figures.")]
_SET = typer.Option("--set", metavar="TABLE.KEY=VALUE", help="Override a key. May be repeated.")
Overrides = Annotated[list[str] | None, _SET]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Print only warnings and errors.")]
