"""Warnings for a chain that misstates the process it stands for."""

import math
from collections.abc import Iterator

import numpy as np

from incomefluct.notices import Notice
from incomefluct.shocks.chain import MAX_STATES, Chain
from incomefluct.shocks.frame import is_diagonal, uncorrelated_frame
from incomefluct.shocks.process import Process

# The gaps between a chain's moments and the process's that pass without a warning.
SD_TOLERANCE, _CORRELATION = 0.05, 0.05  # the first is relative
_PERSISTENCE = 0.1  # of 1 − |ρ|, since 0.99 and 0.999 are far apart
_SHAPE = 0.2  # of the kurtosis; for skewness, of half the kurtosis's square root
# A suggested grid must reach the tails, in steps that the innovation's narrowest part can span. Its
# half-width in s.d.s is the first for a normal, and the second times √kurtosis for a mixture.
_NORMAL_WIDTH, _MIXTURE_WIDTH, _STEP = 4, 3, 1.5
_MIN_VARIANCE = 1e-100  # so that a chain that never moves divides by no 0


def misstatements(chain: Chain, process: Process) -> Iterator[Notice]:
    """Yields a warning for each moment of the chain that is materially off the process's."""
    for code, figure, got, wanted, allowed in _comparisons(chain, process):
        if abs(got - wanted) > allowed:
            message = f"The chain's {figure} is {got:.6g}, but the process's is {wanted:.6g}."
            yield Notice(f"chain_misstates_{code}", f"{message} {remedy_for(process)}")


def remedy_for(process: Process) -> str:
    """Returns a sentence that suggests settings whose chain approximates the process well."""
    frame, shape = uncorrelated_frame(process), process.shape
    if shape.is_normal and is_diagonal(frame.matrix):
        method = 'Rouwenhorst\'s method (`shock.discretizer = "rouwenhorst"`)'
        return f"Use {method}, which is exact here from 2 states a component."
    width = _NORMAL_WIDTH
    if not shape.is_normal:
        width = math.ceil(_MIXTURE_WIDTH * process.moments().kurtosis[0] ** 0.5)
    step = _STEP * shape.sigmas.min()
    moved = (frame.sds > 0) & ((frame.sigmas > 0) | (process.kind == "var"))
    with np.errstate(divide="ignore"):
        states = np.ceil(1 + 2 * width * (frame.sds[moved] / frame.sigmas[moved]).max() / step)
    if states > MAX_STATES ** (1 / np.count_nonzero(frame.sds)):
        return 'Keep the shock continuous (`shock.discretizer = "none"`), or raise `shock.states`.'
    grid = f"`shock.states = {states:.0f}` and `shock.width = {width}`"
    return f'Use `shock.discretizer = "farmer_toda"` with {grid}.'


def innovation_shape(chain: Chain, process: Process) -> tuple[float, float]:
    """Returns the skewness and kurtosis of z' − ρ·x in the chain for an AR(1) or an AR(p)."""
    nodes, mass = chain.grid.nodes, chain.stationary[:, None] * chain.transition
    gaps = nodes[:, 0] - (nodes @ process.matrix[0])[:, None]
    gaps = (gaps - (mass * gaps).sum()) / np.sqrt(process.innovation[0, 0])
    squares = mass * gaps**2
    variance = max(squares.sum(), _MIN_VARIANCE)
    return (squares * gaps).sum() / variance**1.5, (squares * gaps**2).sum() / variance**2


def _comparisons(chain: Chain, process: Process) -> Iterator[tuple[str, str, float, float, float]]:
    """Yields each moment's code and name, the chain's and the true value, and the gap allowed."""
    own, true = chain.own_moments(), process.moments()
    risky = np.flatnonzero(true.sd > 0)
    for k in risky:
        of = f" of shock {k + 1}" if len(true.sd) > 1 else ""
        sd, rho = true.sd[k], true.autocorrelation[k]
        yield "sd", f"standard deviation{of}", own.sd[k], sd, SD_TOLERANCE * sd
        allowed = _PERSISTENCE * (1 - abs(rho))
        yield "persistence", f"autocorrelation{of}", own.autocorrelation[k], rho, allowed
        for j in risky[(risky < k) & (own.sd[risky] * own.sd[k] > 0)]:
            first, second = process.loadings[[j, k]]
            got, wanted = (first @ m.covariance @ second / (m.sd[j] * m.sd[k]) for m in (own, true))
            figure = f"correlation of shocks {j + 1} and {k + 1}"
            yield "correlation", figure, got, wanted, _CORRELATION
    if not (shape := process.shape).is_normal:
        yield "mean", "mean", own.mean[0], true.mean[0], SD_TOLERANCE * true.sd[0]
        of_z = (own.skewness[0], own.kurtosis[0]), (true.skewness[0], true.kurtosis[0])
        of_innovation = innovation_shape(chain, process), (shape.skewness, shape.kurtosis)
        for of, (got, wanted) in (("", of_z), (" of the innovation", of_innovation)):
            yield "shape", f"skewness{of}", got[0], wanted[0], _SHAPE * wanted[1] ** 0.5 / 2
            yield "shape", f"kurtosis{of}", got[1], wanted[1], _SHAPE * wanted[1]
