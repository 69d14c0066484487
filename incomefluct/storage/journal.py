"""What a sweep has finished, in an SQLite file in its folder.

A result is committed as it arrives, so an interruption loses none, and none stays in memory. The
file is locked while it is open, which keeps a second sweep out of the folder.
"""

import json
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path

import msgspec

from incomefluct.storage.folder import check_is_folder
from incomefluct.storage.records import Scalar

JOURNAL = ".incomefluct-sweep.sqlite"

_SCHEMA = """
PRAGMA locking_mode = EXCLUSIVE;
PRAGMA journal_mode = WAL;
PRAGMA synchronous = NORMAL;
CREATE TABLE IF NOT EXISTS entries (name TEXT PRIMARY KEY, entry TEXT);
CREATE TABLE IF NOT EXISTS cases (number INTEGER PRIMARY KEY, varied TEXT, name TEXT);
DELETE FROM cases;
"""
_STALE = "FROM entries WHERE name NOT IN (SELECT name FROM cases)"

Stamps = dict[str, tuple[int, int]]  # each file's size, and the time of its last change


class Entry(msgspec.Struct, frozen=True):
    name: str  # of the run folder
    reason: str | None = None  # why the case failed
    warnings: list[str] = []
    figures: dict[str, Scalar] = {}
    checksum: str = ""  # the report's
    files: Stamps = {}

    @property
    def ok(self) -> bool:
        return self.reason is None


class Journal:
    def __init__(self, folder: Path, database: sqlite3.Connection) -> None:
        self.folder, self._run = folder, database.execute

    def enrol(self, number: int, varied: Mapping[str, Scalar], name: str) -> None:
        """Makes the entry `name` a row of this sweep."""
        self._run("INSERT INTO cases VALUES (?, ?, ?)", (number, json.dumps(varied), name))

    def record(self, entry: Entry) -> None:
        text = json.dumps(msgspec.to_builtins(entry))
        self._run("REPLACE INTO entries VALUES (?, ?)", (entry.name, text))

    def find(self, name: str) -> Entry | None:
        found = self._run("SELECT entry FROM entries WHERE name = ?", (name,)).fetchone()
        return _entry(found[0]) if found else None

    def cases(self) -> Iterator[tuple[int, dict[str, Scalar], Entry]]:
        query = "SELECT number, varied, entry FROM cases JOIN entries USING (name) ORDER BY number"
        for number, varied, entry in self._run(query):
            yield number, json.loads(varied), _entry(entry)

    def take_stale(self) -> Iterator[Entry]:
        """The entries of earlier sweeps that are no rows of this one. They are then forgotten."""
        yield from (_entry(text) for (text,) in self._run(f"SELECT entry {_STALE}"))
        self._run(f"DELETE {_STALE}")


@contextmanager
def open_journal(folder: Path) -> Iterator[Journal]:
    check_is_folder(folder)
    folder.mkdir(parents=True, exist_ok=True)
    path = folder.absolute() / JOURNAL
    try:
        with closing(sqlite3.connect(path, timeout=0.5, isolation_level=None)) as database:
            database.executescript(_SCHEMA)
            yield Journal(folder, database)
    except sqlite3.DatabaseError as error:
        busy = getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY
        cause = "another sweep is running in this folder" if busy else error
        raise OSError(f"{path}: {cause}. Choose another folder with -o.") from None


def _entry(text: str) -> Entry:
    return msgspec.convert(json.loads(text), Entry)
