"""A solver that tries every choice, and shares neither code nor assumptions with the package.

At each node it tries every node as the next state, and the exact corners, and then refines the best
between its neighbours. It uses no derivative and no concavity. A second solve, on a coarser and
wider grid, measures the error of both the spacing and the ends.

It needs the viable states to be an interval, and every shock to be able to follow every other.
Some node must be sustainable, which rules out a cake that is eaten for ever with log utility.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.interpolate import PchipInterpolator
from scipy.sparse.linalg import spsolve

TOLERANCE = 3e-3  # of a point's scale, beyond the reference's own error


@dataclass(frozen=True)
class Period:
    consumption: Callable  # of x, x_next, z
    utility: Callable  # of c, x, x_next, z; NaN where it is undefined, or beyond its pole
    lower: Callable  # of x, z
    beta: float

    def reward(self, x, x_next, z):
        """Return the utility of a choice, or −∞ if it is no choice."""
        c = self.consumption(x, x_next, z)
        u = self.utility(c, x, x_next, z)
        return np.where((c >= 0) & (x_next >= self.lower(x, z)) & np.isfinite(u), u, -np.inf)


@dataclass(frozen=True)
class Problem:
    periods: list[Period]  # one, if the horizon is infinite
    finite: bool
    z: np.ndarray
    transition: np.ndarray

    def period(self, t):
        """Return period t, which may leave no debt if it is the last."""
        period = self.periods[t]
        if self.finite and t == len(self.periods) - 1:
            return replace(period, lower=lambda x, z: np.maximum(period.lower(x, z), 0))
        return period


@dataclass(frozen=True)
class Future:
    """The expected value of each viable next state, with a row for each of today's shocks."""

    nodes: np.ndarray
    expected: np.ndarray

    def linear(self, x_next):
        """Return the expected value, by straight lines, which keep the iteration monotone."""
        rows = zip(x_next, self.expected, strict=True)
        return np.array([np.interp(x, self.nodes, row, -np.inf, -np.inf) for x, row in rows])

    def smooth(self):
        """Return the expected value as a curve, whose best choice does not stick to the nodes."""
        curves = [PchipInterpolator(self.nodes, row, extrapolate=False) for row in self.expected]

        def ahead(x_next):
            value = np.array([curve(x) for curve, x in zip(curves, x_next, strict=True)])
            return np.where(np.isnan(value), -np.inf, value)

        return ahead


class Search:
    """Every choice among `nodes`, and the corners, at states x and each shock."""

    def __init__(self, period, x, z, nodes):
        self.period, self.x, self.z, self.nodes = period, x, z[:, None], nodes
        self.table = np.array([period.reward(x[:, None], nodes, each) for each in z])
        feasible = np.isfinite(self.table)
        self.corners = [
            period.lower(x, self.z) + np.zeros(feasible.shape[:2]),
            self._edge(nodes[feasible.argmax(-1)], -1),
            self._edge(nodes[::-1][feasible[..., ::-1].argmax(-1)], 1),
        ]

    def worth(self, choice, ahead):
        """Return the Bellman equation's right side at a choice for each shock and state."""
        later = ahead(choice)
        value = self.period.reward(self.x, choice, self.z) + self.period.beta * later
        return np.where(np.isfinite(later), value, -np.inf)

    def best(self, ahead, *also):
        """Return the best choice and its value, having tried the choices in `also` too."""
        later = ahead(np.tile(self.nodes, (len(self.z), 1)))
        later = np.where(np.isfinite(later), self.period.beta * later, -np.inf)
        on_grid = [(table + row).argmax(-1) for table, row in zip(self.table, later, strict=True)]
        tried = [self.nodes[np.array(on_grid)], *self.corners, *also]
        start = np.choose(np.argmax([self.worth(each, ahead) for each in tried], axis=0), tried)
        return self._climb(lambda choice: self.worth(choice, ahead), start)

    def _edge(self, start, side):
        def reach(choice):
            feasible = np.isfinite(self.period.reward(self.x, choice, self.z))
            return np.where(feasible, side * choice, -np.inf)

        return self._climb(reach, start)[0]

    def _climb(self, objective, choice):
        step, value = np.interp(choice, self.nodes, np.gradient(self.nodes)), objective(choice)
        for _ in range(18):
            for trial in (choice - step, choice + step):
                new = objective(trial)
                choice, value = np.where(new > value, trial, choice), np.maximum(new, value)
            step = step / 2
        return choice, value


@np.errstate(all="ignore")
def solve(problem, grid, guess=None):
    """Return each period's `Future`. `guess` is the result on another grid."""
    if problem.finite:
        return _backward_induction(problem, grid)
    return [_policy_iteration(problem, grid, guess[0] if guess else None)]


def _backward_induction(problem, grid):
    futures = [Future(grid, np.zeros((len(problem.z), len(grid))))]
    search = None
    for t in range(len(problem.periods) - 1, 0, -1):
        if search is None or search.period is not problem.period(t):
            search = Search(problem.period(t), grid, problem.z, grid)
        _, value = search.best(futures[0].linear)
        viable = np.isfinite(value).all(0)
        futures.insert(0, Future(grid[viable], problem.transition @ value[:, viable]))
    return futures


