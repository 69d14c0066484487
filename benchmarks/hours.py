"""A model file with hours beside sequence-jacobian's `hh_labor`, on the same grid."""

from pathlib import Path

import numpy as np
from sequence_jacobian.hetblocks.hh_labor import hh

import incomefluct
from benchmarks.household import GAMMAS, Spec, household_spec, peer_inputs
from benchmarks.timing import show, side_by_side, timed, whole_call


def hours_spec(gamma: float, nodes: int = 600) -> Spec:
    model = {"file": str(Path(__file__).with_name("models") / "hours.toml")}
    return household_spec(gamma, nodes) | {"model": model}


def compare(gamma: float) -> None:
    spec = hours_spec(gamma)
    solution = incomefluct.solve(spec)
    inputs, p = peer_inputs(solution), solution.report["parameters"]
    wages = inputs.pop("y")
    inputs |= {"we": wages, "T": np.full(len(wages), p["transfer"])}
    inputs |= {"frisch": p["frisch"], "vphi": p["effort"]}
    theirs = hh.steady_state(inputs)
    # The peer interpolates hours as well as saving, which moves both a little beside the kink.
    for ours, name in (("consumption", "c"), ("hours", "n")):
        values = theirs.internals[hh.name][name]
        np.testing.assert_allclose(solution.arrays[ours], values, rtol=2e-4)
    np.testing.assert_allclose(solution.report["moments"]["mean_state"], theirs["A"], rtol=2e-4)
    pair = side_by_side(whole_call(spec), timed(lambda: hh.steady_state(inputs)), 9)
    show(f"Household with hours, gamma {gamma}, 9 x 600", pair)


if __name__ == "__main__":
    for each in GAMMAS:
        compare(each)
