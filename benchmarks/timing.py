"""Times two things in turn, so that the machine's noise falls on both alike."""

from collections.abc import Callable
from statistics import median
from time import perf_counter
from typing import Any, NamedTuple

import incomefluct

Timed = Callable[[], float]  # runs once, and returns its seconds


class Pair(NamedTuple):
    ours: float
    theirs: float
    ratio: float  # the median, over rounds, of theirs / ours


def side_by_side(ours: Timed, theirs: Timed, rounds: int = 15) -> Pair:
    ours(), theirs()  # both warm
    times = [(ours(), theirs()) for _ in range(rounds)]
    mine, others = zip(*times, strict=True)
    return Pair(median(mine), median(others), median(b / a for a, b in times))


def timed(work: Callable[[], object]) -> Timed:
    def run() -> float:
        start = perf_counter()
        work()
        return perf_counter() - start

    return run


def whole_call(spec: Any) -> Timed:
    """Returns a timer of all of `incomefluct.solve`, with its default checks."""
    return timed(lambda: incomefluct.solve(spec))


def show(label: str, pair: Pair, as_cost: bool = False) -> None:
    ratio = f"{1 / pair.ratio:8.2f}x as long" if as_cost else f"{pair.ratio:8.2f}x"
    print(f"{label:58}{pair.ours * 1e3:10.2f} ms{pair.theirs * 1e3:10.2f} ms{ratio}")
