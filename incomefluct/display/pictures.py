"""A run's page and figures. Each names the run that it shows."""

from collections.abc import Mapping
from pathlib import Path

from incomefluct.display import page
from incomefluct.display.summary import summary_rows
from incomefluct.display.terminal import warning_text
from incomefluct.storage.companions import PAGE
from incomefluct.storage.folder import writers_of
from incomefluct.storage.owned import Owner, replace_owned
from incomefluct.storage.run_folder import Arrays, Report, unpacked

_OWNER = Owner("report")


def draw_run(report: Report, arrays: Arrays) -> dict[str, bytes]:
    """Each file's name and content."""
    from incomefluct.display.figures.albums import run_album

    pictures = run_album(report, arrays)
    sections = [
        page.table((), [*summary_rows(report), ("checksum", report["checksum"])]),
        page.bullets("Warnings", map(warning_text, report["warnings"])),
        *map(page.figure, pictures),
        page.listing("Spec", unpacked(arrays["_spec"])),
        page.listing("Model", unpacked(arrays["_model"])),
    ]
    text = page.page(report["title"] or report["model"], sections, _stamp(report))
    return page.files(PAGE, text, pictures)


def write_pictures(folder: Path, files: Mapping[str, bytes]) -> None:
    replace_owned(folder, _OWNER, writers_of(files))


def _stamp(report: Report) -> str:
    return f"This page shows the run whose report.json has the checksum {report['checksum']}."
