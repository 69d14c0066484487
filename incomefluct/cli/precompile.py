"""Shortens the first run on a machine, by compiling the shared kernels on a second core."""

import atexit
import subprocess
import sys

from incomefluct import cache
from incomefluct.threads import thread_count
from incomefluct.version import __version__


def start_precompiling() -> None:
    """Starts `pipeline/shared_kernels.py`, once for each cache and version, if a core is spare.

    The solve never waits for that process: it compiles whatever it does not find in the cache.
    """
    tools = sys.version, cache.package_fingerprint("numba", "_version.py")
    marker = f"precompiled-{cache.key(__version__, *tools)}"
    if thread_count() < 2 or cache.read(marker) is not None:
        return
    cache.write(marker, b"")
    if cache.read(marker) is None:  # nothing that it compiled could be handed over
        return
    command = sys.executable, "-P", "-m", "incomefluct.pipeline.shared_kernels"
    nowhere = subprocess.DEVNULL
    try:
        process = subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=nowhere)
    except OSError:
        return
    atexit.register(process.wait)
    atexit.register(process.kill)  # these run last to first
