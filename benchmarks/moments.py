"""Checks every reported moment, and its error estimate, against a much finer independent solution.

python -m benchmarks.moments [DRAWS] [--cache FOLDER] [--draw NUMBER]

Each draw is solved with default settings. The fine solution on the same chain judges the `grid`
estimate, and that of the AR(1) itself judges `grid` + `chain`.
"""

import argparse
import hashlib
import json
from collections import Counter
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

import incomefluct
from tests import fine_solution as fine
from tests.fine_solution import Reference

Spec = dict[str, Any]

VERSION = 1  # of the references: raise it when their method changes
MARGIN = 3  # the multiple of its estimate that an error may reach
FAR_OFF = 0.05
SOURCES = {"same chain": ("grid",), "AR(1)": ("grid", "chain")}


@dataclass(frozen=True)
class Comparison:
    """One moment against one reference. Errors are relative."""

    against: str
    moment: str
    reported: float
    true: float
    error: float
    estimate: float | None
    reference_error: float
    warned: bool

    @property
    def estimated(self) -> bool:
        return self.estimate is not None and self.error <= MARGIN * self.estimate

    @property
    def covered(self) -> bool:
        return self.estimated or self.error <= self.reference_error

    @property
    def silently_off(self) -> bool:
        return self.error > max(FAR_OFF, self.reference_error) and not self.warned

    def __str__(self) -> str:
        estimate = "none" if self.estimate is None else f"{self.estimate:.1e}"
        return (
            f"{self.moment}, {self.against}: {self.reported:.6g} for {self.true:.6g}, "
            f"error {self.error:.1e}, estimate {estimate}, reference's {self.reference_error:.1e}"
            + ("; far off with no warning" if self.silently_off else "")
        )


def draw(number: int) -> Spec:
    """Returns the spec of a household for an even number, and of a growth model for an odd one."""
    random = np.random.default_rng([0, number])
    periods = int(random.choice([1, 4]))  # in a year
    rho = random.choice(
        [0.0, random.uniform(0, 0.9), random.uniform(0.9, 0.98)], p=[0.1, 0.35, 0.55]
    )
    model, family = list(_FAMILIES.items())[number % 2]
    parameters, sd = family(random, periods)
    return {
        "model": {"name": model},
        "parameters": {name: float(f"{value:.6g}") for name, value in parameters.items()},
        "shock": {
            "rho": round(float(rho), 3),
            "sigma": float(f"{sd * np.sqrt(1 - rho**2):.3g}"),
            "normalize": bool(random.integers(2)),
        },
    }


