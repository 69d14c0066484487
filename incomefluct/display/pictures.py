"""A run's page and figures. Each names the run that it shows."""

from pathlib import Path

from incomefluct.display import page
from incomefluct.display.summary import summary_rows
from incomefluct.notices import warning_text
from incomefluct.storage.companions import PAGE
from incomefluct.storage.owned import Owner, replace_owned
from incomefluct.storage.run_folder import Arrays, Report, array_to_text


def write_page(folder: Path, report: Report, arrays: Arrays) -> None:
    """Draws a run, and writes its HTML page and each figure as PNG and PDF."""
    from incomefluct.display.figures.figure_sets import run_pictures

    pictures = run_pictures(report, arrays)
    sections = [
        page.table((), [*summary_rows(report), ("checksum", report["checksum"])]),
        page.bullets("Warnings", map(warning_text, report["warnings"])),
        *map(page.figure, pictures),
        page.listing("Spec", array_to_text(arrays["_spec"])),
        page.listing("Model", array_to_text(arrays["_model"])),
    ]
    stamp = f"This page shows the run whose report.json has the checksum {report['checksum']}."
    text = page.page(report["title"] or report["model"], sections, stamp)
    replace_owned(folder, Owner("report"), page.files(PAGE, text, pictures))
