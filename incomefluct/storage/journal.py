"""The journal of the cases that a sweep has finished: an SQLite file in its folder.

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
_LOCK_WAIT = 0.5  # seconds; brief, since another sweep holds the lock until it ends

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
    """The result of one case: its figures and files, or the reason why it failed."""

    name: str  # of the run folder
    reason: str | None = None  # why the case failed
    warnings: list[str] = []
    figures: dict[str, Scalar] = {}
    checksum: str = ""  # the report's
    files: Stamps = {}

    @property
    def ok(self) -> bool:
        """Returns whether the case was solved."""
        return self.reason is None


class Journal:
    """An open journal: the results of all sweeps in a folder, and the cases of this one."""

    def __init__(self, folder: Path, database: sqlite3.Connection) -> None:
        self.folder, self._run = folder, database.execute

    def enrol(self, number: int, varied: Mapping[str, Scalar], name: str) -> None:
        """Lists a case of this sweep, whose result is or will be the entry `name`."""
        self._run("INSERT INTO cases VALUES (?, ?, ?)", (number, json.dumps(varied), name))

    def record(self, entry: Entry) -> None:
        """Commits an entry, in place of any earlier one of the same name."""
        text = json.dumps(msgspec.to_builtins(entry))
        self._run("REPLACE INTO entries VALUES (?, ?)", (entry.name, text))

    def find(self, name: str) -> Entry | None:
        """Returns the entry of this name, or None if there is none."""
        found = self._run("SELECT entry FROM entries WHERE name = ?", (name,)).fetchone()
        return _entry(found[0]) if found else None

    def cases(self) -> Iterator[tuple[int, dict[str, Scalar], Entry]]:
        """Yields the number, the varied values and the entry of each finished case, in order."""
        query = "SELECT number, varied, entry FROM cases JOIN entries USING (name) ORDER BY number"
        for number, varied, entry in self._run(query):
            yield number, json.loads(varied), _entry(entry)

    def take_stale(self) -> Iterator[Entry]:
        """Yields the entries that belong to no case of this sweep, and then deletes them."""
        yield from (_entry(text) for (text,) in self._run(f"SELECT entry {_STALE}"))
        self._run(f"DELETE {_STALE}")


@contextmanager
def open_journal(folder: Path) -> Iterator[Journal]:
    """Yields the folder's journal, locked. Raises `OSError` if it is in use or damaged."""
    check_is_folder(folder)
    folder.mkdir(parents=True, exist_ok=True)
    path = folder.absolute() / JOURNAL
    try:
        with closing(sqlite3.connect(path, _LOCK_WAIT, isolation_level=None)) as database:
            database.executescript(_SCHEMA)
            yield Journal(folder, database)
    except sqlite3.DatabaseError as error:
        busy = getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY
        cause = "another sweep is running in this folder" if busy else error
        raise OSError(f"{path}: {cause}. Choose another folder with -o.") from None


def _entry(text: str) -> Entry:
    return msgspec.convert(json.loads(text), Entry)
