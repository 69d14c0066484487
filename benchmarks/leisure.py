"""`collocation` beside dolo's improved time iteration: the leisure model, cubic 40 x 9."""

import json
import os
import subprocess
from pathlib import Path

import numpy as np

import incomefluct
from benchmarks.timing import show, side_by_side, whole_call

ROOT = Path(__file__).parents[1]
SPEC = ROOT / "configs/leisure.toml"


def main() -> None:
    solution = incomefluct.solve(SPEC)
    report, arrays = solution.report, solution.arrays
    steady, states = report["steady_state"], arrays["state"].tolist()
    start = {
        "z": 0.0,
        "k": steady["k"],
        "n": steady["hours"],
        "i": steady["output"] - steady["consumption"],
    }
    setup = {
        "calibration": report["parameters"] | start,
        "values": arrays["shock"][:, None].tolist(),
        "transition": arrays["transition"].tolist(),
        "range": [states[0], states[-1]],
        "nodes": len(states),
    }
    python = os.environ.get("DOLO_PYTHON", ROOT / ".venv/dolo/bin/python")
    command = [python, "-I", Path(__file__).with_name("dolo_peer.py")]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as peer:
        print(json.dumps(setup), file=peer.stdin)

        def theirs() -> float:
            print(json.dumps(states), file=peer.stdin, flush=True)
            answer = json.loads(peer.stdout.readline())
            np.testing.assert_allclose(answer["hours"], arrays["hours"], rtol=1e-4)
            return answer["seconds"]

        pair = side_by_side(whole_call(SPEC), theirs, 15)
    show("Leisure, collocation, 9 x 40 / dolo", pair)


if __name__ == "__main__":
    main()
