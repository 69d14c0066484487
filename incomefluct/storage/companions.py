"""What `report` and `simulate` leave in a run folder. Each names its run's checksum."""

from pathlib import Path

PAGE = "report.html"
SIMULATION = "simulation.json"


def outdated_files(folder: Path, checksum: str) -> list[Path]:
    """Those that were made of another run."""
    made = (folder / name for name in (PAGE, SIMULATION))
    return [path for path in made if path.is_file() and checksum.encode() not in path.read_bytes()]
