"""The `init` command."""

from typing import Annotated

import typer

from incomefluct.cli.guard import guarded

_MODEL = typer.Argument(help="A built-in model's name, or a model file.")


def init(model: Annotated[str, _MODEL]) -> None:
    """Print a commented starter spec."""
    with guarded():
        from incomefluct.studies.starter import starter_spec

        text = starter_spec(model)
    print(text, end="")
