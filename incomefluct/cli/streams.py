"""Standard output and error, which may be closed, full, or in a narrow encoding."""

import io
import os
import sys


def prepare_streams() -> None:
    """Makes standard output and error safe to print to, even if closed or not in UTF-8.

    Printing to a closed output then fails as it would on a full disk, and messages to a closed
    standard error are dropped.
    """
    for name, access in (("stdout", os.O_RDONLY), ("stderr", os.O_WRONLY)):
        if getattr(sys, name) is None:
            setattr(sys, name, os.fdopen(os.open(os.devnull, access), "w"))
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # what is piped to a file must read back as TOML
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="replace")


def drop_unwritten() -> None:
    """Discards buffered output that cannot be written.

    Python would otherwise try again on its way out, and change the exit code when that failed.
    """
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
