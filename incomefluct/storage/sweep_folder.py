"""The folder of a sweep: `sweep.csv`, and a run folder for each case."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from incomefluct.errors import SpecError
from incomefluct.storage.journal import Entry, Journal, Stamps
from incomefluct.storage.owned import Owner, check_owned, replace_owned
from incomefluct.storage.records import Scalar, write_records
from incomefluct.storage.run_folder import read_run

TABLE = "sweep.csv"
_OWNER = Owner("sweep")


def table_rows(journal: Journal, with_folders: bool) -> Iterator[dict[str, Scalar]]:
    """Yields a row of `sweep.csv` for each case: its varied values, status and figures."""
    for number, varied, entry in journal.cases():
        row: dict[str, Scalar] = {"case": number, **varied}
        row["status"], row["reason"] = "ok" if entry.ok else "failed", entry.reason
        row["warnings"] = " ".join(entry.warnings)
        if with_folders:
            row["folder"] = entry.name if entry.ok else None
        yield row | {name: value for name, value in entry.figures.items() if name not in row}


def write_table(journal: Journal, with_folders: bool) -> None:
    """Writes `sweep.csv`, with the columns of all rows, since their figures may differ."""
    columns = list(dict.fromkeys(name for row in table_rows(journal, with_folders) for name in row))
    rows = table_rows(journal, with_folders)
    replace_owned(journal.folder, _OWNER, {TABLE: lambda file: write_records(file, columns, rows)})


def check_table(journal: Journal) -> None:
    """Raises if `sweep.csv` exists and is not as an earlier sweep left it."""
    check_owned(journal.folder, _OWNER, [TABLE])


def stamps(run: Path, names: Iterable[str] | None = None) -> Stamps:
    """Returns the size and time of change of the named files, or of all visible ones."""
    found = {}
    for path in run.glob("[!.]*") if names is None else map(run.joinpath, names):
        with suppress(OSError):
            status = path.stat()
            found[path.name] = status.st_size, status.st_mtime_ns
    return found


def holds_run(folder: Path, entry: Entry) -> bool:
    """Returns whether the entry's run folder is whole.

    Unchanged sizes and times suffice. A copied folder has other times, so it is read and its
    checksum compared.
    """
    run = folder / entry.name
    present = stamps(run, entry.files)
    if not present or _sizes(present) != _sizes(entry.files):
        return False
    try:
        return present == entry.files or read_run(run)[0]["checksum"] == entry.checksum
    except SpecError:
        return False


def clear_stale_runs(journal: Journal) -> None:
    """Removes the runs of cases that are no longer in the sweep, if they are just as written."""
    for entry in journal.take_stale():
        run = journal.folder / Path(entry.name).name
        if entry.files and not run.is_symlink() and stamps(run, entry.files) == entry.files:
            with suppress(OSError):
                for name in entry.files:
                    (run / name).unlink()
                run.rmdir()  # which fails if the user has put anything there


def _sizes(files: Stamps) -> dict[str, int]:
    return {name: size for name, (size, _) in files.items()}
