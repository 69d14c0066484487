"""The files that `report` and `simulate` add to a run folder. Each holds its run's checksum."""

from pathlib import Path

PAGE = "report.html"
SIMULATION = "simulation.json"


def outdated_files(folder: Path, checksum: str) -> list[Path]:
    """Returns the page and the simulation in `folder`, if they lack this run's checksum."""
    made = (folder / name for name in (PAGE, SIMULATION))
    return [path for path in made if path.is_file() and checksum.encode() not in path.read_bytes()]
