"""Compiles the kernels that nearly every solve uses, whatever its model, by a tiny call of each.

A first solve runs this beside itself. The order is the reverse of the solve's, so the two meet.
"""

import numpy as np

from incomefluct.analysis.inequality import describe
from incomefluct.approximation.hermite import Hermite
from incomefluct.approximation.lines import interpolated
from incomefluct.approximation.splines import Cubic
from incomefluct.core.forward import split_between_nodes
from incomefluct.core.stationary import stationary
from incomefluct.numerics.krylov import history
from incomefluct.numerics.powers import power
from incomefluct.numerics.sweeps import empty_expectations, empty_system, solve_system


def compile_shared_kernels() -> None:
    """Leaves the machine code of each shared kernel in the cache."""
    nodes, P = np.linspace(0.0, 1.0, 5), np.ones((1, 1))
    x, mass = nodes[None], np.full((1, 5), 0.2)
    spline = Cubic(nodes, 0.0, 1.0).fit(x)
    split_between_nodes(mass, x, nodes)
    describe(nodes, mass[0], between_nodes=True)
    system, zeros = empty_system(P, 5), np.zeros(5)
    solve_system(system, zeros, zeros.copy(), empty_expectations(system), history(5), 1.0, 0)
    Hermite(nodes, x, mass).at(x)
    spline.at(x)
    power(np.ones(10_000), -2.3)
    stationary(mass, x / 2, nodes, P, 1e-8)
    interpolated(x, nodes, x)


if __name__ == "__main__":
    compile_shared_kernels()
