"""Lets a command replace the files that it wrote in a folder, and no others.

Each command keeps the digests of its files in a manifest, which it commits along with them.
"""

import json
import os
from collections.abc import Collection, Mapping
from functools import partial
from pathlib import Path
from typing import BinaryIO, NamedTuple

from zlib_ng.zlib_ng import crc32

from incomefluct.storage.folder import Writer, check_is_folder, open_file, replace_files

Digests = dict[str, str | None]  # None for a file that is never edited
Content = bytes | Writer  # a file's bytes, or a function that writes them

_BLOCK = 2**18  # bytes read at once, so that a large file is never held in memory


class Owner(NamedTuple):
    """A command that writes files, and how it keeps track of them."""

    command: str
    visible_manifest: str | None = None  # for a folder that gets copied about, as by `cp run/*`
    never_edited: tuple[str, ...] = ()  # a change to one of these is damage, and no user's work

    @property
    def manifest(self) -> str:
        """Returns the name of the file that lists the digests of the command's files."""
        return self.visible_manifest or f".incomefluct-{self.command}.json"


def replace_owned(folder: Path, owner: Owner, files: Mapping[str, Content]) -> None:
    """Writes the files together, and removes the owner's earlier files that are not among them."""
    check_owned(folder, owner, files)
    digests: Digests = {}

    def write_file(name: str, file: BinaryIO) -> None:
        if isinstance(content := files[name], bytes):
            file.write(content)
        else:
            content(file)
        file.flush()
        with Path(file.name).open("rb") as written:
            digests[name] = None if name in owner.never_edited else _digest(written)

    def write_manifest(file: BinaryIO) -> None:
        # Unwanted files stay listed, so that they are still ours if we die before removing them.
        for name, digest in _read_manifest(folder, owner)[0].items():
            if name not in files and _is_as_written(folder, name, digest):
                digests[name] = digest
        file.write(json.dumps(digests, indent=2).encode() + b"\n")

    writers = {name: partial(write_file, name) for name in files}
    replace_files(folder, {**writers, owner.manifest: write_manifest})
    for name in digests.keys() - files.keys():
        if _is_as_written(folder, name, digests[name]):
            (folder / name).unlink(missing_ok=True)


def check_owned(folder: Path, owner: Owner, names: Collection[str]) -> None:
    """Raises `FileExistsError` if any of these files exists and is not as the owner left it."""
    check_is_folder(folder)
    earlier = None
    while True:
        digests, edition = _read_manifest(folder, owner)
        exempt = digests.keys() & owner.never_edited
        present = [name for name in names if name not in exempt and (folder / name).exists()]
        foreign = [name for name in present if not _is_as_written(folder, name, digests.get(name))]
        if not foreign:
            return
        if earlier == (foreign, edition):  # or else another process was replacing them just then
            raise FileExistsError(
                f"{folder / foreign[0]} was not written by `incomefluct {owner.command}`, or was "
                "edited since, so it is left alone. Move it, or choose another folder with -o."
            )
        earlier = foreign, edition


def _read_manifest(folder: Path, owner: Owner) -> tuple[Digests, tuple[int, ...]]:
    """Returns the recorded digests, and a stamp that changes whenever the manifest is replaced."""
    try:
        with open_file(folder, owner.manifest) as file:
            listed, status = json.load(file).items(), os.fstat(file.fileno())
    except (OSError, ValueError, AttributeError, RecursionError):
        return {}, ()
    digests = {name: digest for name, digest in listed if Path(name).name == name}
    return digests, (status.st_ino, status.st_mtime_ns)


def _is_as_written(folder: Path, name: str, digest: str | None) -> bool:
    """Returns whether the file can be read and has this digest."""
    try:
        with open_file(folder, name) as file:
            return _digest(file) == digest
    except (OSError, ValueError):
        return False


def _digest(file: BinaryIO) -> str:
    """Returns the file's length and CRC-32, without carriage returns: line ends are no edit."""
    length = crc = 0
    while block := file.read(_BLOCK):
        block = block.replace(b"\r", b"")
        length, crc = length + len(block), crc32(block, crc)
    return f"{length}-{crc:08x}"
