"""A comparison's table, and the files that hold it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from incomefluct.display import page
from incomefluct.display.markup import latex_table, markdown_table
from incomefluct.display.summary import verdict
from incomefluct.display.terminal import warning_text
from incomefluct.storage.folder import writers_of
from incomefluct.storage.formats import json_text
from incomefluct.storage.owned import Owner, check_owned, replace_owned
from incomefluct.storage.records import flattened, write_records
from incomefluct.storage.run_folder import Arrays, Report

_OWNER = Owner("compare")
_TABLES = tuple(f"comparison.{suffix}" for suffix in ("csv", "json", "md", "tex"))
_HEADER = {  # each column's name, and whether it holds numbers
    "run": False,
    "grid": False,
    "seconds": True,
    "iterations": True,
    "mean": True,
    "max": True,
    "true": True,
    "DHM": False,
    "distance": True,
    "best": False,
}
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
    check_owned(folder, _OWNER, _TABLES)


@dataclass(frozen=True)
class Comparison:
    runs: list[Report]
    arrays: Mapping[str, Arrays]  # by label, for the runs that succeeded

    @property
    def title(self) -> str:
        titles = {run["title"] or run["model"] for run in self.solved}
        return f"{titles.pop()}: comparison" if len(titles) == 1 else "Comparison"

    @property
    def solved(self) -> list[Report]:
        return [run for run in self.runs if run["status"] == "ok"]

    @property
    def table(self) -> tuple[list[str], list[list[str]]]:
        """The header and the rows."""
        return list(_HEADER), [_row(run) for run in self.runs]

    @property
    def failures(self) -> list[tuple[str, str]]:
        return [(f"{run['label']} failed", run["reason"]) for run in self.runs if "reason" in run]

    @property
    def warnings(self) -> Iterator[dict[str, str]]:
        """Each once, with the runs that earned it, unless all did."""
        earned: dict[tuple[str, str], list[str]] = {}
        for run in self.solved:
            for warning in run["warnings"]:
                earned.setdefault((warning["code"], warning["message"]), []).append(run["label"])
        for (code, message), labels in earned.items():
            whose = "" if len(labels) == len(self.runs) else f"{'; '.join(labels)}: "
            yield {"code": code, "message": whose + message}

    def json(self) -> str:
        return json_text({"runs": self.runs})

    def save(self, folder: Path, plot: bool = False) -> None:
        """Replaces an earlier comparison there, with any page and figures that it had."""
        table = *self.table, list(_HEADER.values()), [*self.failures, ("Key", KEY)]
        texts = {
            "comparison.json": self.json(),
            "comparison.md": markdown_table(*table),
            "comparison.tex": latex_table(*table),
        }
        files = {name: text.encode(errors="backslashreplace") for name, text in texts.items()}
        records = [
            {column: figures.get(path) for column, path in _COLUMNS.items()}
            for figures in map(flattened, self.runs)
        ]
        writers = writers_of(files | (self._drawn() if plot else {}))
        writers["comparison.csv"] = lambda file: write_records(file, list(_COLUMNS), records)
        replace_owned(folder, _OWNER, writers)

    def _drawn(self) -> dict[str, bytes]:
        from incomefluct.display.figures.albums import comparison_album

        pictures = comparison_album([(run, self.arrays[run["label"]]) for run in self.solved])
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
