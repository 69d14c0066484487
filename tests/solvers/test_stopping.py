"""Every method stops by one rule, and never calls a failure a success."""

import math
import re

import pytest

from incomefluct import SolveError
from incomefluct.solvers.shared.progress import Progress
from incomefluct.spec.settings import SolverSettings
from tests.support import gap, solve

CASES = [
    ("income_fluctuation", {"method": "egm"}),
    ("income_fluctuation", {"method": "egm", "acceleration": "none"}),
    ("income_fluctuation", {"method": "collocation"}),
    ("stochastic_growth", {"method": "collocation"}),
    ("capitalist_union", {"method": "homogeneous"}),
]
SMALL = {"nodes": 80}


@pytest.mark.parametrize(("model", "solver"), CASES)
def test_the_cap_is_exact(model, solver):
    def capped(limit):
        return solve(model, solver=solver | {"max_iterations": limit}, approximation=SMALL)

    needed = solve(model, solver=solver, approximation=SMALL).report["iterations"]
    assert capped(needed).report["iterations"] == needed
    with pytest.raises(SolveError) as failure:
        capped(needed - 1)
    distance = re.search(r"distance is (\S+), and the tolerance 1e-08", str(failure.value))
    assert float(distance[1]) > 1e-8


@pytest.mark.parametrize(("model", "solver"), CASES)
@pytest.mark.parametrize("tolerance", [1e-3, 1e-6])
def test_the_tolerance_bounds_the_distance_and_not_the_last_step(model, solver, tolerance):
    patient = {"beta": 0.998} | ({"r": 0.001} if model == "income_fluctuation" else {})
    grid = SMALL | ({"max": 300} if model == "income_fluctuation" else {})
    loose, tight = (
        solve(model, parameters=patient, approximation=grid, solver=solver | {"tolerance": each})
        for each in (tolerance, 1e-10)
    )
    assert gap(loose.arrays["consumption"], tight.arrays["consumption"]) < tolerance


@pytest.mark.parametrize("distance", [math.nan, math.inf])
def test_what_is_not_finite_is_never_converged(distance):
    progress = Progress(SolverSettings(method="egm", tolerance=0.5, max_iterations=3))
    assert not progress.reached(distance)
    assert not progress.reached(distance, goal=1.0)
    with pytest.raises(SolveError, match="did not converge"):
        progress.reached(distance)


@pytest.mark.parametrize("method", ["egm", "collocation"])
def test_consumption_that_collapses_to_zero_is_a_failure(method):
    """With no income for ever and beta R^(1 - gamma) above 1, no plan has finite utility."""
    shock = {"levels": [0, 1], "transition": [[1, 0], [0.5, 0.5]]}
    with pytest.raises(SolveError):
        solve(
            "income_fluctuation",
            method,
            shock=shock,
            parameters={"r": -0.05, "gamma": 3},
            approximation=SMALL,
        )
