"""The numbers that are printed or stored, against independent code on hard calibrations."""

import csv
import json

import numpy as np
import pytest
from scipy.stats import binom

from tests import fine_solution as fine
from tests.answers import independent
from tests.answers.independent import Worker
from tests.support import HOURS, cli, solve, spec, written

MARGIN = 2  # a report's error is an estimate from one coarser grid, and not a bound
LARGEST_ERROR = 0.05  # so that a large estimate cannot excuse any answer
STANDARD_ERRORS = 4
PATIENT = {"beta": 0.992, "r": 0.0076}
SLOW = {"beta": 0.999, "gamma": 10, "delta": 0.005, "productivity": 100}
QUANTILES = [f"quantiles.p{percent}" for percent in fine.QUANTILES]
STATIONARY = ["mean_state", "mean_consumption", "mean_mpc", "constrained_share", *QUANTILES]
WAGES = np.r_[np.linspace(0.6, 1.4, 40), np.full(20, 0.4)]


def shock(rho, sigma, states=7, normalize=False):
    """Returns a `[shock]` table, and the same chain built independently."""
    table = {"rho": rho, "sigma": sigma, "states": states, "normalize": normalize}
    return table | {"discretizer": "rouwenhorst"}, fine.rouwenhorst(**table)


def allowed(estimate):
    return np.minimum(MARGIN * np.asarray(estimate), LARGEST_ERROR)


def assert_stationary_moments(report, reference, names):
    moments, errors = (fine.flattened(report[key]) for key in ("moments", "moment_errors"))
    for name in names:
        tolerance = allowed(errors[name]["grid"]) * fine.scale(name, reference.moments)
        expected = pytest.approx(reference.moments[name], abs=tolerance + reference.errors[name])
        assert moments[name] == expected, name


def simulated(solution, folder, *flags):
    solution.save(folder)
    result = cli("simulate", folder, *flags)
    assert result.exit_code == 0, result.stderr
    return folder


def columns(path, paths=1):
    """Returns each column of a table of numbers, with a row for each agent or innovation."""
    names = path.read_text("utf-8").partition("\n")[0].split(",")
    values = np.loadtxt(path, delimiter=",", skiprows=1).T
    return dict(zip(names, values.reshape(len(names), paths, -1), strict=True))


def simulated_moments(folder):
    rows = csv.DictReader((folder / "moments.csv").read_text("utf-8").splitlines())
    return {
        row["variable"]: {key: float(row[key]) for key in row.keys() - {"variable", "cycle"}}
        for row in rows
    }


@pytest.mark.parametrize(
    ("parameters", "rho", "sigma"),
    [
        pytest.param(PATIENT, 0.97, 0.1, id="patient"),
        pytest.param({"gamma": 8, "borrowing_limit": 4, "r": 0.01}, 0.995, 0.03, id="averse"),
        pytest.param({"wage": 5e4, "borrowing_limit": 2e4, "beta": 0.9}, 0.6, 0.3, id="dollars"),
    ],
)
def test_quantiles_the_mpc_and_the_constrained_share(parameters, rho, sigma):
    table, chain = shock(rho, sigma)
    report = solve("income_fluctuation", parameters=parameters, shock=table).report
    assert_stationary_moments(
        report, independent.on_chain(fine.Household(**parameters), chain), STATIONARY
    )


def test_a_distribution_that_tiny_shocks_keep_beside_the_bound():
    table, chain = shock(0.9, 0.005)
    report = solve("income_fluctuation", parameters={"r": 0.04}, shock=table).report
    assert_stationary_moments(report, independent.stationary(Worker(r=0.04), chain, 2), STATIONARY)


def test_the_moments_of_a_household_that_chooses_its_hours():
    parameters, (table, chain) = {"psi": 3, "gamma": 5, "r": 0.02}, shock(0.98, 0.1, 5)
    report = solve(HOURS, parameters=parameters, shock=table).report
    reference = independent.stationary(Worker(**parameters), chain, 150)
    assert_stationary_moments(report, reference, [*STATIONARY, "mean_hours"])


