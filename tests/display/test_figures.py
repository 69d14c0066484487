"""What the figures show, and how their files are kept."""

import matplotlib
import numpy as np
import pytest

import incomefluct
from incomefluct.display.figures.accuracy import error_figure
from incomefluct.display.figures.canvas import house_style
from incomefluct.display.figures.figure_sets import run_figures
from incomefluct.display.figures.plotted_run import PlottedRun
from tests.support import cli, python, solve, spec, written

HOUSEHOLD = "income_fluctuation"
VECTOR = {
    "process": "var",
    "matrix": [[0.9, 0], [0, 0]],
    "covariance": [[0.02, 0], [0, 0.04]],
    "loadings": [1, 1],
    "states": [3, 3],
}
NO_INCOME = {"process": "markov", "levels": [0, 1], "transition": [[0.5, 0.5], [0.1, 0.9]]}
USUAL = {"policies", "euler_errors", "convergence", "distribution"}
LIFE = {"policies", "policies_by_age", "euler_errors", "distribution"}


def figures_of(solution):
    with house_style():
        captioned = run_figures(PlottedRun(solution.report, solution.arrays))
        return {name: figure for name, figure, _ in captioned if figure}


@pytest.mark.parametrize(
    ("tables", "names"),
    [
        (spec(HOUSEHOLD, shock=VECTOR), USUAL),
        (spec(HOUSEHOLD, shock=NO_INCOME), USUAL),
        (spec(HOUSEHOLD, shock={"states": 41}, approximation={"nodes": 100}), USUAL),
        (spec(HOUSEHOLD, horizon=8, parameters={"borrowing_limit": 1}), LIFE),
        (spec(HOUSEHOLD, horizon=3, shock={"sigma": [0.1, 0.2, 0.3]}), LIFE),
        (spec(HOUSEHOLD, horizon=1), LIFE - {"euler_errors"}),
        (spec("leisure_growth", shock={"discretizer": "none"}), USUAL),
        (spec("capitalist_union"), USUAL - {"distribution"}),
    ],
)
def test_a_saved_run_of_any_kind_is_drawn_with_labelled_axes(tmp_path, tables, names):
    incomefluct.solve(tables).save(tmp_path)
    figures = figures_of(incomefluct.load(tmp_path))
    assert figures.keys() == names
    for axes in (axes for figure in figures.values() for axes in figure.axes):
        assert axes.get_xlabel()
        assert axes.get_ylabel()
        assert np.isfinite(axes.dataLim.bounds).all()
        assert len(axes.lines) <= 5


def test_the_kink_fills_its_close_up():
    *_, close_up = figures_of(solve(HOUSEHOLD))["policies"].axes
    _, next_state = close_up.lines[0].get_data()
    assert 0.15 < np.mean(next_state == 0) < 0.5
    assert next_state.max() > 0.8 * close_up.get_ylim()[1]


def test_the_policy_drawn_is_the_closed_form():
    exact = solve("stochastic_growth", parameters={"gamma": 1, "delta": 1})
    k, c = figures_of(exact)["policies"].axes[0].lines[2].get_data()  # at z = 0
    assert c == pytest.approx((1 - 0.99 * 0.36) * k**0.36, rel=1e-6)


def test_the_errors_drawn_reach_the_reported_maximum():
    solution = solve(HOUSEHOLD)
    (axes,) = error_figure({"egm": PlottedRun(solution.report, solution.arrays)}).axes
    assert axes.lines[0].get_ydata().max() == pytest.approx(solution.report["euler"]["log10_max"])


@pytest.fixture
def capitalist(tmp_path):
    return written(tmp_path / "capitalist.toml", spec("capitalist_union"))


def test_pictures_name_their_run_and_outlive_it_with_a_warning(tmp_path, capitalist):
    folder = tmp_path / "run"
    with matplotlib.rc_context({"text.usetex": True}):  # a user's own settings change nothing
        assert cli("solve", capitalist, "-o", folder, "--plot").exit_code == 0
    checksum = incomefluct.load(folder).report["checksum"].encode()
    for name, start in (
        ("report.html", b"<!"),
        ("policies.png", b"\x89PNG"),
        ("policies.pdf", b"%PDF"),
    ):
        content = (folder / name).read_bytes()
        assert content.startswith(start)
        assert checksum in content

    page = (folder / "report.html").read_bytes()
    assert "earlier run" not in cli("solve", capitalist, "-o", folder).stderr
    result = cli("solve", capitalist, "-o", folder, "--set", "parameters.gamma=3")
    assert "earlier run" in result.stderr
    assert (folder / "report.html").read_bytes() == page
    assert (folder / "policies.pdf").exists()


def test_a_users_figure_is_left_alone(tmp_path):
    solve("capitalist_union").save(tmp_path)
    theirs = written(tmp_path / "policies.png", "mine")
    result = cli("report", tmp_path)
    assert (result.exit_code, theirs.read_text()) == (1, "mine")
    assert "policies.png" in result.stderr
    assert not (tmp_path / "report.html").exists()


def test_a_folder_with_no_run_is_refused(tmp_path):
    assert cli("report", tmp_path).exit_code == 2


def test_drawing_leaves_pyplot_alone(tmp_path, capitalist):
    arguments = "-m", "incomefluct", "solve", capitalist, "-o", tmp_path / "run", "--plot"
    result = python("-X", "importtime", *arguments)
    assert result.returncode == 0
    assert "matplotlib.figure" in result.stderr
    assert "matplotlib.pyplot" not in result.stderr
