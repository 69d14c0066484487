"""The manual's specs, commands and Python run as they are printed."""

import re
import shlex
import shutil
import tomllib

import pytest

import incomefluct
from incomefluct.studies.catalogue import classes, methods
from tests.support import ROOT, cli, spec, written

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE
    )


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    for folder in ("configs", "examples"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("text", [text for page in PAGES for text in blocks(page, "toml")], ids=len)
def test_each_spec_and_model_file_solves(checkout, text):
    tables = tomllib.loads(text)
    if "utility" in tables:
        tables = spec(written(checkout / "model.toml", text))
    assert incomefluct.solve(spec("income_fluctuation") | tables).report["converged"]


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "sh") or blocks(p, "python")], ids=lambda page: page.stem
)
def test_each_command_and_script_runs(checkout, page):
    for line in "".join(blocks(page, "sh")).replace("\\\n", "").splitlines():
        words = shlex.split(line, comments=True) if line.startswith("incomefluct ") else []
        if words and "--scheduler" not in words:
            *arguments, arrow, target = words[1:] if ">" in words else [*words[1:], None, None]
            result = cli(*arguments)
            assert result.exit_code == 0, result.stderr
            if arrow:
                written(checkout / target, result.stdout)
    for script in blocks(page, "python"):
        if "dask_jobqueue" not in script:  # which needs a Slurm cluster
            exec(script, {})


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#:]+)[#)]", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_the_methods_page_shows_the_table_of_what_goes_with_what():
    page = (ROOT / "docs/methods.md").read_text("utf-8").replace("`", "")
    for row in (*methods(), *classes()):
        assert f"| {' | '.join(row)} |" in page
