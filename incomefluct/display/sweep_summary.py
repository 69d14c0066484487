"""What a sweep shows: a progress bar while it runs, and its counts and failures at the end."""

import json
from collections import Counter
from dataclasses import dataclass, field
from datetime import timedelta
from itertools import islice
from time import monotonic

from incomefluct.display.terminal import complain, show_table, warn
from incomefluct.notices import announce
from incomefluct.storage.formats import plain
from incomefluct.storage.journal import Entry, Journal
from incomefluct.storage.run_folder import FORMAT_VERSION
from incomefluct.storage.sweep_folder import TABLE, table_rows

_BAR = 24  # characters
_FAILURES_SHOWN = 5  # the table lists them all


@dataclass
class Tally:
    """The running counts of a sweep's cases and warnings, which feed its progress bar."""

    cases: int
    solved: int = 0
    reused: int = 0
    failed: int = 0
    warnings: Counter[str] = field(default_factory=Counter)
    started: float = field(default_factory=monotonic)

    def __post_init__(self) -> None:
        announce(f"{self._bar()}; a first run compiles")

    def count(self, entry: Entry, reused: bool = False) -> None:
        """Counts a finished case, and announces the progress."""
        self.reused += reused
        self.solved += entry.ok and not reused
        self.failed += not entry.ok
        self.warnings.update(entry.warnings)
        announce(self._bar())

    def _bar(self) -> str:
        """Returns the progress bar, with the failures so far and an estimate of the time left."""
        worked = self.solved + self.failed
        done = worked + self.reused
        parts = [f"[{'#' * (_BAR * done // self.cases):-<{_BAR}}] {done:,}/{self.cases:,} cases"]
        if self.failed:
            parts.append(f"{self.failed:,} failed")
        if self.solved > 1:
            left = (monotonic() - self.started) / worked * (self.cases - done)
            parts.append(f"{timedelta(seconds=round(left))} left")
        return ", ".join(parts)


def show_failures(tally: Tally, journal: Journal) -> None:
    """Prints how many cases had each warning, and then why the first few failed."""
    for code, count in tally.warnings.items():
        warn([{"code": code, "message": f"in {count:,} of {tally.cases:,} cases; see {TABLE}."}])
    failures = (case for case in journal.cases() if not case[2].ok)
    for number, varied, entry in islice(failures, min(tally.failed, _FAILURES_SHOWN)):
        label = ", ".join(f"{key}={value}" for key, value in varied.items())
        complain("error", f"case {number} ({label}): {entry.reason}")


def show_sweep(tally: Tally, journal: Journal) -> None:
    """Prints the counts of a finished sweep, its duration, and where its table is."""
    rows = [(name, f"{count:,}") for name, count in _counts(tally).items()]
    title = f"Sweep of {tally.cases:,} cases, {monotonic() - tally.started:.3g} s"
    show_table(title, (), [*rows, ("results", str(journal.folder / TABLE))])


def print_sweep_json(tally: Tally, journal: Journal, with_folders: bool) -> None:
    """Prints the sweep as one JSON document, a row at a time so that none stays in memory."""
    head = {"format_version": FORMAT_VERSION, "cases": tally.cases, **_counts(tally)}
    print(json.dumps(head).removesuffix("}"), end=', "rows": [')
    for index, row in enumerate(table_rows(journal, with_folders)):
        print("," if index else "", json.dumps(plain(row)), sep="\n", end="")
    print("\n]}")


def _counts(tally: Tally) -> dict[str, int]:
    return {"solved": tally.solved, "reused": tally.reused, "failed": tally.failed}
