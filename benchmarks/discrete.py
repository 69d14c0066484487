"""Discrete `vfi` beside a plain C++ program and beside QuantEcon."""

import os
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from quantecon.markov import DiscreteDP
from scipy import sparse

import incomefluct
from benchmarks.timing import show, side_by_side, timed, whole_call

Spec = dict[str, Any]

PRODUCTIVITY = {
    "levels": [0.9792, 0.9896, 1, 1.0106, 1.0212],
    "transition": [
        [0.9727, 0.0273, 0, 0, 0],
        [0.0041, 0.9806, 0.0153, 0, 0],
        [0, 0.0082, 0.9837, 0.0082, 0],
        [0, 0, 0.0153, 0.9806, 0.0041],
        [0, 0, 0, 0.0273, 0.9727],
    ],
}


def growth_spec(nodes: int = 17_820, renormalize: bool = False, **solver: Any) -> Spec:
    """Aruoba and Fernández-Villaverde's benchmark."""
    alpha, beta = 0.33333333333, 0.95
    low = (alpha * beta) ** (1 / (1 - alpha)) / 2
    grid = {"nodes": nodes, "min": low, "max": low + 0.17819, "spacing": "uniform"}
    return {
        "model": {"name": "stochastic_growth"},
        "parameters": {"alpha": alpha, "beta": beta, "gamma": 1, "delta": 1},
        "shock": PRODUCTIVITY | {"renormalize": renormalize},
        "approximation": {"class": "discrete", **grid},
        "solver": {"method": "vfi", **solver},
    }


def household_spec(nodes: int, **solver: Any) -> Spec:
    """The household of QuantEcon's lecture on the Aiyagari model."""
    grid = {"nodes": nodes, "min": 1e-10, "max": 20, "spacing": "uniform"}
    return {
        "model": {"name": "income_fluctuation"},
        "parameters": {"beta": 0.96, "gamma": 1, "r": 0.005, "wage": 1.6193597073},
        "shock": {"levels": [0.1, 1], "transition": [[0.9, 0.1], [0.1, 0.9]]},
        "approximation": {"class": "discrete", **grid},
        "solver": {"method": "vfi", **solver},
    }


def peer_program(solution: incomefluct.Solution) -> DiscreteDP:
    """The household in DiscreteDP's quickest form: only feasible pairs, and a sparse matrix."""
    a, P, p = solution.arrays["state"], solution.arrays["transition"], solution.report["parameters"]
    cash = (1 + p["r"]) * a + p["wage"] * np.exp(solution.arrays["shock"])[:, None]
    c = cash.reshape(-1, 1) - a
    state, action = np.nonzero(c > 0)
    columns = action[:, None] + len(a) * np.arange(len(P))
    starts = len(P) * np.arange(len(state) + 1)
    Q = sparse.csr_matrix((P[state // len(a)].ravel(), columns.ravel(), starts))
    return DiscreteDP(np.log(c[state, action]), Q, p["beta"], state, action)


def against_cpp() -> None:
    spec, source = growth_spec(), Path(__file__).with_name("growth_peer.cpp")
    arrays = incomefluct.solve(spec).arrays
    ours = np.searchsorted(arrays["state"], arrays["next_state"]).ravel()
    with tempfile.TemporaryDirectory() as folder:
        program = Path(folder, "peer")
        subprocess.run([os.environ.get("CXX", "c++"), "-O3", source, "-o", program], check=True)
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        with subprocess.Popen(program, text=True, **pipes) as peer:

            def theirs() -> float:
                print(file=peer.stdin, flush=True)
                seconds, *choices = peer.stdout.readline().split()
                # Its search stops at the first fall in the value, which can be a node too soon.
                np.testing.assert_allclose(np.array(choices, int), ours, atol=1, rtol=0)
                return float(seconds)

            pair = side_by_side(whole_call(spec), theirs, 7)
    show("Discrete growth, 5 x 17,820, against C++", pair)


def against_quantecon() -> None:
    spec = household_spec(1000)
    solution = incomefluct.solve(spec)
    peer, arrays = peer_program(solution), solution.arrays
    choices = arrays["state"][peer.policy_iteration().sigma]
    np.testing.assert_array_equal(arrays["next_state"].ravel(), choices)
    pair = side_by_side(whole_call(spec), timed(peer.policy_iteration), 9)
    show("Discrete household, 2 x 1,000, against DiscreteDP", pair)


def main() -> None:
    against_cpp()
    against_quantecon()


if __name__ == "__main__":
    main()
