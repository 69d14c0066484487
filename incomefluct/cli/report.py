"""The `report` command."""

from incomefluct.cli.guard import guarded
from incomefluct.cli.options import OutputBesideRun, Quiet, RunFolder
from incomefluct.errors import SpecError
from incomefluct.storage.companions import PAGE
from incomefluct.text import printable


def report(folder: RunFolder, output: OutputBesideRun = None, quiet: Quiet = False) -> None:
    """Draw a saved run: one HTML page, and each figure as PNG and PDF."""
    with guarded(quiet):
        from incomefluct.display.pictures import write_page
        from incomefluct.storage.run_folder import read_run

        if (folder / "comparison.json").exists() and not (folder / "report.json").exists():
            raise SpecError(f"{folder}: holds a comparison. Draw it with `compare --plot`.")
        write_page(output or folder, *read_run(folder))
    if not quiet:
        print(printable(str((output or folder) / PAGE)))
