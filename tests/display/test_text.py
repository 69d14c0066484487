"""A user's text stays text, in a real browser too."""

import csv
import html
import json
import os
import re
import shutil
import subprocess

import pytest
from markdown_it import MarkdownIt

from incomefluct.display.markup import latex_table, markdown_table
from tests.support import cli, spec, written

TITLE = r'</title><script>document.title="ran"</script><b>$\nosuch$ & "50%" 日本'
LABEL = r"=_a $\frac$ <i>|*b* [c](d) `e` ~~f~~ &amp; #1 {g}^"
QUICK = {"path": False, "den_haan_marcet": False}
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --allow-file-access-from-files --dump-dom"
)
# The page allows no script, so it is looked at from a frame around it.
PROBE = """<!doctype html><meta charset="utf-8"><pre></pre><script>
function look(frame) {
  const page = frame.contentDocument, root = page.documentElement;
  document.querySelector("pre").textContent = JSON.stringify({
    title: page.title,
    heading: page.querySelector("h1").innerText,
    rows: [...page.querySelectorAll("tbody th")].map(cell => cell.innerText),
    images: [...page.images].map(image => image.naturalWidth),
    strays: page.querySelectorAll("script, b, i, link, a").length,
    overflows: root.scrollWidth > root.clientWidth,
  });
}
</script><iframe src="page.html" width="600" onload="look(this)"></iframe>"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A run and a comparison, both drawn."""
    folder = tmp_path_factory.mktemp("text")
    tables = spec("capitalist_union", title=TITLE, accuracy=QUICK)
    specs = [written(folder / f"{name}.toml", tables) for name in (LABEL, "_hidden\x1b[31m")]
    assert cli("solve", specs[0], "-o", folder / "out", "--plot").exit_code == 0
    result = cli("compare", *specs, "-o", folder / "out", "--plot")
    assert LABEL in result.stdout
    assert "\x1b" not in result.stdout
    return folder / "out"


def seen_in_browser(page, scratch):
    """The page is copied alone, so that it can lean on no other file."""
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("chromium is not on PATH")
    shutil.copy(page, scratch / "page.html")
    command = [browser, *FLAGS.split(), f"--user-data-dir={scratch / 'profile'}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        command.append("--no-sandbox")
    command.append(written(scratch / "probe.html", PROBE).as_uri())
    shown = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True)
    return json.loads(html.unescape(re.search("<pre>(.*?)</pre>", shown.stdout)[1]))


@pytest.mark.parametrize(
    ("name", "title", "row", "figures"),
    [("report", TITLE, "method", 3), ("comparison", f"{TITLE}: comparison", LABEL, 4)],
)
def test_a_page_in_a_browser(folder, tmp_path, name, title, row, figures):
    seen = seen_in_browser(folder / f"{name}.html", tmp_path)
    assert seen["title"] == seen["heading"] == title
    assert seen["rows"][0] == row
    assert seen["images"] == [1300] * figures
    assert not seen["strays"]
    assert not seen["overflows"]


def test_a_label_is_no_formula_in_csv(folder):
    with (folder / "comparison.csv").open(encoding="utf-8") as file:
        assert next(csv.DictReader(file))["label"] == f"'{LABEL}"


@pytest.mark.parametrize("text", [TITLE, LABEL, "_a_ __b__ time_iteration", "![a](b) <x:y> \\"])
def test_markdown_reads_back_as_typed(text):
    table = markdown_table(["run"], [[text]], [False], [])
    shown = MarkdownIt().enable(["table", "strikethrough"]).render(table)
    (cell,) = re.findall("<td[^>]*>([^<]*)</td>", shown)
    assert html.unescape(cell) == text


def test_latex_has_no_live_character():
    table = latex_table(
        ["a", "b"], [[r"[x]\input{y}_50%&$", "-1.50"]], [False, True], [("n", "a\nb")]
    )
    assert table.splitlines()[4] == r"{[}x{]}\textbackslash{}input\{y\}\_50\%\&\$ & $-1.50$ \\"
    assert table.splitlines()[-1].startswith("% n: a")
