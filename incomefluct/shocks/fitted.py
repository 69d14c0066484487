"""Tauchen's method for a mixture, on nodes chosen to match moments.

The idea is Civale, Díez-Catalán and Fazilet's. The targets are the mean, s.d. and persistence of
z, and the skewness and kurtosis of both z and its innovation.
"""

import numpy as np

from incomefluct.arrays import Floats
from incomefluct.notices import announce
from incomefluct.shocks.chain import Chain
from incomefluct.shocks.fidelity import innovation_shape
from incomefluct.shocks.frame import Frame
from incomefluct.shocks.process import Process
from incomefluct.shocks.stationary import stationary_law
from incomefluct.shocks.tauchen import tauchen_rows
from incomefluct.shocks.tensor import tensor_grid, tensor_transition

MAX_FITTED = 400  # states; each trial grid costs a stationary law

_TERMS = 6  # terms in the curve that the log gaps between nodes follow
_WEIGHTS = np.array([10, 10, 10, 3, 3, 1, 1])  # the low moments matter most to a decision
_RIDGE = 1e-3  # a penalty on uneven grids, which settles what the moments leave free
_NO_FIT = 1e3  # the gap of a moment that is undefined, large enough to turn the search back
_START_WIDTHS = (1.0, 2.0, 4.0)  # half-widths in s.d.s; several, in case a search ends locally
_SEARCH = {"bounds": (-4, 4), "ftol": 1e-4, "max_nfev": 40}  # loose, since each trial is costly
_MIN_GAP = 1e-6  # between nodes, as a share of the widest gap, so that they stay distinct


def fitted_axis(process: Process, frame: Frame, states: int) -> Floats:
    """Returns the nodes on which Tauchen's chain comes closest to the process's moments."""
    from scipy.optimize import least_squares

    announce("fitting the shock's nodes")
    true, shape = process.moments(), process.shape

    def residuals(curve: Floats) -> Floats:
        """Returns the weighted gaps in the moments, then the penalties on an uneven grid."""
        axes = [frame.sds[0] * _axis(curve, states)] * len(frame.sds)
        transition = tensor_transition(frame, axes, shape, tauchen_rows)
        chain = Chain(tensor_grid(process, frame, axes), transition, stationary_law(transition)[0])
        own, (skewness, kurtosis) = chain.own_moments(), innovation_shape(chain, process)
        gaps = [
            (own.mean - true.mean) / true.sd,
            own.sd / true.sd - 1,
            (own.autocorrelation - true.autocorrelation) / (1 - abs(true.autocorrelation)),
            (own.skewness - true.skewness) / np.sqrt(true.kurtosis),
            1 - true.kurtosis / own.kurtosis,
            (skewness - shape.skewness) / np.sqrt(shape.kurtosis),
            1 - shape.kurtosis / max(kurtosis, 1),
        ]
        return np.append(_WEIGHTS * np.nan_to_num(np.hstack(gaps), nan=_NO_FIT), _RIDGE * curve[2:])

    terms = np.zeros(min(_TERMS, states - 2))
    starts = [np.array([0.0, np.log(width), *terms]) for width in _START_WIDTHS]
    fits = [least_squares(residuals, x, **_SEARCH) for x in starts]
    return frame.sds[0] * _axis(min(fits, key=lambda fit: fit.cost).x, states)


def _axis(curve: Floats, states: int) -> Floats:
    """Returns the nodes, in s.d.s, that `curve` describes.

    It holds their centre, their log half-width, and the Chebyshev terms of their log gaps.
    """
    centre, log_width, *terms = curve
    gaps = np.exp(np.polynomial.chebyshev.chebval(np.linspace(-1, 1, states - 1), [0, *terms]))
    gaps = np.maximum(gaps, _MIN_GAP * gaps.max())
    return centre + np.exp(log_width) * (2 * np.append(0, gaps.cumsum()) / gaps.sum() - 1)