@pytest.mark.parametrize(
    ("tastes", "unit", "limit", "start", "rho", "sigma", "more"),
    [
        pytest.param({"gamma": 5, "beta": 0.99}, 1, 1, 0, 0.98, 0.1, ["mean_mpc"], id="averse"),
        pytest.param({"beta": 0.95}, 1, 0, 0, 0.9, 0.005, ["mean_mpc"], id="tiny shocks"),
        pytest.param({"beta": 0.94}, 3e4, np.inf, 1e4, 0.9, 0.2, [], id="natural limit"),
    ],
)
def test_a_cohorts_moments_at_each_age(tastes, unit, limit, start, rho, sigma, more):
    table, chain = shock(rho, sigma, 5)
    wages = (unit * WAGES).tolist()
    report = solve(
        "income_fluctuation",
        horizon=len(wages),
        parameters=tastes
        | {"wage": wages, "borrowing_limit": limit if limit < np.inf else "natural"},
        shock=table,
        simulation={"initial_state": start},
    ).report
    workers = [Worker(wage=wage, **tastes) for wage in wages]
    reference = independent.cohort(workers, chain, limit, start, 100 * unit)
    spread = reference.moments["sd_state"].max()
    floors = {"mean_state": 0.05 * spread, "sd_state": spread, "mean_consumption": 0}
    for name in [*floors, "constrained_share", *more]:
        expected = reference.moments[name]
        estimate = report["moment_errors"]["by_age"][name]["grid"]
        tolerance = allowed(estimate) * np.maximum(np.abs(expected), floors.get(name, 0.01))
        gaps = np.abs(report["moments"]["by_age"][name] - expected)
        assert np.all(gaps <= tolerance + reference.errors[name]), name


def clearing_rate(excess, near):
    """Returns the root of `excess(r, sizes)` by one secant step, and its gap on coarser grids."""
    step, sizes = 1e-6, (800, 2000)
    here = excess(near, sizes)
    slope = (here - excess(near - step, sizes)) / step
    assert abs(here / slope) < 10 * step  # or else one step would not do
    return near - here / slope, abs((excess(near, (400, 1000)) - here) / slope)


def rate_tolerance(report):
    estimate = report["moment_errors"]["equilibrium"]["r"]["grid"]
    return allowed(estimate) * max(abs(report["equilibrium"]["r"]), 0.01)


def firms(r, delta, labour, alpha=0.36):
    capital = labour * (alpha / (r + delta)) ** (1 / (1 - alpha))
    output = capital**alpha * labour ** (1 - alpha)
    return {
        "capital": capital,
        "assets": capital,
        "output": output,
        "wage": (1 - alpha) * output / labour,
        "saving_rate": delta * capital / output,
    }


@pytest.mark.parametrize(
    ("parameters", "delta", "rho", "sigma"),
    [
        pytest.param({"beta": 0.99, "gamma": 5}, 0.025, 0.98, 0.1, id="negative rate"),
        pytest.param({"borrowing_limit": 2, "gamma": 3}, 0.08, 0.9, 0.15, id="debt"),
    ],
)
def test_an_aiyagari_economys_prices_and_aggregates(parameters, delta, rho, sigma):
    table, chain = shock(rho, sigma)
    closure = {"closure": "aiyagari", "delta": delta}
    report = solve(
        "income_fluctuation", parameters=parameters, shock=table, equilibrium=closure
    ).report
    found, labour = report["equilibrium"], chain.law @ np.exp(chain.z)

    def excess(r, sizes):
        demand = firms(r, delta, labour)
        household = fine.Household(**parameters, r=r, wage=demand["wage"])
        return fine.moments(household, chain, *sizes)["mean_state"] - demand["capital"]

    r, error = clearing_rate(excess, found["r"])
    tolerance = rate_tolerance(report) + error
    assert found["r"] == pytest.approx(r, abs=tolerance)
    assert found["labour"] == pytest.approx(labour, rel=fine.ROUNDING)
    moved = firms(r + tolerance, delta, labour)
    for name, expected in firms(r, delta, labour).items():
        assert found[name] == pytest.approx(expected, abs=abs(moved[name] - expected)), name


