"""Replaces the files of a folder all together, or not at all.

New files are written to a draft folder. One rename makes that the pending folder, and so commits
the run; its files then move into place. A reader looks in the pending folder first, and the next
writer finishes a move that was cut short. So there is always one whole run, without any lock.
"""

import os
import shutil
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

Writer = Callable[[BinaryIO], object]

_PENDING = ".incomefluct-pending"
_DRAFT = ".incomefluct-draft-"
_ABANDONED_AFTER = 24 * 3600  # seconds; a younger draft may belong to a live process
_COMMIT_RETRIES = 50  # each follows a rename that lost to another process's commit


def replace_files(folder: Path, writers: Mapping[str, Writer]) -> None:
    """Writes each named file in `folder` with its writer: all of them, or none."""
    folder.mkdir(parents=True, exist_ok=True)
    for name in writers:
        if (folder / name).is_dir():
            raise IsADirectoryError(f"{folder / name} is a folder. Choose another place with -o.")
    _clear_abandoned_drafts(folder)
    draft = folder / f"{_DRAFT}{os.urandom(6).hex()}"
    try:
        draft.mkdir()
        for name, write in writers.items():
            with (draft / name).open("wb") as file:
                write(file)
        _commit(draft, folder)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
        _finish_pending(folder)


def check_is_folder(folder: Path) -> None:
    """Raises if the path is a file. The folder need not exist yet."""
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"{folder} is a file, not a folder. Choose another with -o.")


def open_file(folder: Path, name: str) -> BinaryIO:
    """Returns the latest committed version of a file, open for reading."""
    try:
        return (folder / _PENDING / name).open("rb")
    except (FileNotFoundError, NotADirectoryError):
        return (folder / name).open("rb")


def _commit(draft: Path, folder: Path) -> None:
    """Renames the draft to the pending folder, which is the step that commits its files."""
    for tries_left in range(_COMMIT_RETRIES, -1, -1):
        _finish_pending(folder)
        try:
            draft.rename(folder / _PENDING)
            return
        except OSError:  # another run may have just committed
            if not tries_left:
                raise


def _finish_pending(folder: Path) -> None:
    """Moves any committed files from the pending folder into place."""
    pending = folder / _PENDING
    with suppress(FileNotFoundError):
        for path in pending.iterdir():
            with suppress(FileNotFoundError):  # another run is finishing it too
                path.replace(folder / path.name)
    with suppress(OSError):
        pending.rmdir()


def _clear_abandoned_drafts(folder: Path) -> None:
    """Removes the old drafts of processes that died while writing."""
    for draft in folder.glob(f"{_DRAFT}*"):
        with suppress(OSError):
            if time.time() - draft.stat().st_mtime > _ABANDONED_AFTER:
                shutil.rmtree(draft)
