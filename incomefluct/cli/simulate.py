"""The `simulate` command."""

from typing import Annotated

import typer

from incomefluct.cli.guard import guarded
from incomefluct.cli.options import Json, OutputBesideRun, Quiet, RunFolder
from incomefluct.display.summary import show_moments
from incomefluct.display.terminal import warn

_HP = typer.Option(metavar="LAMBDA", help="Filter the moments, as with 1600.")


def simulate(
    folder: RunFolder,
    output: OutputBesideRun = None,
    periods: Annotated[int | None, typer.Option(help="Periods kept in each path.")] = None,
    agents: Annotated[int | None, typer.Option(help="Paths.")] = None,
    burn_in: Annotated[int | None, typer.Option(help="Periods dropped first.")] = None,
    seed: Annotated[int | None, typer.Option(help="The same seed gives the same paths.")] = None,
    hp: Annotated[float | None, _HP] = None,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Simulate a saved run: paths, business-cycle moments and impulse responses, as CSV."""
    with guarded(quiet):
        from incomefluct.solution import load
        from incomefluct.storage.formats import json_text
        from incomefluct.studies.simulate import simulate_run

        keys = {"periods": periods, "agents": agents, "burn_in": burn_in, "seed": seed}
        simulation = simulate_run(load(folder), keys, hp)
        simulation.save(output or folder)
    warn(simulation.report["warnings"])
    if as_json:
        print(json_text(simulation.report), end="")
    elif not quiet:
        show_moments(simulation.report["moments"], output or folder)
