"""The `init` command."""

from pathlib import Path
from typing import Annotated

import typer

from incomefluct.cli.guard import guarded
from incomefluct.cli.options import path

_MODEL = typer.Argument(help="A built-in model's name, or a model file.")
_FILE = typer.Option("-o", "--output", metavar="FILE", help="Write it to a new file.", parser=path)


def init(model: Annotated[str, _MODEL], output: Annotated[Path | None, _FILE] = None) -> None:
    """Print a commented starter spec."""
    with guarded():
        from incomefluct.studies.starter import starter_spec, write_starter

        if output:
            write_starter(model, output)
            return
        text = starter_spec(model)
    print(text, end="")