def _log_uniform(random: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _household(random: np.random.Generator, periods: int) -> tuple[Spec, float]:
    r = random.uniform(0, 0.05) / periods
    impatience = _log_uniform(random, 0.001, 0.06) / periods
    wage, sd = _log_uniform(random, 0.5, 3), _log_uniform(random, 0.1, 0.9)
    # A normal shock has no lowest income, so debt is kept repayable at six s.d. below the mean.
    repayable = np.exp(-6 * sd - sd**2 / 2) / r
    limit = random.uniform(0.1, 0.9) * min(repayable, periods) * (random.uniform() < 0.35)
    return {
        "beta": (1 - impatience) / (1 + r),
        "gamma": random.choice([1, 1.5, 2, 3, 5]),
        "r": r,
        "wage": wage,
        "borrowing_limit": wage * limit,
    }, sd


def _growth(random: np.random.Generator, periods: int) -> tuple[Spec, float]:
    delta = random.uniform(0.04, 0.15) / periods
    return {
        "beta": 1 - _log_uniform(random, 0.01, 0.1) / periods,
        "gamma": random.choice([0.5, 1, 2, 3, 5, 10]),
        "alpha": random.uniform(0.25, 0.45),
        "delta": 1 if random.uniform() < 0.1 else delta,
        "productivity": _log_uniform(random, 0.5, 3),
    }, _log_uniform(random, 0.005, 0.25)


_FAMILIES = {"income_fluctuation": _household, "stochastic_growth": _growth}


def references(spec: Spec, cache: Path | None = None) -> dict[str, Reference]:
    """Returns the fine solutions on the default chain and of the AR(1), from `cache` if there."""
    key = hashlib.sha256(json.dumps([VERSION, spec], sort_keys=True).encode()).hexdigest()[:16]
    path = cache / f"{key}.json" if cache else None
    if path and path.exists():
        return {name: Reference(**each) for name, each in json.loads(path.read_text()).items()}
    model = fine.MODELS[spec["model"]["name"]](**spec["parameters"])
    found = {
        "same chain": fine.on_chain(model, fine.rouwenhorst(**spec["shock"])),
        "AR(1)": fine.of_process(model, **spec["shock"]),
    }
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        # Another run may be reading the folder.
        partial = path.with_suffix(".partial")
        partial.write_text(json.dumps({name: asdict(each) for name, each in found.items()}))
        partial.replace(path)
    return found


def comparisons(report: Spec, truths: dict[str, Reference]) -> list[Comparison]:
    """Returns each moment of a report beside each reference. A missing moment is infinitely off."""
    reported = fine.flattened(report.get("moments", {}))
    estimates = fine.flattened(report.get("moment_errors", {}))
    found = []
    for against, reference in truths.items():
        for name, true in reference.moments.items():
            value = np.inf if reported.get(name) is None else reported[name]
            parts = [(estimates.get(name) or {}).get(source) for source in SOURCES[against]]
            scale = fine.scale(name, reference.moments) or 1.0  # everyone may be at zero
            found.append(
                Comparison(
                    against=against,
                    moment=name,
                    reported=value,
                    true=true,
                    error=abs(value - true) / scale,
                    estimate=None if None in parts else sum(parts),
                    reference_error=reference.errors[name] / scale,
                    warned=bool(report["warnings"]),
                )
            )
    return found


def _row(name: str, results: list[Comparison]) -> str:
    estimates = [each.estimate for each in results if each.estimate is not None]
    cells = [
        name,
        len(results),
        f"{np.mean([each.covered for each in results]):.1%}",
        f"{np.mean([each.estimated for each in results]):.1%}",
        f"{np.median([each.error for each in results]):.1e}",
        f"{np.median(estimates):.1e}" if estimates else "-",
        f"{np.median([each.reference_error for each in results]):.1e}",
        sum(each.silently_off for each in results),
        sum(each.silently_off and each.error > 2 * FAR_OFF for each in results),
        sum(each.silently_off and not each.estimated for each in results),
    ]
    return f"| {' | '.join(map(str, cells))} |"


def _print_table(against: str, results: list[Comparison]) -> None:
    print(
        f"\n| {against} | compared | covered | by the estimate alone | median error "
        "| median estimate | median error of the reference | over 5% off, no warning "
        "| of which over 10% | of which not estimated |\n"
        "| :-- | --: | --: | --: | --: | --: | --: | --: | --: | --: |"
    )
    for name in sorted({each.moment for each in results}):
        print(_row(name, [each for each in results if each.moment == name]))
    print(_row("all", results))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("draws", nargs="?", type=int, default=200)
    parser.add_argument("--draw", type=int, action="append", help="only this draw; may repeat")
    parser.add_argument("--cache", type=Path, help="a folder to keep references in")
    options = parser.parse_args()

    results: list[Comparison] = []
    endings: Counter[str] = Counter()
    for number in options.draw or range(options.draws):
        spec = draw(number)
        title = f"{number}: {spec['model']['name']} {spec['parameters']} {spec['shock']}"
        try:
            report = incomefluct.solve(spec).report
        except (incomefluct.SpecError, incomefluct.SolveError) as error:
            endings["failed"] += 1
            print(f"{title}: {error}", flush=True)
            continue
        codes = [warning["code"] for warning in report["warnings"]]
        endings.update(["solved", *codes])
        found = comparisons(report, references(spec, options.cache))
        results += found
        if shown := [e for e in found if options.draw or e.silently_off or not e.covered]:
            print(" ".join([title, *codes]), *shown, sep="\n  ", flush=True)

    print(f"\n{dict(endings)}")
    for against in SOURCES if results else ():
        _print_table(against, [each for each in results if each.against == against])


if __name__ == "__main__":
    main()