@pytest.mark.parametrize("supply", [0, 3000])
def test_a_huggett_economys_bond_price(supply):
    table, chain = shock(0.97, 0.08, normalize=True)
    parameters = {"beta": 0.993, "gamma": 6, "borrowing_limit": 2000, "wage": 1000}
    closure = {"closure": "huggett", "supply": supply}
    report = solve(
        "income_fluctuation", parameters=parameters, shock=table, equilibrium=closure
    ).report

    def excess(r, sizes):
        return fine.moments(fine.Household(**parameters, r=r), chain, *sizes)["mean_state"] - supply

    r, error = clearing_rate(excess, report["equilibrium"]["r"])
    tolerance = rate_tolerance(report) + error
    assert report["equilibrium"]["r"] == pytest.approx(r, abs=tolerance)
    assert report["equilibrium"]["bond_price"] == pytest.approx(
        1 / (1 + r), rel=tolerance / (1 + r)
    )


@pytest.mark.parametrize(
    ("given", "free", "targets"),
    [
        pytest.param({"r": 0.0076}, {"beta": [0.95, 0.9922]}, {"mean_state": 60}, id="patient"),
        pytest.param(
            {"gamma": 5, "r": 0.01, "wage": 4e4},
            {"beta": [0.8, 0.97], "borrowing_limit": [0, 1e5]},
            {"mean_state": 6e4, "mean_mpc": 0.15},
            id="two targets",
        ),
    ],
)
def test_calibrated_parameters_hit_their_targets(tmp_path, given, free, targets):
    table, chain = shock(0.97, 0.1)
    calibration = {"parameters": free, "targets": targets}
    tables = spec("income_fluctuation", parameters=given, shock=table, calibration=calibration)
    result = cli("calibrate", written(tmp_path / "spec.toml", tables), "-o", tmp_path / "run")
    assert result.exit_code == 0, result.stderr
    report = json.loads((tmp_path / "run/report.json").read_text("utf-8"))
    reference = independent.on_chain(
        fine.Household(**given, **report["calibration"]["parameters"]), chain
    )
    for name, target in targets.items():
        tolerance = (allowed(report["moment_errors"][name]["grid"]) + 1e-6) * target
        assert reference.moments[name] == pytest.approx(
            target, abs=tolerance + reference.errors[name]
        )


def assert_responses(folder, model, rho, sigma, tolerance):
    found = columns(folder / "impulse_responses.csv")
    logs = independent.linear_responses(model, rho, sigma, found["period"].size)
    k = model.steady_state()
    output = model.productivity * k**model.alpha
    levels = {
        "state": k,
        "next_state": k,
        "output": output,
        "consumption": output - model.delta * k,
    }
    assert found["shock"][0] == pytest.approx(sigma * rho ** found["period"][0], rel=1e-12)
    for name, level in levels.items():
        for column, size in ((name, level), (f"{name}[%]", 100)):
            expected = size * np.expm1(logs[name])
            assert np.abs(found[column] - expected).max() < tolerance * expected.max(), column


@pytest.mark.parametrize("discretizer", ["rouwenhorst", "none"])
def test_responses_with_log_utility_and_full_depreciation(tmp_path, discretizer):
    """This model is linear in logs, so that its linearization is exact for shocks of any size."""
    parameters = {"beta": 0.96, "gamma": 1, "delta": 1}
    table = {"rho": 0.95, "sigma": 0.1, "discretizer": discretizer}
    solution = solve("stochastic_growth", parameters=parameters, shock=table)
    # A cubic through exp(z) errs by 5 h⁴ / 384, or 6e-5 at this chain's step, which is 0.26.
    tolerance = 6e-5 / table["sigma"]
    folder = simulated(solution, tmp_path, "--periods", 10)
    assert_responses(folder, fine.Growth(**parameters), 0.95, 0.1, tolerance)