def _policy_iteration(problem, grid, guess):
    period = problem.period(0)
    search = Search(period, grid, problem.z, grid)
    feasible, viable = np.isfinite(search.table), np.ones(len(grid), bool)
    while (viable != (still := (feasible & viable).any(-1).all(0))).any():
        viable = still
    if not viable.all():
        grid = grid[viable]
        search = Search(period, grid, problem.z, grid)
    value = np.zeros((len(problem.z), len(grid)))
    start = [np.interp(grid, guess.nodes, row) for row in guess.expected] if guess else value
    future, previous = Future(grid, np.array(start)), []
    for _ in range(300):
        choice, improved = search.best(future.linear, *previous)
        if previous and np.all(improved - value <= 1e-9 * (abs(value) + np.median(abs(value)))):
            return future
        moves = _moves(grid, choice, problem.transition)
        reward = period.reward(grid, choice, search.z).ravel()
        value = spsolve(sparse.identity(choice.size, format="csc") - period.beta * moves, reward)
        value = value.reshape(choice.shape)
        future, previous = Future(grid, problem.transition @ value), [choice]
    raise RuntimeError("Policy iteration did not settle.")


def _moves(grid, choice, transition):
    """Return the chances of moving between (shock, node) pairs, with lotteries between nodes."""
    left = np.clip(np.searchsorted(grid, choice) - 1, 0, len(grid) - 2).ravel()
    share = (choice.ravel() - grid[left]) / np.diff(grid)[left]
    rows, shape = np.tile(np.arange(choice.size), 2), (choice.size, len(grid))
    lottery = sparse.csr_array((np.r_[1 - share, share], (rows, np.r_[left, left + 1])), shape)
    chances = np.repeat(transition, len(grid), axis=0)
    return sparse.hstack([lottery * column[:, None] for column in chances.T], format="csc")


@dataclass(frozen=True)
class Verdict:
    """Each array has a row for each shock and a column for each state, and is relative to scale."""

    gap: np.ndarray  # in the next state, beyond `error`; or the lost value, where `by_value`
    error: np.ndarray  # the reference's own
    by_value: np.ndarray
    expected: np.ndarray  # the best next state, in its own units; NaN where there is none


@dataclass(frozen=True)
class Reference:
    problem: Problem
    fine: list[Future]
    rough: list[Future]

    @classmethod
    def on(cls, problem, fine_grid, rough_grid):
        """Return the problem solved twice. The rough grid should be both coarser and wider."""
        rough = solve(problem, rough_grid)
        return cls(problem, solve(problem, fine_grid, rough), rough)

    @np.errstate(all="ignore")
    def policy(self, x, t=0, *, rough=False):
        """Return the best next state and the value at each shock and x, or NaN and −∞."""
        future = (self.rough if rough else self.fine)[t]
        search = Search(self.problem.period(t), np.asarray(x, float), self.problem.z, future.nodes)
        choice, value = search.best(future.smooth())
        return np.where(np.isfinite(value), choice, np.nan), value

    def mean_state(self):
        """Return the mean of the stationary distribution."""
        nodes = self.fine[0].nodes
        moves = _moves(nodes, self.policy(nodes)[0], self.problem.transition)
        # One balance equation is redundant, and gives its place to the total mass.
        balance = (sparse.identity(moves.shape[0]) - moves.T).tocsr()[1:]
        system = sparse.vstack([balance, np.ones((1, moves.shape[0]))], format="csc")
        mass = spsolve(system, np.r_[np.zeros(balance.shape[0]), 1])
        return mass.reshape(-1, len(nodes)).sum(0) @ nodes

    @np.errstate(all="ignore")
    def compare(self, x, candidate, t=0):
        """Return a `Verdict` on next states, which are wrong where the gap exceeds `TOLERANCE`.

        A point's scale is its consumption, in units of the next state, kept between a tenth of the
        state and the whole of it. Next to a jump, or on another peak, a right policy may be far
        from ours, so the gap is the lost value, as the share of the state that would buy it.
        """
        period, future, z = self.problem.period(t), self.fine[t], self.problem.z
        size = np.maximum(abs(x), abs(x).mean() / 2)
        step = TOLERANCE * size
        around = np.r_[x - step, x, x + step]
        choices, values, rough = (
            np.array(np.split(each, 3, axis=1))
            for each in (*self.policy(around, t), self.policy(around, t, rough=True)[0])
        )
        best = choices[1]

        c, nearby = (period.consumption(x, best + move, z[:, None]) for move in (0, 1e-3 * step))
        scale = np.fmin(np.fmax(c * 1e-3 * step / abs(nearby - c), size / 10), size)
        bends = [abs(each[0] - 2 * each[1] + each[2]) for each in (choices, rough)]
        jump = np.maximum(*bends) > 2 * step  # more than a kink can bend it
        # Two grids can agree at one point by chance, but hardly at three.
        error = np.where(jump, 0, abs(choices - rough).max(0)) / scale
        gap = np.maximum(abs(candidate - best) / scale - error, 0)

        search, ahead = Search(period, x, z, future.nodes), future.smooth()
        # The way starts just inside, since rounding may put a corner on the wrong side of c = 0.
        way = [candidate + share * (best - candidate) for share in np.linspace(1e-6, 1, 12)]
        worth = np.array([search.worth(choice, ahead) for choice in way])
        money = abs(values[2] - values[0]) / (2 * step) * size
        lost = np.maximum(values[1] - worth[0], 0) / money
        other_peak = worth[1:-1].min(0) < worth[0]
        by_value = (jump | other_peak | (lost < 1e-11)) & (lost < gap)
        gap = np.where(np.isnan(candidate), np.inf, np.where(by_value, lost, gap))

        # The edge of the viable states is known only to within a node.
        judged = np.isfinite(choices + rough).all(0)
        return Verdict(np.where(judged, gap, 0), np.where(judged, error, np.nan), by_value, best)
