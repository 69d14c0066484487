"""The `check` command."""

from incomefluct.cli.guard import guarded
from incomefluct.cli.options import Overrides, SpecPath
from incomefluct.display.terminal import warn
from incomefluct.errors import located


def check(spec: SpecPath, overrides: Overrides = None) -> None:
    """Validate a spec, and print it with its defaults filled in."""
    with guarded():
        from incomefluct.solving import check_spec
        from incomefluct.spec.calibration import check_calibration
        from incomefluct.spec.document import write_spec

        completed, notices = check_spec(spec, overrides or ())
        with located(str(spec)):
            check_calibration(completed.calibration)
    warn(notice._asdict() for notice in notices)
    print(write_spec(completed), end="")