@pytest.mark.parametrize("method", [None, "perturbation"])
def test_responses_of_a_state_with_a_half_life_of_400_periods(tmp_path, method):
    rho, sigma = 0.99, 1e-4
    solution = solve(
        "stochastic_growth", method, parameters=SLOW, shock={"rho": rho, "sigma": sigma}
    )
    # What the linearization leaves out is smaller than what it keeps by the size of the shock.
    folder = simulated(solution, tmp_path, "--periods", 10)
    assert_responses(folder, fine.Growth(**SLOW), rho, sigma, tolerance=sigma)


@pytest.mark.parametrize("smoothing", [None, 1600, 129_600])
def test_simulated_moments_follow_their_definitions(tmp_path, smoothing):
    parameters = {"wage": 1000, "borrowing_limit": 3000, "beta": 0.94}
    flags = ["--agents", 5, "--periods", 300, *(["--hp", smoothing] if smoothing else [])]
    folder = simulated(solve("income_fluctuation", parameters=parameters), tmp_path, *flags)
    series = columns(folder / "simulation.csv", 5)
    assert series["state"].min() < 0  # so that both kinds of cycle are tried

    def cycle(name):
        values = np.log(series[name]) if series[name].min() > 0 else series[name]
        return independent.hodrick_prescott_cycle(values, smoothing) if smoothing else values

    found = simulated_moments(folder)
    for name in ("state", "shock", "consumption", "income"):
        own = cycle(name)
        expected = {
            "mean": series[name].mean(),
            "sd": series[name].std(),
            "cycle_sd": own.std(),
            "autocorrelation": np.corrcoef(own[:, 1:].flat, own[:, :-1].flat)[0, 1],
            "correlation_with_consumption": np.corrcoef(own.flat, cycle("consumption").flat)[0, 1],
        }
        assert found[name] == pytest.approx(expected, rel=1e-7), name


@pytest.mark.parametrize("smoothing", [None, 1600])
@pytest.mark.parametrize("discretizer", ["rouwenhorst", "none"])
def test_simulated_moments_match_the_spectrum_of_the_linear_model(tmp_path, discretizer, smoothing):
    """Sampling errors are Bartlett's, and shocks are so small that the model is linear."""
    parameters, rho, sigma, periods = {"gamma": 5, "productivity": 100}, 0.9, 1e-4, 100_000
    table = {"rho": rho, "sigma": sigma, "discretizer": discretizer}
    solution = solve("stochastic_growth", parameters=parameters, shock=table)
    flags = ["--periods", periods, *(["--hp", smoothing] if smoothing else [])]
    found = simulated_moments(simulated(solution, tmp_path, *flags))

    angles = 2 * np.pi * np.fft.fftfreq(4096)
    gain = independent.hodrick_prescott_gain(angles, smoothing) if smoothing else 1
    logs = independent.linear_responses(fine.Growth(**parameters), rho, sigma, len(angles))
    for name in ("state", "consumption", "output"):
        spectrum = np.abs(gain * np.fft.fft(logs[name])) ** 2
        variance = spectrum.mean()
        weights = spectrum / variance
        lagged = np.mean(weights * np.cos(angles))
        expected = {
            "cycle_sd": (np.sqrt(variance), np.mean(weights**2) * variance / 2),
            "autocorrelation": (lagged, 2 * np.mean((weights * (np.cos(angles) - lagged)) ** 2)),
        }
        for key, (value, noise) in expected.items():
            tolerance = STANDARD_ERRORS * np.sqrt(noise / periods)
            assert found[name][key] == pytest.approx(value, abs=tolerance), (name, key)


