"""Every benchmark in turn. A line gives our time, the baseline's, and the median ratio."""

import subprocess
import sys

SOLVES = "household", "hours", "life", "leisure", "discrete"

if __name__ == "__main__":
    # A process each, since a child's peak memory starts from its parent's.
    for name in (*SOLVES, "saving", "loops", "start_up", "scale", "sweep"):
        subprocess.run([sys.executable, "-u", "-m", f"benchmarks.{name}"], check=True)
