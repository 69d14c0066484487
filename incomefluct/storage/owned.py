"""Lets a command replace the files that it wrote in a folder, and no others.

Each command keeps the digests of its files in a ledger beside them, and commits the two together.
"""

import json
import os
import zlib
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from incomefluct.storage.folder import Writer, check_is_folder, open_file, replace_files

Digests = dict[str, str | None]  # None for a file that is never edited


@dataclass(frozen=True)
class Owner:
    command: str
    visible_ledger: str | None = None  # for a folder that gets copied about, as by `cp run/*`
    never_edited: tuple[str, ...] = ()  # a change to one of these is damage, and no user's work

    @property
    def ledger(self) -> str:
        return self.visible_ledger or f".incomefluct-{self.command}.json"


def replace_owned(folder: Path, owner: Owner, writers: Mapping[str, Writer]) -> None:
    """Writes the files together, and removes those of last time that are no longer wanted."""
    check_owned(folder, owner, writers)
    digests: Digests = {}

    def recorded(name: str) -> Writer:
        def write(file: BinaryIO) -> None:
            writers[name](file)
            file.flush()
            with Path(file.name).open("rb") as written:
                digests[name] = None if name in owner.never_edited else _digest(written)

        return write

    def write_ledger(file: BinaryIO) -> None:
        # Unwanted files stay listed, so that they are still ours if we die before removing them.
        for name, digest in _read_ledger(folder, owner)[0].items():
            if name not in writers and _is_as_written(folder, name, digest):
                digests[name] = digest
        file.write(json.dumps(digests, indent=2).encode() + b"\n")

    replace_files(folder, {name: recorded(name) for name in writers} | {owner.ledger: write_ledger})
    for name in digests.keys() - writers.keys():
        if _is_as_written(folder, name, digests[name]):
            (folder / name).unlink(missing_ok=True)


def check_owned(folder: Path, owner: Owner, names: Collection[str]) -> None:
    """Refuses if any of these files is there, and is not as the command left it."""
    check_is_folder(folder)
    earlier = None
    while True:
        digests, edition = _read_ledger(folder, owner)
        foreign = [
            name
            for name in names
            if (folder / name).exists()
            and not (name in digests and name in owner.never_edited)
            and not _is_as_written(folder, name, digests.get(name))
        ]
        if not foreign:
            return
        if earlier == (foreign, edition):  # or else another process was replacing them just then
            raise FileExistsError(
                f"{folder / foreign[0]} was not written by `incomefluct {owner.command}`, or was "
                "edited since, so it is left alone. Move it, or choose another folder with -o."
            )
        earlier = foreign, edition


def _read_ledger(folder: Path, owner: Owner) -> tuple[Digests, tuple[int, ...]]:
    """The digests, and a stamp that changes whenever the ledger is replaced."""
    try:
        with open_file(folder, owner.ledger) as file:
            listed, status = json.load(file).items(), os.fstat(file.fileno())
    except (OSError, ValueError, AttributeError, RecursionError):
        return {}, ()
    digests = {name: digest for name, digest in listed if Path(name).name == name}
    return digests, (status.st_ino, status.st_mtime_ns)


def _is_as_written(folder: Path, name: str, digest: str | None) -> bool:
    try:
        with open_file(folder, name) as file:
            return _digest(file) == digest
    except (OSError, ValueError):
        return False


def _digest(file: BinaryIO) -> str:
    """The length and CRC-32, less any carriage returns: a change of line ends is no edit."""
    length = crc = 0
    while block := file.read(2**18):
        block = block.replace(b"\r", b"")
        length, crc = length + len(block), zlib.crc32(block, crc)
    return f"{length}-{crc:08x}"
