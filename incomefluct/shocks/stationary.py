"""The stationary distribution of a finite Markov chain."""

import numpy as np

from incomefluct.arrays import Bools, Floats, Ints

_BLOCK = 64  # states eliminated together, so that most of the work is one matrix product


def stationary_law(transition: Floats) -> tuple[Floats, int]:
    """Returns a distribution π = π P, and the number of recurrent classes.

    Each class gets an equal share of the mass.
    """
    classes = _recurrent_classes(transition > 0)
    law = np.zeros(len(transition))
    for members in classes:
        law[members] = _irreducible_law(transition[np.ix_(members, members)]) / len(classes)
    return law, len(classes)


def _recurrent_classes(moves: Bools) -> list[Ints]:
    """Returns the sets of states that reach each other and nothing else."""
    if moves.all():
        return [np.arange(len(moves))]
    classes, unsettled = [], np.ones(len(moves), dtype=bool)
    while unsettled.any():
        state = int(np.flatnonzero(unsettled)[-1])
        ahead, behind = _reached(moves, state), _reached(moves.T, state)
        if not (ahead & ~behind).any():
            classes.append(np.flatnonzero(ahead))
        unsettled &= ~behind  # what leads here is in this class, or is transient
    return classes


def _reached(moves: Bools, state: int) -> Bools:
    """Returns whether each state can be reached from `state`, in any number of moves."""
    reached = np.arange(len(moves)) == state
    frontier = reached.copy()
    while frontier.any():
        frontier = moves[frontier].any(axis=0) & ~reached
        reached |= frontier
    return reached


def _irreducible_law(p: Floats) -> Floats:
    """Returns the stationary distribution of an irreducible chain, and overwrites `p`.

    The method is Grassmann, Taksar and Heyman's elimination. Removing state k leaves the chain
    p_ij + p_ik p_kj / s_k, where s_k = Σ_{j>k} p_kj; then π_k s_k = Σ_{i>k} π_i p_ik. Nothing is
    subtracted, so tiny probabilities keep their digits.
    """
    last = len(p) - 1
    leaving = np.empty(last)
    for start in range(0, last, _BLOCK):  # updates are gathered into one product for each block
        stop = min(start + _BLOCK, last)
        for k in range(start, stop):
            p[k, k + 1 :] += p[k, start:k] @ p[start:k, k + 1 :]
            p[k + 1 :, k] += p[k + 1 :, start:k] @ p[start:k, k]
            leaving[k] = max(p[k, k + 1 :].sum(), np.finfo(float).smallest_subnormal)
            p[k, k + 1 :] /= leaving[k]
        p[stop:, stop:] += p[stop:, start:stop] @ p[start:stop, stop:]
    law = np.ones(last + 1)
    for k in reversed(range(last)):
        law[k] = law[k + 1 :] @ p[k + 1 :, k]
        total = law[k] + leaving[k]  # scaled at each step, as π_k / π_last can overflow
        law[k] /= total
        law[k + 1 :] *= leaving[k] / total
    return law
