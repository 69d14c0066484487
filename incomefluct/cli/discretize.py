"""The `discretize` command."""

from incomefluct.cli.guard import guarded
from incomefluct.cli.options import Json, Overrides, SpecPath
from incomefluct.display.summary import show_discretization
from incomefluct.display.terminal import warn


def discretize(spec: SpecPath, overrides: Overrides = None, as_json: Json = False) -> None:
    """Show the shock's chain or rule, with its moments beside the process's own."""
    with guarded():
        from incomefluct.storage.formats import json_text
        from incomefluct.studies.discretization import describe_shock

        document = describe_shock(spec, overrides or ())
    warn(document["warnings"])
    if as_json:
        print(json_text(document), end="")
    else:
        for period in document.get("periods", [document]):
            show_discretization(period)
