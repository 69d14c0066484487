"""The `calibrate` command."""

from incomefluct.cli.destination import destination
from incomefluct.cli.guard import guarded
from incomefluct.cli.options import Json, Output, Overrides, Quiet, SpecPath
from incomefluct.display.summary import show_calibration
from incomefluct.display.terminal import warn


def calibrate(
    spec: SpecPath,
    output: Output = None,
    overrides: Overrides = None,
    as_json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Find the parameters that hit the targets in [calibration], and write that run."""
    folder = destination(output, spec, "-calibrate")
    with guarded(quiet):
        from incomefluct.storage.formats import json_text
        from incomefluct.storage.run_folder import check_destination
        from incomefluct.studies.calibrate import calibrate_spec

        check_destination(folder)
        solution = calibrate_spec(spec, overrides or ())
        solution.save(folder)
    warn(solution.report["warnings"])
    if as_json:
        print(json_text(solution.report), end="")
    elif not quiet:
        show_calibration(solution.report, folder)
