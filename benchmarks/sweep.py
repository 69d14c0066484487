"""A household sweep: its gain from a second core, and its memory against the number of cases.

The yardstick is two independent processes, each solving and saving half of the cases in a plain
loop, against one that does them all. `python -m benchmarks.sweep CASES` sets the size.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median
from time import perf_counter

SPEC = str(Path(__file__).parents[1] / "configs/household.toml")
LOOP = """
import sys
from incomefluct.solving import solve_with
spec, out, first, step, cases = *sys.argv[1:3], *map(int, sys.argv[3:])
for i in range(first, cases, step):
    solve_with(spec, [f"parameters.beta={0.9 + 0.06 * i / (cases - 1)}"]).save(f"{out}/{i}")
"""
OUT = "{out}"  # stands for a new, empty folder


def sweep(cases: int, jobs: int, *flags: str) -> list[str]:
    options = ["--vary", f"parameters.beta=0.9:0.96:{cases}", "--jobs", str(jobs), "-q", *flags]
    return ["-m", "incomefluct", "sweep", SPEC, "-o", OUT, *options]


def loops(cases: int, count: int) -> list[list[str]]:
    return [["-c", LOOP, SPEC, OUT, str(i), str(count), str(cases)] for i in range(count)]


def measured(*commands: list[str]) -> tuple[float, float]:
    """Seconds until all have ended, and the peak MiB of the largest process, workers included."""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    with tempfile.TemporaryDirectory() as out:
        lines = [[sys.executable, *(out if word == OUT else word for word in c)] for c in commands]
        start = perf_counter()
        processes = [subprocess.Popen(line, env=environment) for line in lines]
        ends = [os.wait4(process.pid, 0) for process in processes]
        seconds = perf_counter() - start
    if any(status for _, status, _ in ends):
        raise RuntimeError("a benchmarked process failed")
    peak = max(usage.ru_maxrss for _, _, usage in ends)
    return seconds, peak / (2**20 if sys.platform == "darwin" else 2**10)


def main(cases: int = 1000) -> None:
    measured(sweep(2, 1))  # compiles
    trials = [sweep(cases, 1)], loops(cases, 1), [sweep(cases, 2)], loops(cases, 2)
    rounds = [[measured(*commands)[0] for commands in trials] for _ in range(3)]
    one, alone, two, pair = map(median, zip(*rounds, strict=True))
    for label, first, second in (("Sweep", one, two), ("Independent loops", alone, pair)):
        title = f"{label}, {cases:,} cases, 1 process / 2"
        print(f"{title:58}{first:10.2f} s {second:10.2f} s {first / second:8.2f}x")
    print(f"{'The gain of the sweep, as a share of theirs':84}{one / two / (alone / pair):9.0%}")
    for count in (max(cases // 10, 2), cases, 3 * cases):
        peak = measured(sweep(count, 2, "--summary-only"))[1]
        print(f"{f'Sweep, {count:,} cases, peak memory of the largest process':58}{peak:10.1f} MiB")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
