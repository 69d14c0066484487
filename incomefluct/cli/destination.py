"""Where a command writes."""

from pathlib import Path


def destination(output: Path | None, spec: Path, suffix: str = "") -> Path:
    """Returns the folder to write to: `output`, or one in results/ named after the spec."""
    return output or Path("results", spec.stem + suffix)
