"""The `incomefluct` command. Each command imports what it needs when it runs, to start quickly."""

import gc
import os
from typing import Annotated

import typer

from incomefluct.cli.calibrate import calibrate
from incomefluct.cli.check import check
from incomefluct.cli.compare import compare
from incomefluct.cli.discretize import discretize
from incomefluct.cli.guard import run_guarded
from incomefluct.cli.init import init
from incomefluct.cli.interrupt import watch_for_interrupt
from incomefluct.cli.listing import listing
from incomefluct.cli.report import report
from incomefluct.cli.schema import schema
from incomefluct.cli.simulate import simulate
from incomefluct.cli.solve import solve
from incomefluct.cli.streams import prepare_streams
from incomefluct.cli.sweep import sweep
from incomefluct.version import __version__

_GC_THRESHOLD = 100_000  # allocations between collections, which would otherwise slow the imports

app = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
_COMMANDS = solve, compare, sweep, calibrate, simulate, report, check, init, discretize, schema
for command in _COMMANDS:
    app.command()(command)
app.command("list")(listing)


def _version(wanted: bool) -> None:
    """Prints the version and exits, if `--version` was given."""
    if wanted:
        print(f"incomefluct {__version__}")
        raise typer.Exit


_VERSION = typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")


@app.callback()
def _options(version: Annotated[bool, _VERSION] = False) -> None:
    """Solve dynamic economic models from a TOML spec, with an honest error report."""


def main() -> None:
    """Runs the command that the process's arguments name, and exits with its code."""
    prepare_streams()
    # Start-up is most of a run. BLAS threads only slow matrices this small, and batches too.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(_GC_THRESHOLD)
    watch_for_interrupt()
    try:
        run_guarded(lambda: app(prog_name="incomefluct"))
    finally:
        gc.freeze()  # which spares a last collection on the way out
