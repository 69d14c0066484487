"""The `incomefluct` command. Each command imports what it needs when it runs, to start quickly."""

import gc
import os
import sys

from incomefluct.cli.guard import run_guarded
from incomefluct.cli.interrupt import watch_for_interrupt
from incomefluct.cli.shortcut import solve_arguments
from incomefluct.cli.solve_run import run_solve
from incomefluct.cli.streams import prepare_streams
from incomefluct.notices import on_first_compile

_GC_THRESHOLD = 100_000  # allocations between collections, which would otherwise slow the imports


def main() -> None:
    """Runs the command that the process's arguments name, and exits with its code."""
    prepare_streams()
    # Start-up is most of a run. BLAS threads only slow matrices this small, and batches too.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(_GC_THRESHOLD)
    watch_for_interrupt()
    on_first_compile.append(_precompile)
    try:
        run_guarded(_run_command)
    finally:
        gc.freeze()  # which spares a last collection on the way out


def _precompile() -> None:
    """Starts to compile on a second core, with imports that a warm run is spared."""
    from incomefluct.cli.precompile import start_precompiling

    start_precompiling()


def _run_command() -> None:
    """Reads the process's arguments, by the shortcut if it can, and runs their command."""
    if arguments := solve_arguments(sys.argv[1:]):
        run_solve(**arguments)
    else:
        from incomefluct.cli.commands import app

        app(prog_name="incomefluct")
