"""The few lines that a command shows of its results."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from incomefluct.display.terminal import show_table

_HEADLINE_MOMENTS = (
    "mean_state",
    "mean_consumption",
    "gini",
    "constrained_share",
    "mean_mpc",
    "tail_exponent",
)
_MOST_SHOWN = 12  # entries of a list, so that it fits in a table's cell
_DIGITS = 6  # significant digits shown; the files hold all of them


def show_summary(report: Mapping[str, Any], folder: Path) -> None:
    """Prints the summary of a solved run, and where it was written."""
    title = f"{report['title'] or report['model']}: solved and verified"
    show_table(title, (), [*summary_rows(report), ("results", str(folder))])


def show_calibration(report: Mapping[str, Any], folder: Path) -> None:
    """Prints the parameters that a calibration found, and how near each target it came."""
    found = report["calibration"]
    rows = [(name, number(value, 10)) for name, value in found["parameters"].items()]
    for name, fit in found["targets"].items():
        rows.append((name, f"{number(fit['value'], 8)}, target {number(fit['target'], 8)}"))
    failed = f", {count} of them failed" if (count := found["failed_evaluations"]) else ""
    rows.append(("search", f"{found['method']}, {found['evaluations']} solves{failed}"))
    rows.append(("calibrated spec", str(folder / "spec.toml")))
    outcome = "calibrated" if found["targets_met"] else "best fit"
    show_table(f"{report['title'] or report['model']}: {outcome}", (), rows)


def show_discretization(document: Mapping[str, Any]) -> None:
    """Prints a Markov chain or a quadrature rule, and its moments beside the process's own."""
    if "transition" in document:
        names = ["values", "levels", "stationary", "transition"]
    else:
        names = ["innovations", "weights"]
    columns = enumerate(zip(*(document[name] for name in names), strict=True))
    rows = [[str(index), *map(number, row)] for index, row in columns]
    show_table(_shock(document["shock"]), ["", *names], rows)
    own, true = document["moments"]["chain"], document["moments"]["process"] or {}
    moments = [[name, number(value), number(true.get(name))] for name, value in own.items()]
    show_table("Exact moments", ["", "as approximated", "of the process"], moments)


def show_moments(rows: list[dict[str, Any]], folder: Path) -> None:
    """Prints a simulation's table of moments."""
    cells = [[v if isinstance(v, str) else number(v, 4) for v in row.values()] for row in rows]
    show_table(f"Simulated moments, written with the paths to {folder}", list(rows[0]), cells)


def number(value: Any, digits: int = _DIGITS) -> str:
    """Returns a number, or the start of a list of numbers, as text. None is shown as a dash."""
    if isinstance(value, list):
        shown = " ".join(number(item, digits) for item in value[:_MOST_SHOWN])
        return f"[{shown}{' ...' if len(value) > _MOST_SHOWN else ''}]"
    return "-" if value is None else f"{value:.{digits}g}"


def summary_rows(report: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """Yields the label and the text of each line of a run's summary."""
    grid, seconds = report["approximation"], report["seconds"]["solve"]
    yield "method", f"{report['method']}, {report['iterations']} iterations, {seconds:.3g} s"
    yield "grid", f"{grid['class']}, {grid['nodes']} nodes on [{grid['min']:g}, {grid['max']:g}]"
    yield "shock", _shock(report["shock"])
    yield "Euler error", _errors(report["euler"])
    for name, label in (("euler_continuous", "  true process"), ("euler_path", "  on a path")):
        if report.get(name):
            yield label, _errors(report[name])
    if test := report.get("den_haan_marcet"):
        yield "Den Haan-Marcet", f"{verdict(test)}; {_tails(test)}"
    if steady := report.get("steady_state"):
        yield "steady state", _figures({k: v for k, v in steady.items() if k != "state"})
    errors = report.get("moment_errors", {})
    if moments := report.get("moments"):
        headline = {name: moments[name] for name in _HEADLINE_MOMENTS if name in moments}
        yield "moments", _figures(headline, errors)
    if market := report.get("equilibrium"):
        shown = {k: v for k, v in market.items() if k != "evaluations"}
        yield "equilibrium", _figures(shown, errors.get("equilibrium"))
    for name, value in report.get("homogeneous", {}).items():
        yield name.replace("_", " "), number(value)


def _to_good_digits(value: float | None, errors: Mapping[str, float | None] | None) -> str:
    """Returns the value, to the last digit whose unit is larger than its estimated errors."""
    error = sum(each or 0 for each in (errors or {}).values())
    if not error or not value:
        return number(value)
    last_place = math.floor(math.log10(abs(value) * error)) + 1
    digits = min(max(math.floor(math.log10(abs(value))) + 1 - last_place, 1), _DIGITS)
    return f"{float(f'{value:.{digits}g}'):g}"


def _errors(euler: Mapping[str, Any]) -> str:
    """Returns the mean and the largest Euler error as text."""
    if euler["log10_mean"] is None:
        return "undefined: the bound always binds, or some error is infinite"
    return f"log10 mean {euler['log10_mean']:.2f}, log10 max {euler['log10_max']:.2f}"


def verdict(test: Mapping[str, Any]) -> str:
    """Returns the outcome of the Den Haan-Marcet test in a few words."""
    if test["rejects"]:
        return f"rejects at {test['shortest_rejected_sample']}"
    return "exact" if test["exact"] else "passes"


def _tails(test: Mapping[str, Any]) -> str:
    """Returns, as text, the shares of the Den Haan-Marcet statistics that fell in each tail."""
    if test["exact"]:
        return "the Euler equation holds in every period"
    return f"tails {test['lower_tail_share']:.0%} and {test['upper_tail_share']:.0%}"


def _shock(shock: Mapping[str, Any]) -> str:
    """Returns a line that names the shock's process, its approximation and its volatility."""
    if "quadrature" in shock:
        how = f"{shock['quadrature']} on {shock['quadrature_nodes']} nodes"
    else:
        how = f"{shock.get('discretizer') or 'as given'}, {shock['states']} states"
    sigmas = {name: shock[name] for name in ("sigma", "sigma_unconditional") if name in shock}
    return ", ".join(filter(None, [shock["process"], how, _figures(sigmas)]))


def _figures(figures: Mapping[str, Any], errors: Mapping[str, Any] | None = None) -> str:
    """Returns named figures on one line, each to the digits that its estimated errors allow."""
    shown = {k: _to_good_digits(value, (errors or {}).get(k)) for k, value in figures.items()}
    return ", ".join(f"{name} {value}" for name, value in shown.items())
