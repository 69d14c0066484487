"""The one place where a user's file becomes text, and text becomes TOML tables."""

import os
import re
import tomllib
from codecs import BOM_UTF16_BE, BOM_UTF16_LE, BOM_UTF32_BE, BOM_UTF32_LE
from pathlib import Path
from typing import Any

from incomefluct.errors import SpecError

MAX_BYTES = 128 * 2**20  # a file is read whole, so this bounds the memory
_USUAL_BYTES = 2**16  # read first, since a read sets aside as much memory as it asks for
_MAX_SEARCHED, _MAX_QUOTED = 500, 80  # characters of a faulty line, which may be very long

# Byte-order marks. UTF-32 comes first, as one of its marks begins with one of UTF-16's.
_MARKS = {"utf-32": (BOM_UTF32_LE, BOM_UTF32_BE), "utf-16": (BOM_UTF16_LE, BOM_UTF16_BE)}
# What another code page, or damaged UTF-8, looks like when it is read as Windows-1252.
_GARBLED = re.compile(r"[^\x00-\x7f]{3}|[ÂÃ][\x80-\xbf]|\ufffd")
# Common mistakes in TOML, each with what to do about it. The first that matches is shown.
_REMEDIES = (
    (r"^\s*```", "Remove the Markdown fence around the text."),
    (r"[“”‘’]", 'Use straight quotes (") in place of curly ones.'),
    (r"[\u00a0\u200b\u202f]", "Retype the line: it holds a non-breaking or invisible space."),
    (r"[−–]\s*\d", "Write the minus sign as a plain hyphen (-)."),
    (r"[=\[,]\s*[+-]?\.\d", "Put a zero before the decimal point, as in 0.96."),
    (r"=\s*[+-]?\d+,\d", "Write a decimal point, as in 0.96, and no thousands separator."),
    (r"\d\.\s*($|[,\]#])", "Put a digit after the decimal point, as in 2.0."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r'"[^"]*\\', "Write a path with forward slashes, or in single quotes."),
    (r"=\s*[^\W\d]", 'Put text in quotes, as in method = "egm".'),
    (r"^\s*[^\x00-\x7f]", 'Put a key with other letters than a to z in quotes, as in "β" = 0.96.'),
)


def user_path(typed: str | os.PathLike[str]) -> Path:
    """Returns the path with `~` expanded, which a shell does only outside quotes.

    Empty text is refused, since it usually comes from an unset variable.
    """
    if not os.fspath(typed):
        raise SpecError("the path is empty. Name a file or a folder; the current folder is `.`.")
    return Path(os.path.expanduser(typed))  # noqa: PTH111 (Path's own can raise)


def read_text(path: Path, words_matter: bool = True) -> str:
    """Returns the text of a file, whichever way an editor or a spreadsheet saved it.

    If its words do not matter, as with the labels of a matrix, any code page will do.
    """
    try:
        if path.is_dir():
            wanted = path / "spec.toml" if (path / "spec.toml").exists() else "a file in it"
            raise SpecError(f"is a folder, not a file. Give {wanted}.")
        with path.open("rb") as file:
            raw = file.read(_USUAL_BYTES)
            if len(raw) == _USUAL_BYTES:
                raw += file.read(MAX_BYTES + 1 - _USUAL_BYTES)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise SpecError(f"cannot be read ({reason}). Check the path.") from None
    if len(raw) > MAX_BYTES:
        raise SpecError(f"is larger than the limit of {MAX_BYTES // 2**20} MiB.")
    return _decode(raw, words_matter).replace("\r\n", "\n").replace("\r", "\n")


def parse_toml(text: str) -> dict[str, Any]:
    """Returns the tables of a TOML text, or raises `SpecError` with advice on the faulty line."""
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise SpecError("is nested too deeply to be a spec or a model.") from None
    except ValueError as error:
        raise SpecError(f"is not valid TOML: {error}.{_advice(text, str(error))}") from None


def _decode(raw: bytes, words_matter: bool) -> str:
    """Returns the bytes as text: UTF-16 or UTF-32 if they show it, else UTF-8 or Windows-1252."""
    marked = [encoding for encoding, marks in _MARKS.items() if raw.startswith(marks)]
    if not marked and b"\0" in raw[:2]:
        marked = ["utf-16-be" if raw[0] == 0 else "utf-16-le"]
    try:
        return raw.decode(marked[0] if marked else "utf-8-sig")
    except UnicodeDecodeError:
        if marked:
            raise SpecError("is not text in a known encoding. Save it as UTF-8.") from None
    text = raw.decode("cp1252", errors="replace")
    for n, line in enumerate(text.splitlines() if words_matter else (), 1):
        if _GARBLED.search(line.partition("#")[0]):
            raise SpecError(f"line {n} is in neither UTF-8 nor Windows-1252. Save it as UTF-8.")
    return text


def _advice(text: str, complaint: str) -> str:
    """Returns sentences that quote the line of the parser's complaint, and a remedy if known."""
    lines = text.rstrip().split("\n")
    place = re.search(r"at line (\d+)", complaint)
    line = lines[min(int(place[1]), len(lines)) - 1] if place else lines[-1]
    remedies = (remedy for pattern, remedy in _REMEDIES if re.search(pattern, line[:_MAX_SEARCHED]))
    remedy = "Give each key and table once." if "Cannot " in complaint else next(remedies, "")
    return f" The line is `{line.strip()[:_MAX_QUOTED]}`. {remedy}".rstrip()
