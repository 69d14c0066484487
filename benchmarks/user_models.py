"""Solves seeded models of the kind that users write, and checks each by brute force.

python -m benchmarks.user_models [DRAWS] [FAMILY ...] [--draw NUMBER] [--cache FOLDER]

From Python, `draw(number).spec(folder)` is the spec of one draw.
"""

import argparse
import hashlib
import inspect
import logging
import os
import pickle
import tempfile
import time
from collections import Counter
from dataclasses import dataclass
from logging.handlers import BufferingHandler
from pathlib import Path

import numpy as np

import incomefluct
from tests import brute_force
from tests.answers import field_models as models
from tests.answers.field_models import Case
from tests.brute_force import TOLERANCE, Reference

FAMILIES = [
    models.Fishery,
    models.Mine,
    models.Reserve,
    models.Lake,
    models.Firm,
    models.Plant,
    models.Inventory,
    models.Artisan,
    models.Growth,
    models.BigPush,
    models.Health,
    models.Subsistence,
    models.Cara,
    models.Quadratic,
    models.Bequest,
    models.Overdraft,
]
_NOT_OF_THE_POLICY = {"chain_moves_results", "grid_moves_results", "heavy_tail"}


def draw(number: int, seed: int = 0) -> Case:
    """Return the model of that number, which no other draw affects."""
    random = np.random.default_rng([seed, number])
    family = FAMILIES[number % len(FAMILIES)]
    parameters, horizon = family.draw(random)
    parameters = {"beta": random.uniform(0.9, 0.97)} | parameters
    parameters = {name: _rounded(value) for name, value in parameters.items()}
    unit = _rounded(random.choice([1e-3, 1, 1e6]) * random.uniform(0.7, 1.4))
    return Case(family, parameters, _chain(random, family.risk), horizon, unit)


def _rounded(value: float | list[float]) -> float | list[float]:
    """Return four digits, so that a printed draw can be typed in again."""
    return [_rounded(each) for each in value] if isinstance(value, list) else float(f"{value:.4g}")


def _chain(random: np.random.Generator, risk: float) -> dict:
    count = random.choice([1, 2, 3], p=[0.4, 0.4, 0.2])
    if count == 1:
        return models.NO_SHOCK
    leave = np.round(random.uniform(0.05, 0.6, count) / (count - 1), 2)
    transition = leave[:, None] + np.diag(1 - count * leave)
    values = np.linspace(-1, 1, count) * risk * random.uniform(0.3, 1)
    return {"values": values.round(4).tolist(), "transition": transition.round(2).tolist()}


def reference(case: Case, cache: Path | None = None) -> Reference:
    """Return the brute-force solution, from `cache` if this draw and this code have left it."""
    if cache is None:
        return case.reference()
    key = repr(case) + inspect.getsource(brute_force) + inspect.getsource(models)
    path = cache / f"{hashlib.sha256(key.encode()).hexdigest()[:20]}.pickle"
    if not path.exists():
        solved = case.reference()
        cache.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}")
        draft.write_bytes(pickle.dumps((solved.fine, solved.rough)))
        draft.replace(path)
    return Reference(case.problem(), *pickle.loads(path.read_bytes()))


@dataclass
class Outcome:
    solvable: bool
    seconds: float
    method: str = ""  # empty if nothing was solved
    gap: float = 0.0
    warnings: tuple[str, ...] = ()
    fault: str = ""


def outcome(case: Case, folder: Path, cache: Path | None = None) -> Outcome:
    """Return what became of a solve with default settings."""
    solvable, spec = bool(case.ages[0].solvable(case.horizon)), case.spec(folder)
    start = time.perf_counter()
    try:
        solution = incomefluct.solve(spec)
    except Exception as error:  # a crash is a finding too, and must not end the count
        refused = not solvable and isinstance(error, incomefluct.SpecError)
        fault = "" if refused else f"{type(error).__name__}: {' '.join(str(error).split())}"
        return Outcome(solvable, time.perf_counter() - start, fault=fault)
    seconds = time.perf_counter() - start
    warnings = tuple(warning["code"] for warning in solution.report["warnings"])
    gap, place = np.inf, "but the model has no solution"
    if solvable:
        logger, log = logging.getLogger("incomefluct"), BufferingHandler(10_000)
        logger.addHandler(log)
        gap, place = case.largest_gap(solution, reference(case, cache))
        logger.removeHandler(log)
        warnings += ("evaluated outside the range",) * bool(log.buffer)
    method = solution.report["method"]
    fault = f"{method} is wrong by {gap:.1e}, {place}; warnings {list(warnings)}"
    return Outcome(solvable, seconds, method, gap, warnings, fault if gap > TOLERANCE else "")


def _row(name: str, outcomes: list[Outcome]) -> str:
    solved = [each for each in outcomes if each.method and each.solvable]
    warned = [
        bool(set(each.warnings) - _NOT_OF_THE_POLICY) for each in outcomes if each.gap > TOLERANCE
    ]
    methods = Counter(each.method for each in solved).most_common()
    seconds = [each.seconds for each in outcomes]
    cells = [
        name,
        len(outcomes),
        sum(each.solvable for each in outcomes),
        len(solved),
        warned.count(True),
        warned.count(False),
        f"{max((each.gap for each in solved), default=np.nan):.1e}",
        ", ".join(f"{method} {count}" for method, count in methods),
        f"{np.median(seconds):.2f}",
        f"{max(seconds):.2f}",
    ]
    return f"| {' | '.join(map(str, cells))} |"


def main() -> None:
    names = [family.__name__.lower() for family in FAMILIES]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("draws", nargs="?", type=int, default=500)
    parser.add_argument("families", nargs="*", type=str.lower, help=", ".join(names))
    parser.add_argument("--draw", type=int, action="append", help="only this draw; may repeat")
    cache = os.environ.get("USER_MODEL_REFERENCES")
    parser.add_argument("--cache", type=Path, default=cache, help="a folder to keep references in")
    options = parser.parse_args()
    if unknown := set(options.families) - set(names):
        parser.error(f"no such family: {', '.join(sorted(unknown))}")

    outcomes: dict[str, list[Outcome]] = {}
    with tempfile.TemporaryDirectory() as folder:
        for number in options.draw or range(options.draws):
            case = draw(number)
            name = case.family.__name__.lower()
            if name not in (options.families or names):
                continue
            result = outcome(case, Path(folder), options.cache)
            outcomes.setdefault(name, []).append(result)
            if result.fault or options.draw:
                model = f"{case.parameters} unit {case.unit:g} horizon {case.horizon} {case.shock}"
                print(f"{name} {number}: {model}: {result.fault or 'right'}", flush=True)

    print(
        "\n| family | drawn | have a solution | solved | wrong, warned | wrong, silent "
        "| largest gap | methods | median seconds | most seconds |\n"
        "| :-- | --: | --: | --: | --: | --: | --: | :-- | --: | --: |"
    )
    for name, results in outcomes.items():
        print(_row(name, results))
    if outcomes:
        print(_row("all", [each for results in outcomes.values() for each in results]))


if __name__ == "__main__":
    main()
