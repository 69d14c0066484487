"""The user's private cache of derived equations and machine code.

An entry is written by rename and read only if its digest holds. A cache that cannot be used is
passed over in silence, because it only ever saves time.
"""

import hashlib
import os
import sys
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path

_DIGEST_SIZE = hashlib.sha256().digest_size


def key(*parts: str | bytes) -> str:
    """Returns a hash of the parts, short enough for a file's name."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


@cache
def fingerprint(path: str) -> bytes:
    """Returns the hash of a text file, whatever its line ends. It is read once in each process."""
    return hashlib.sha256(Path(path).read_bytes().replace(b"\r\n", b"\n")).digest()


@cache
def package_fingerprint(package: str, version_file: str) -> bytes:
    """Returns bytes that tell an installed package's versions apart.

    They come from its version file where possible, since importing the package is slow.
    """
    spec = find_spec(package)
    with suppress(OSError):
        if spec and spec.origin:
            return fingerprint(str(Path(spec.origin).with_name(version_file)))
    return __import__(package).__version__.encode()


def read(name: str) -> bytes | None:
    """Returns the content of an entry, or None if it is missing, unreadable or damaged."""
    try:
        stored = (_folder() / name).read_bytes()
    except (OSError, RuntimeError):
        return None
    digest, content = stored[:_DIGEST_SIZE], stored[_DIGEST_SIZE:]
    return content if digest == _digest(name, content) else None


def write(name: str, content: bytes) -> None:
    """Stores an entry atomically, or does nothing if the cache cannot be written."""
    with suppress(OSError, RuntimeError):
        folder = _folder()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        draft = folder / f"{name}.{os.urandom(6).hex()}.tmp"
        try:
            draft.write_bytes(_digest(name, content) + content)
            draft.replace(folder / name)
        finally:
            draft.unlink(missing_ok=True)


def _digest(name: str, content: bytes) -> bytes:
    """Returns the checksum of an entry, which ties its content to its name."""
    return hashlib.sha256(name.encode() + content).digest()


def _folder() -> Path:
    """Returns the folder in `INCOMEFLUCT_CACHE_DIR`, or else the platform's usual one."""
    if chosen := os.environ.get("INCOMEFLUCT_CACHE_DIR"):
        return Path(chosen)
    variable = "LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"
    usual = {"win32": "AppData/Local", "darwin": "Library/Caches"}.get(sys.platform, ".cache")
    return Path(os.environ.get(variable) or Path.home() / usual) / "incomefluct"
