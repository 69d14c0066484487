"""The `list` command."""

from incomefluct.cli.guard import guarded
from incomefluct.display.terminal import show_table


def listing() -> None:
    """List the models, discretizers, classes and methods, and which go together."""
    with guarded():
        from incomefluct.studies.catalogue import catalogue

        tables = catalogue()
    for title, header, rows in tables:
        show_table(title, header, rows)
