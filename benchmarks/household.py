"""The household beside sequence-jacobian's `hh_sim`, on the same grids, at tolerance 1e-8."""

from typing import Any

import numpy as np
from scipy.optimize import brentq
from sequence_jacobian.hetblocks.hh_sim import hh

import incomefluct
from benchmarks.timing import show, side_by_side, timed, whole_call

Spec = dict[str, Any]

GAMMAS = 2, 2.3  # a whole power is quicker than a fractional one


def household_spec(gamma: float, nodes: int, states: int = 9) -> Spec:
    """Returns the household of `configs/household.toml`, at this risk aversion and size."""
    chain = {"normalize": True, "discretizer": "rouwenhorst", "states": states}
    return {
        "model": {"name": "income_fluctuation"},
        "parameters": {"beta": 0.96, "r": 0.03, "gamma": gamma},
        "shock": {"rho": 0.9, "sigma": 0.2} | chain,
        "approximation": {"class": "linear", "nodes": nodes, "max": 200, "spacing": "geometric"},
        "solver": {"method": "egm", "tolerance": 1e-8},
    }


def peer_inputs(solution: incomefluct.Solution) -> dict[str, Any]:
    arrays, parameters = solution.arrays, solution.report["parameters"]
    return {
        "a_grid": arrays["state"].copy(),
        "y": parameters["wage"] * np.exp(arrays["shock"]),
        "Pi": arrays["transition"].copy(),
        "r": parameters["r"],
        "beta": parameters["beta"],
        "eis": 1 / parameters["gamma"],
    }


def compare(gamma: float, nodes: int) -> None:
    spec = household_spec(gamma, nodes)
    solution = incomefluct.solve(spec)
    inputs = peer_inputs(solution)
    theirs = hh.steady_state(inputs)
    c = theirs.internals[hh.name]["c"]
    np.testing.assert_allclose(solution.arrays["consumption"], c, rtol=1e-6)
    np.testing.assert_allclose(solution.report["moments"]["mean_state"], theirs["A"], rtol=1e-5)
    rounds = 25 if nodes < 1000 else 9
    pair = side_by_side(whole_call(spec), timed(lambda: hh.steady_state(inputs)), rounds)
    show(f"Household, gamma {gamma}, 9 x {nodes:,}", pair)


def compare_at_equal_accuracy() -> None:
    """Few cubic pieces against the peer's many lines, whose policy and errors `linear` shares."""
    lines = incomefluct.solve(household_spec(2, 5000, states=7))
    inputs, spec = peer_inputs(lines), household_spec(2, 36, states=7)
    spec["approximation"]["class"] = "cubic"
    cubics = incomefluct.solve(spec)
    error = cubics.report["euler"]["log10_max"]
    assert error <= min(-3.4, lines.report["euler"]["log10_max"])
    at_their_nodes = cubics.evaluate(inputs["a_grid"], index=np.arange(7)[:, None])
    c = hh.steady_state(inputs).internals[hh.name]["c"]
    np.testing.assert_allclose(at_their_nodes["consumption"], c, rtol=1e-3)
    pair = side_by_side(whole_call(spec), timed(lambda: hh.steady_state(inputs)), 5)
    show(f"Household, cubic to a max error of 10^{error:.1f}, against 7 x 5,000", pair)


def peer_rate(inputs: dict[str, Any]) -> float:
    """Aiyagari's equilibrium by Brent's method, each solve starting from the last one's."""
    last = dict(inputs, r=0.03)
    hh.initialize_backward(last)

    def excess(r: float) -> float:
        capital = (0.36 / (r + 0.08)) ** (1 / 0.64)
        prices = {"r": r, "y": 0.64 * capital**0.36 * inputs["y"] / inputs["wage"]}
        last.update(hh.backward_steady_state(last | prices, tol=1e-8, maxit=100_000))
        last["Dbeg"], D = hh.forward_steady_state(last)
        return np.vdot(D, last["a"]) / capital - 1

    return brentq(excess, 0.0, 0.04, xtol=1e-9)


def compare_equilibrium(gamma: float, nodes: int, states: int) -> None:
    spec = household_spec(gamma, nodes, states) | {"equilibrium": {"closure": "aiyagari"}}
    solution = incomefluct.solve(spec)
    market = solution.report["equilibrium"]
    inputs = peer_inputs(solution) | {"wage": market["wage"]}
    np.testing.assert_allclose(market["r"], peer_rate(inputs), atol=1e-7)
    pair = side_by_side(whole_call(spec), timed(lambda: peer_rate(inputs)), 9)
    show(f"Aiyagari equilibrium, gamma {gamma}, {states} x {nodes}", pair)


def main() -> None:
    for nodes in (600, 4000):
        for gamma in GAMMAS:
            compare(gamma, nodes)
    compare_at_equal_accuracy()
    compare_equilibrium(2, 500, states=7)
    for gamma in GAMMAS:
        compare_equilibrium(gamma, 600, states=9)


if __name__ == "__main__":
    main()
