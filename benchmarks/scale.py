"""What ten times the size costs a whole call, and the peak memory of a very large solve."""

import subprocess
import sys
import tracemalloc
from typing import Any

import incomefluct
from benchmarks.discrete import growth_spec
from benchmarks.timing import show, side_by_side, whole_call

Spec = dict[str, Any]
HOUSEHOLD = "income_fluctuation"

# A child's peak memory starts from its parent's, so a small process stands between.
PEAK = """
import resource, subprocess, sys
subprocess.run([sys.executable, "-c", sys.argv[1]], check=True)
unit = 1 if sys.platform == "darwin" else 1024
print(unit * resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def spec_of(model: str, method: str, nodes: int, states: int = 7) -> Spec:
    return {
        "model": {"name": model},
        "shock": {"states": states},
        "approximation": {"nodes": nodes},
        "solver": {"method": method},
    }


def life_of(periods: int) -> Spec:
    return spec_of(HOUSEHOLD, "egm", 600) | {"model": {"name": HOUSEHOLD, "horizon": periods}}


CASES = {
    "nodes, egm": (lambda n: spec_of(HOUSEHOLD, "egm", n), 5000),
    "nodes, discrete vfi": (growth_spec, 17_820),
    "nodes, collocation": (lambda n: spec_of("stochastic_growth", "collocation", n), 1000),
    "shock states, egm": (lambda n: spec_of(HOUSEHOLD, "egm", 600, n), 15),
    "periods, egm": (life_of, 60),
}


def traced_peak(spec: Spec) -> int:
    tracemalloc.start()
    try:
        incomefluct.solve(spec)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def process_peak(spec: Spec) -> float:
    command = [sys.executable, "-c", PEAK, f"import incomefluct; incomefluct.solve({spec})"]
    return int(subprocess.run(command, check=True, capture_output=True).stdout) / 1e6


def main() -> None:
    for name, (build, size) in CASES.items():
        small, large = build(size), build(10 * size)
        pair = side_by_side(whole_call(small), whole_call(large), 5)
        memory = traced_peak(large) / traced_peak(small)
        show(f"Ten times {size:,} {name} (memory {memory:.1f}x)", pair)
    household = spec_of(HOUSEHOLD, "egm", 100_000, 25)
    print(f"Peak memory, household, 25 x 100,000: {process_peak(household):.0f} MB")
    print(f"Peak memory, discrete growth, 5 x 17,820: {process_peak(growth_spec()):.0f} MB")


if __name__ == "__main__":
    main()
