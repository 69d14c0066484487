from typing import Annotated

import typer

from incomefluct.cli.guard import guarded


def init(
    model: Annotated[str, typer.Argument(help="A built-in model's name, or a model file.")],
) -> None:
    """Print a commented starter spec."""
    with guarded():
        from incomefluct.studies.starter import starter_spec

        text = starter_spec(model)
    print(text, end="")
