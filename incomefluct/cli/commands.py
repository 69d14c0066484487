"""Every command, as typer reads and documents it."""

from typing import Annotated

import typer

from incomefluct.cli.calibrate import calibrate
from incomefluct.cli.check import check
from incomefluct.cli.compare import compare
from incomefluct.cli.discretize import discretize
from incomefluct.cli.init import init
from incomefluct.cli.listing import listing
from incomefluct.cli.report import report
from incomefluct.cli.schema import schema
from incomefluct.cli.simulate import simulate
from incomefluct.cli.solve import solve
from incomefluct.cli.sweep import sweep
from incomefluct.version import __version__

app = typer.Typer(
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_COMMANDS = solve, compare, sweep, calibrate, simulate, report, check, init, discretize, schema
for name, command in ({each.__name__: each for each in _COMMANDS} | {"list": listing}).items():
    app.command(name, short_help=command.__doc__)(command)  # which is wrapped, and never cut


def _version(wanted: bool) -> None:
    """Prints the version and exits, if `--version` was given."""
    if wanted:
        print(f"incomefluct {__version__}")
        raise typer.Exit


_VERSION = typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")


@app.callback()
def _options(version: Annotated[bool, _VERSION] = False) -> None:
    """Solve dynamic economic models from a TOML spec, with an honest error report."""
