import json
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

import incomefluct
from tests.support import CONFIGS, HOURS, MODELS, cli, spec, written

HOUSEHOLD = CONFIGS / "household.toml"


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("config", sorted(CONFIGS.glob("*.toml")), ids=lambda path: path.stem)
def test_every_config_solves_into_its_default_folder(config):
    result = cli("solve", config)
    assert result.exit_code == 0
    assert "Euler error" in result.stdout
    assert incomefluct.load(f"results/{config.stem}").report["converged"]


def test_json_is_the_report_and_nothing_else(tmp_path):
    result = cli("solve", HOUSEHOLD, "--json", "-o", "out", "--set", "parameters.r=0.05")
    report = json.loads(result.stdout, parse_constant=pytest.fail)
    assert report == json.loads((tmp_path / "out/report.json").read_text())
    assert (report["format_version"], report["model"], report["method"]) == (
        1,
        "income_fluctuation",
        "egm",
    )
    assert 0 < report["seconds"]["solve"] < report["seconds"]["total"]
    assert "warning: [no_stationary_distribution]" in result.stderr


def test_quiet_prints_nothing():
    result = cli("solve", HOUSEHOLD, "--quiet", "--strict")
    assert (result.exit_code, result.stdout, result.stderr) == (0, "", "")


@pytest.mark.parametrize(
    "flags", [["--strict", "--set", "parameters.r=0.05"], ["--set", "solver.max_iterations=2"]]
)
def test_a_failure_exits_3_and_leaves_earlier_results_whole(tmp_path, flags):
    cli("solve", HOUSEHOLD, "-o", "out")
    before = {path: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    assert cli("solve", HOUSEHOLD, "-o", "out", *flags).exit_code == 3
    assert {path: path.read_bytes() for path in (tmp_path / "out").iterdir()} == before


def test_a_place_that_cannot_be_written_exits_1(tmp_path):
    (tmp_path / "file").write_text("mine")
    for place in ("file", "file/below"):
        result = cli("solve", HOUSEHOLD, "-o", place)
        assert result.exit_code == 1
        assert "cannot write" in result.stderr


@pytest.mark.parametrize("model", [*MODELS, HOURS])
def test_init_then_check_then_solve(tmp_path, model):
    starter = written(tmp_path / "starter.toml", cli("init", model).stdout)
    filled = written(tmp_path / "filled.toml", cli("check", starter).stdout)
    assert {"method", "tolerance"} <= tomllib.loads(filled.read_text())["solver"].keys()
    bare = incomefluct.solve(spec(model)).arrays["consumption"]
    for path in (starter, filled):
        assert np.array_equal(incomefluct.solve(path).arrays["consumption"], bare)


def test_init_suggests_a_model():
    result = cli("init", "leisure_grwth")
    assert result.exit_code == 2
    assert "did you mean `leisure_growth`" in result.stderr


def test_list_says_what_goes_with_what():
    lines = {line.split()[0]: line for line in cli("list").stdout.splitlines() if line}
    assert "homogeneous" in lines["capitalist_union"]
    assert "homogeneous" not in lines["income_fluctuation"]
    assert "rouwenhorst" in lines["discretizer"]
    assert "chebyshev" in lines["collocation"]


def test_discretize_shows_the_chain_and_its_moments():
    chain = json.loads(
        cli("discretize", HOUSEHOLD, "--json", "--set", "shock.normalize=false").stdout
    )
    assert chain["values"][-1] == pytest.approx(1.123903, abs=1e-6)
    assert np.dot(chain["stationary"], chain["levels"]) == pytest.approx(1.110326, abs=1e-6)
    assert np.dot(chain["stationary"], chain["transition"]) == pytest.approx(chain["stationary"])
    assert chain["moments"]["chain"]["kurtosis"] == pytest.approx(3 - 2 / 6)
    assert "0.458831" in cli("discretize", HOUSEHOLD).stdout
    rule = cli(
        "discretize",
        HOUSEHOLD,
        "--set",
        "shock.discretizer=none",
        "--set",
        "shock.quadrature_nodes=2",
        "--json",
    )
    assert json.loads(rule.stdout)["innovations"] == pytest.approx([-0.2, 0.2])


@pytest.mark.parametrize(
    ("shock", "cause"),
    [
        ({"rho": [1.2, 0.1]}, "not stationary|explosive"),
        (
            {"matrix": [[0.5, 0], [0, 0.5]], "covariance": [[1, 2], [2, 1]], "loadings": [1, 1]},
            "semidefinite",
        ),
        ({"mixture": {"weights": [0.5, 0.6], "means": [0, 0], "sigmas": [0.1, 0.2]}}, "sum"),
        ({"levels": [1, 2, 3], "transition": [[1, 0, 0], [0.45, 0.9, 0.45], [0, 0, 1]]}, "row"),
    ],
)
def test_a_bad_shock_exits_2_with_its_cause(tmp_path, shock, cause):
    result = cli("solve", written(tmp_path / "bad.toml", spec("income_fluctuation", shock=shock)))
    assert result.exit_code == 2
    assert any(word in result.stderr for word in cause.split("|"))


def test_a_title_stays_text(tmp_path):
    title = "[bold]Mine[/] \x1b[2J"
    result = cli("solve", written(tmp_path / "titled.toml", spec("capitalist_union", title=title)))
    assert "[bold]Mine[/] \\x1b[2J" in result.stdout
    assert incomefluct.load("results/titled").report["title"] == title


def test_an_empty_folder_name_is_refused_and_a_tilde_is_home(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    assert cli("solve", HOUSEHOLD, "-o", "").exit_code == 2
    assert cli("solve", HOUSEHOLD, "-o", "~/zz").exit_code == 0
    incomefluct.load("~/zz").save("~/copy")
    assert [path.name for path in tmp_path.iterdir()] == ["home"]
    assert (tmp_path / "home/copy/report.json").exists()


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
@pytest.mark.parametrize(
    ("line", "code"),
    [
        ("check h.toml >/dev/full", 1),
        ("schema >/dev/full", 1),
        ("list >&-", 1),
        ("solve h.toml -q >&-", 0),
        ("solve h.toml 2>&-", 0),
        ("solve h.toml --set parameters.r=0.05 2>/dev/full", 0),
        ("solve absent.toml 2>/dev/full", 2),
    ],
)
def test_a_closed_or_full_stream_gives_the_right_exit(tmp_path, line, code):
    written(tmp_path / "h.toml", spec("income_fluctuation"))
    command = ["sh", "-c", f'"$0" -m incomefluct {line}', sys.executable]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.returncode == code
    assert "Traceback" not in result.stderr
    assert ("cannot write" in result.stderr) == (code == 1)


def test_help_has_a_short_flag_and_cuts_nothing():
    text = cli("-h").stdout
    assert "for one spec alone, every method that fits." in " ".join(text.split())
    assert "..." not in text.partition("Commands:")[2]
    assert max(map(len, text.splitlines())) <= 80
    assert cli("solve", "-h").stdout == cli("solve", "--help").stdout


def test_init_writes_a_spec_that_finds_its_model_and_replaces_nothing():
    written(Path("hours.toml"), HOURS.read_text())
    assert cli("init", "hours.toml", "-o", "specs/mine.toml").exit_code == 0
    assert cli("check", "specs/mine.toml").exit_code == 0
    again = cli("init", "income_fluctuation", "-o", "specs/mine.toml")
    assert again.exit_code == 1
    assert "left alone" in again.stderr
    assert tomllib.loads(Path("specs/mine.toml").read_text())["model"] == {"file": "../hours.toml"}
