"""What `calibrate` shows of its result."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from incomefluct.display.summary import number
from incomefluct.display.terminal import show_table


def show_calibration(report: Mapping[str, Any], folder: Path) -> None:
    found = report["calibration"]
    rows = [(name, number(value, 10)) for name, value in found["parameters"].items()]
    for name, fit in found["targets"].items():
        rows.append((name, f"{number(fit['value'], 8)}, target {number(fit['target'], 8)}"))
    failed = f", {count} of them failed" if (count := found["failed_evaluations"]) else ""
    rows.append(("search", f"{found['method']}, {found['evaluations']} solves{failed}"))
    rows.append(("calibrated spec", str(folder / "spec.toml")))
    outcome = "calibrated" if found["targets_met"] else "best fit"
    show_table(f"{report['title'] or report['model']}: {outcome}", (), rows)
