"""The `compare` command."""

from typing import Annotated

import typer

from incomefluct.cli.destination import destination
from incomefluct.cli.guard import EXIT_UNSOLVED, guarded
from incomefluct.cli.options import VARY, Json, Output, Overrides, Plot, Quiet, Specs
from incomefluct.display.terminal import complain, show_table, warn
from incomefluct.text import printable


def compare(
    specs: Specs,
    vary: Annotated[list[str] | None, VARY] = None,
    output: Output = None,
    overrides: Overrides = None,
    as_json: Json = False,
    quiet: Quiet = False,
    plot: Plot = False,
) -> None:
    """Compare runs on the same test points: for one spec alone, every method that fits."""
    folder = destination(output, specs[0], "-compare")
    with guarded(quiet):
        from incomefluct.display.comparison import KEY, check_destination
        from incomefluct.studies.compare import compare as run_comparison

        check_destination(folder)
        comparison = run_comparison(specs, vary or (), overrides or ())
        if comparison.solved:
            comparison.save(folder, plot)
    warn(comparison.warnings)
    if as_json:
        print(comparison.json(), end="")
    elif comparison.solved and not quiet:
        show_table(comparison.title, *comparison.table)
        print(KEY.replace(". ", ".\n"), printable(f"Written to {folder}"), sep="\n", flush=True)
    for failure in comparison.failures:
        complain("warning" if comparison.solved else "error", ": ".join(failure))
    if not comparison.solved:
        raise typer.Exit(EXIT_UNSOLVED)
