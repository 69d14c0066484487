"""A comparison's table, and the files that hold it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from incomefluct.display import page
from incomefluct.display.markup import latex_table, markdown_table
from incomefluct.display.summary import verdict
from incomefluct.notices import warning_text
from incomefluct.storage.formats import json_text
from incomefluct.storage.owned import Content, Owner, check_owned, replace_owned
from incomefluct.storage.records import flattened, write_records
from incomefluct.storage.run_folder import Arrays, Report

_OWNER = Owner("compare")
_TABLES = tuple(f"comparison.{suffix}" for suffix in ("csv", "json", "md", "tex"))
_HEADER = ("run", "grid", "seconds", "iterations", "mean", "max", "true", "DHM", "distance", "best")
_IS_NUMERIC = [name not in ("run", "grid", "DHM", "best") for name in _HEADER]
KEY = (
    "mean, max: log10 Euler errors on the common test points. true: the mean against the true "
    "process. DHM: the Den Haan-Marcet test. distance: log10 of the largest relative gap in "
    "consumption from the most accurate run. best: no run of the same economy is both faster "
    "and more accurate."
)
_COLUMNS = {  # of the CSV file, with where each lies in a report
    "label": "label",
    "status": "status",
    "model": "model",
    "method": "method",
    "class": "approximation.class",
    "nodes": "approximation.nodes",
    "seconds": "seconds.solve",
    "iterations": "iterations",
    "log10_mean": "euler.log10_mean",
    "log10_max": "euler.log10_max",
    "continuous_log10_mean": "euler_continuous.log10_mean",
    "continuous_log10_max": "euler_continuous.log10_max",
    "path_log10_mean": "euler_path.log10_mean",
    "path_log10_max": "euler_path.log10_max",
    "dhm_rejects": "den_haan_marcet.rejects",
    "dhm_lower_tail_share": "den_haan_marcet.lower_tail_share",
    "dhm_upper_tail_share": "den_haan_marcet.upper_tail_share",
    "dhm_shortest_rejected_sample": "den_haan_marcet.shortest_rejected_sample",
    "reference": "comparison.reference",
    "log10_distance": "comparison.log10_distance",
    "efficient": "comparison.efficient",
    "reason": "reason",
}


def check_destination(folder: Path) -> None:
    """Raises if a comparison could not be saved in the folder, before any run is solved."""
    check_owned(folder, _OWNER, _TABLES)


@dataclass(frozen=True)
class Comparison:
    """The reports of several runs, solved or failed, that were tested on the same points."""

    runs: list[Report]
    arrays: Mapping[str, Arrays]  # by label, for the runs that succeeded

    @property
    def title(self) -> str:
        """Returns a heading, which includes the runs' title if they all share one."""
        titles = {run["title"] or run["model"] for run in self.solved}
        return f"{titles.pop()}: comparison" if len(titles) == 1 else "Comparison"

    @property
    def solved(self) -> list[Report]:
        """Returns the reports of the runs that succeeded."""
        return [run for run in self.runs if run["status"] == "ok"]

    @property
    def table(self) -> tuple[list[str], list[list[str]]]:
        """Returns the header and the rows of the table, as text."""
        return list(_HEADER), [_row(run) for run in self.runs]

    @property
    def failures(self) -> list[tuple[str, str]]:
        """Returns a heading and a reason for each run that failed."""
        return [(f"{run['label']} failed", run["reason"]) for run in self.runs if "reason" in run]

    @property
    def warnings(self) -> Iterator[dict[str, str]]:
        """Yields each distinct warning once, naming the runs that have it unless all do."""
        labels_of: dict[tuple[str, str], list[str]] = {}
        for run in self.solved:
            for warning in run["warnings"]:
                labels_of.setdefault((warning["code"], warning["message"]), []).append(run["label"])
        for (code, message), labels in labels_of.items():
            whose = "" if len(labels) == len(self.runs) else f"{'; '.join(labels)}: "
            yield {"code": code, "message": whose + message}

    def json(self) -> str:
        """Returns the reports of all runs as one JSON document."""
        return json_text({"runs": self.runs})

    def save(self, folder: Path, plot: bool = False) -> None:
        """Writes the comparison in place of an earlier one, and of its page and figures."""
        table = *self.table, _IS_NUMERIC, [*self.failures, ("Key", KEY)]
        texts = {"json": self.json(), "md": markdown_table(*table), "tex": latex_table(*table)}
        files: dict[str, Content] = dict(self._page_files() if plot else {})
        for suffix, text in texts.items():
            files[f"comparison.{suffix}"] = text.encode(errors="backslashreplace")
        reports = map(flattened, self.runs)
        records = [{name: each.get(path) for name, path in _COLUMNS.items()} for each in reports]
        files["comparison.csv"] = lambda file: write_records(file, list(_COLUMNS), records)
        replace_owned(folder, _OWNER, files)

    def _page_files(self) -> dict[str, bytes]:
        """Returns, by file name, the contents of the HTML page and of its figures."""
        from incomefluct.display.figures.figure_sets import comparison_pictures

        pictures = comparison_pictures([(run, self.arrays[run["label"]]) for run in self.solved])
        sections = [
            page.table(*self.table),
            page.paragraph(KEY),
            page.bullets("Failures", map(": ".join, self.failures)),
            *map(page.figure, pictures),
            page.bullets("Warnings", map(warning_text, self.warnings)),
        ]
        checksums = ", ".join(run["checksum"] for run in self.solved)
        text = page.page(self.title, sections, f"The runs' checksums: {checksums}.")
        return page.files("comparison.html", text, pictures)


def _row(run: Report) -> list[str]:
    """Returns a run's cells, in the order of `_HEADER`."""
    if run["status"] != "ok":
        return [run["label"], "failed", *[""] * (len(_HEADER) - 2)]
    grid, rank = run["approximation"], run["comparison"]
    partly = " (infeasible in part)" if run["euler"]["infeasible_share"] else ""
    return [
        run["label"],
        f"{grid['class']} {grid['nodes']}{partly}",
        f"{run['seconds']['solve']:.4f}",
        str(run["iterations"]),
        _figure(run["euler"]["log10_mean"]),
        _figure(run["euler"]["log10_max"]),
        _figure((run["euler_continuous"] or {}).get("log10_mean")),
        verdict(test) if (test := run.get("den_haan_marcet")) else "-",
        "reference" if rank["reference"] == run["label"] else _figure(rank["log10_distance"]),
        "yes" if rank["efficient"] else "",
    ]


def _figure(value: float | None) -> str:
    return "-" if value is None else f"{value:.2f}"
