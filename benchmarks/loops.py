"""A calibration, beside the same search with a full solve at every point."""

from pathlib import Path
from unittest.mock import patch

from benchmarks.timing import show, side_by_side, timed
from incomefluct.studies.calibrate import calibrate_spec
from incomefluct.studies.calibrate.estimates import Estimator

EXAMPLES = Path(__file__).parents[1] / "examples"


def compare(label: str, path: Path) -> None:
    calibration = timed(lambda: calibrate_spec(path, ()))

    def in_full() -> float:
        with patch.object(Estimator, "estimate", return_value=None):
            return calibration()

    show(f"Calibration, {label} / all solves in full", side_by_side(calibration, in_full, 7))


if __name__ == "__main__":
    compare("one parameter", EXAMPLES / "calibrate_beta.toml")
    compare("two parameters", EXAMPLES / "calibrate_wealth.toml")
