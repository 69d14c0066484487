import json

import numpy as np
import pytest
from scipy.io import loadmat

from tests import references as known
from tests.support import cli, solve

GROWTH = "stochastic_growth"


def table(path):
    return np.genfromtxt(
        path, delimiter=",", names=True, dtype=None, encoding="utf-8", deletechars=""
    )


@pytest.mark.parametrize("shock", [{"states": 15}, {"discretizer": "none"}])
def test_log_growth_has_its_closed_form_paths_moments_and_responses(tmp_path, shock):
    """log k' = log αβ + α log k + z, so log output is an AR(2)."""
    solve(GROWTH, parameters=known.CLOSED_FORMS[GROWTH], shock=shock | {"rho": 0.7}).save(tmp_path)
    assert cli("simulate", tmp_path, "--periods", 2000, "--agents", 10).exit_code == 0
    path = table(tmp_path / "simulation.csv")
    assert path["next_state"] == pytest.approx(
        0.3564 * np.exp(path["shock"]) * path["state"] ** 0.36
    )
    assert np.array_equal(path["state"][1:2000], path["next_state"][:1999])

    output = {row["variable"]: row for row in table(tmp_path / "moments.csv")}["output"]
    variance = 1e-4 * (1 + 0.252) / ((1 - 0.252) * (1 - 0.49) * (1 - 0.36**2))
    assert output["cycle_sd"] == pytest.approx(np.sqrt(variance), rel=0.04)
    assert output["autocorrelation"] == pytest.approx(1.06 / 1.252, abs=0.01)

    response, t = table(tmp_path / "impulse_responses.csv"), np.arange(1, 42)
    assert response["output[%]"] == pytest.approx(
        100 * np.expm1(0.01 * (0.7**t - 0.36**t) / 0.34), abs=1e-6
    )


def test_a_long_simulation_agrees_with_the_stationary_distribution(tmp_path):
    solution = solve("income_fluctuation")
    solution.save(tmp_path)
    cli("simulate", tmp_path, "--periods", 2, "--agents", 10_000)
    assets, moments = table(tmp_path / "simulation.csv")["state"][::2], solution.report["moments"]
    assert assets.mean() == pytest.approx(
        moments["mean_state"], abs=3.5 * moments["sd_state"] / 100
    )
    assert np.mean(assets <= moments["quantiles"]["p50"]) == pytest.approx(0.5, abs=0.02)
    assert np.mean(assets == 0) == pytest.approx(moments["constrained_share"], abs=0.005)


def test_a_seed_fixes_the_paths_and_only_its_own_files_are_replaced(tmp_path):
    solve(
        "income_fluctuation", shock={"levels": [0.5, 1], "transition": [[0.8, 0.2], [0.1, 0.9]]}
    ).save(tmp_path)

    def paths(seed):
        assert cli("simulate", tmp_path, "--periods", 200, "--seed", seed).exit_code == 0
        return (tmp_path / "simulation.csv").read_text()

    assert paths(1) == paths(1) != paths(2)
    response = table(tmp_path / "impulse_responses.csv")["income"]
    assert response[:4] == pytest.approx(0.5 * 0.7 ** np.arange(4), abs=0.02)
    (tmp_path / "moments.csv").write_text("mine")
    assert cli("simulate", tmp_path).exit_code == 1
    assert (tmp_path / "moments.csv").read_text() == "mine"
    assert cli("simulate", tmp_path, "--periods", 10**8, "-o", tmp_path / "big").exit_code == 2


def test_the_filter_removes_a_trend(tmp_path):
    solve("capitalist_union", parameters={"wage": 1.0}).save(tmp_path)
    raw, filtered = (
        json.loads(cli("simulate", tmp_path, "--periods", 400, "--json", *flags).stdout)["moments"][
            0
        ]
        for flags in ([], ["--hp", 100])
    )
    assert filtered["cycle_sd"] < 0.05 < 1 < raw["cycle_sd"]


def test_a_mat_file_on_request(tmp_path):
    solution = solve("leisure_growth", output={"formats": ["MAT"]})
    solution.save(tmp_path)
    stored = loadmat(tmp_path / "solution.mat")
    assert np.array_equal(stored["hours"], solution.arrays["hours"])
    assert json.loads(stored["report"][0]) == solution.report
    solve("leisure_growth").save(tmp_path)
    assert not (tmp_path / "solution.mat").exists()
    (tmp_path / "solution.mat").write_text("mine")
    with pytest.raises(FileExistsError):
        solution.save(tmp_path)


def test_paths_that_are_not_finite_are_a_failure(tmp_path):
    solve("capitalist_union", parameters={"wage": 1.0}).save(tmp_path)
    result = cli("simulate", tmp_path, "--periods", 100_000)
    assert result.exit_code == 3
    assert "not finite" in result.stderr
    assert not (tmp_path / "simulation.csv").exists()


def test_flags_that_cannot_be_followed_are_named(tmp_path):
    solve("income_fluctuation", horizon=5).save(tmp_path)
    assert "ignored" not in cli("simulate", tmp_path).stderr
    for flag in ("--periods", "--burn-in"):
        assert f"[ignored_key] {flag}" in cli("simulate", tmp_path, flag, 50).stderr
    for smoothing in ("nan", "inf", -1):
        result = cli("simulate", tmp_path, "--hp", smoothing)
        assert (result.exit_code, "--hp" in result.stderr) == (2, True)
