"""A life with its cohorts, beside sequence-jacobian's step and lottery in a loop with no checks."""

from typing import Any

import numpy as np
from sequence_jacobian.blocks.support.het_support import lottery_1d
from sequence_jacobian.hetblocks.hh_sim import hh

import incomefluct
from benchmarks.household import GAMMAS, Spec, household_spec, peer_inputs
from benchmarks.timing import show, side_by_side, timed, whole_call

PERIODS = 60


def life_spec(gamma: float, nodes: int = 600, periods: int = PERIODS) -> Spec:
    model = {"name": "income_fluctuation", "horizon": periods}
    return household_spec(gamma, nodes) | {"model": model}


def peer_life(inputs: dict[str, Any], law: np.ndarray) -> tuple[list[np.ndarray], list[float]]:
    """Returns consumption and mean assets at each age, for those born with no assets."""
    inputs = dict(inputs)
    P, grid, r = inputs.pop("Pi"), inputs["a_grid"], inputs["r"]
    c = (1 + r) * grid + inputs["y"][:, None]
    V_a, saving, consumption = (1 + r) * c ** (-1 / inputs["eis"]), [], [c]
    for _ in range(PERIODS - 1):
        V_a, a, c = hh.backward_fun.f(P @ V_a, **inputs)
        saving.append(a)
        consumption.append(c)
    mass, means = np.outer(law, grid == 0), [0.0]
    for a in reversed(saving):
        mass = P.T @ lottery_1d(a, grid).forward(mass)
        means.append(mass.sum(axis=0) @ grid)
    return consumption[::-1], means


def compare(gamma: float) -> None:
    spec = life_spec(gamma)
    solution = incomefluct.solve(spec)
    inputs, law = peer_inputs(solution), solution.arrays["distribution"][0].sum(axis=1)
    consumption, means = peer_life(inputs, law)
    np.testing.assert_allclose(solution.arrays["consumption"], consumption, rtol=1e-9)
    by_age = solution.report["moments"]["by_age"]
    np.testing.assert_allclose(by_age["mean_state"], means, rtol=1e-9)
    pair = side_by_side(whole_call(spec), timed(lambda: peer_life(inputs, law)), 25)
    show(f"A life of {PERIODS} periods, gamma {gamma}, 9 x 600", pair)


if __name__ == "__main__":
    for each in GAMMAS:
        compare(each)