@pytest.fixture(scope="module")
def patient_households():
    table, chain = shock(0.97, 0.1, normalize=True)
    return table, fine.moments(fine.Household(**PATIENT), chain, 400, 1000)


def test_a_short_panel_of_patient_households_starts_stationary(tmp_path, patient_households):
    table, expected = patient_households
    solution = solve("income_fluctuation", parameters=PATIENT, shock=table)
    found = simulated_moments(simulated(solution, tmp_path, "--agents", 5000, "--periods", 10))
    assert found["state"]["mean"] == pytest.approx(121, rel=0.05)
    tolerance = STANDARD_ERRORS * expected["sd_state"] / np.sqrt(5000)
    assert found["state"]["mean"] == pytest.approx(expected["mean_state"], abs=tolerance)


def test_the_burn_in_lets_patient_households_forget_a_start_at_zero(tmp_path, patient_households):
    table, expected = patient_households
    start = {"initial_state": 0}
    solution = solve("income_fluctuation", parameters=PATIENT, shock=table, simulation=start)
    found = simulated_moments(simulated(solution, tmp_path, "--agents", 5000, "--periods", 10))
    tolerance = STANDARD_ERRORS * expected["sd_state"] / np.sqrt(5000)
    assert found["state"]["mean"] == pytest.approx(expected["mean_state"], abs=tolerance)


@pytest.mark.parametrize(("nodes", "rejects"), [(1000, False), (5, True)])
def test_the_den_haan_marcet_shares_follow_from_the_simulated_paths(tmp_path, nodes, rejects):
    """The same seed and start give `simulate` the paths that the statistic was taken on."""
    parameters, samples, periods = {"gamma": 3, "beta": 0.85, "borrowing_limit": 1}, 100, 500
    household = fine.Household(**parameters)
    solution = solve(
        "income_fluctuation",
        "egm",
        parameters=parameters,
        approximation={"nodes": nodes},
        accuracy={"den_haan_marcet": True, "samples": samples},
        simulation={"periods": periods, "initial_state": 0, "burn_in": 200},
    )
    folder = simulated(solution, tmp_path, "--agents", samples, "--periods", periods + 1)
    paths = columns(folder / "simulation.csv", samples)
    c, free = paths["consumption"], paths["next_state"][:, :-1] > -household.borrowing_limit
    residuals = household.beta * (1 + household.r) * (c[:, :-1] / c[:, 1:]) ** household.gamma - 1
    instruments = [1, paths["state"][:, :-1], paths["shock"][:, :-1]]
    chances = independent.den_haan_marcet_chances(free * residuals, instruments)

    found = solution.report["den_haan_marcet"]
    assert found["binding_share"] == pytest.approx(1 - free.mean())
    assert found["lower_tail_share"] == pytest.approx(np.mean(chances > 0.95))
    assert found["upper_tail_share"] == pytest.approx(np.mean(chances < 0.05))
    assert found["rejects"] == rejects
    assert (binom.sf(np.sum(chances < 0.05) - 1, samples, 0.05) < 0.001) == rejects


@pytest.mark.parametrize(
    ("model", "parameters"),
    [("stochastic_growth", {"gamma": 5}), ("income_fluctuation", {"beta": 0.94, "wage": 1e4})],
)
def test_an_accurate_policy_puts_five_percent_in_each_tail(model, parameters):
    samples = 1000
    accuracy = {"den_haan_marcet": True, "samples": samples}
    found = solve(model, parameters=parameters, accuracy=accuracy).report["den_haan_marcet"]
    tolerance = STANDARD_ERRORS * np.sqrt(0.05 * 0.95 / samples)
    assert found["lower_tail_share"] == pytest.approx(0.05, abs=tolerance)
    assert found["upper_tail_share"] == pytest.approx(0.05, abs=tolerance)
