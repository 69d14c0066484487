"""Stationary moments of the household and the growth model, by code that shares nothing with ours.

The policy comes from endogenous grid points. The distribution is held as the mass above each node,
and moves through the inverse of the policy (Bayer, Luetticke, Weiss and Winkelmann). Both are read
between nodes by cubics, so no mass is split and no variance is added. Moments are keyed by their
place in a report, as `gini` and `quantiles.p50`.
"""

from contextlib import suppress
from dataclasses import dataclass

import numba
import numpy as np
from scipy.stats import binom

QUANTILES = (1, 10, 25, 50, 75, 90, 99)
TOP_SHARES = (1, 5, 10, 20)
ROUNDING = 1e-8  # what the iterations' tolerances may leave in a moment


@dataclass(frozen=True)
class Chain:
    z: np.ndarray
    transition: np.ndarray

    @property
    def law(self):
        law = np.linalg.matrix_power(self.transition, 2**16)[len(self.z) // 2]
        return law / law.sum()

    def normalized(self):
        return Chain(self.z - np.log(self.law @ np.exp(self.z)), self.transition)


def rouwenhorst(rho, sigma, states=7, normalize=False):
    """Returns the chain that counts the heads among coins, each kept with chance (1 + rho) / 2."""
    coins, keep = states - 1, (1 + rho) / 2
    rows = [
        np.convolve(
            binom.pmf(range(heads + 1), heads, keep),
            binom.pmf(range(states - heads), coins - heads, 1 - keep),
        )
        for heads in range(states)
    ]
    z = np.linspace(-1, 1, states) * sigma * np.sqrt(coins / (1 - rho**2))
    chain = Chain(z, np.array(rows))
    return chain.normalized() if normalize else chain


def normal_density(rho, sigma, states, width, normalize=False):
    """Returns the chain whose rows are the AR(1)'s density, on `width` s.d. each side of zero."""
    sd = sigma / np.sqrt(1 - rho**2)
    z = np.linspace(-width, width, states) * sd
    density = np.exp(-0.5 * ((z - rho * z[:, None]) / sigma) ** 2)
    return Chain(z - normalize * sd**2 / 2, density / density.sum(axis=1, keepdims=True))


@dataclass(frozen=True)
class Household:
    beta: float = 0.96
    gamma: float = 2.0
    r: float = 0.03
    wage: float = 1.0
    borrowing_limit: float = 0.0

    def definitions(self, a, z):
        return {"income": self.wage * np.exp(z) + 0 * a}

    def cash(self, a, z):
        return (1 + self.r) * a + self.wage * np.exp(z)

    def gross_return(self, a, z):
        return 1 + self.r

    def span(self, chain):
        """Returns the ends of a range far wider than the distribution, and its grid's pivot."""
        top = self.wage * (5000 + 500 * np.exp(chain.z.max()))
        return -self.borrowing_limit, top, self.borrowing_limit + 0.05 * self.wage


@dataclass(frozen=True)
class Growth:
    beta: float = 0.99
    gamma: float = 2.0
    alpha: float = 0.36
    delta: float = 0.025
    productivity: float = 1.0

    def definitions(self, k, z):
        return {"output": self.productivity * np.exp(z) * k**self.alpha}

    def cash(self, k, z):
        return self.definitions(k, z)["output"] + (1 - self.delta) * k

    def gross_return(self, k, z):
        return self.alpha * self.definitions(k, z)["output"] / k + 1 - self.delta

    def steady_state(self, z=0.0):
        rental = 1 / self.beta - 1 + self.delta
        return (self.alpha * self.productivity * np.exp(z) / rental) ** (1 / (1 - self.alpha))

    def span(self, chain):
        """Returns the ends of a range far wider than the distribution, and its grid's pivot."""
        reach = 3 * np.exp(np.ptp(chain.z) / 2)
        return self.steady_state(chain.z[0]) / reach, self.steady_state(chain.z[-1]) * reach, 0.0


MODELS = {"income_fluctuation": Household, "stochastic_growth": Growth}


@dataclass(frozen=True)
class Reference:
    moments: dict
    errors: dict  # its own, in each moment's units


def on_chain(model, chain):
    """Returns the moments on a chain, with their largest gaps from two coarser solutions."""
    fine = moments(model, chain, 2400, 9000)
    rough = [moments(model, chain, *sizes, tail=1e-9) for sizes in ((1100, 4000), (800, 3000))]
    return _compared(fine, rough)


def of_process(model, rho, sigma, normalize=False):
    """Returns the AR(1)'s own moments, with their largest gaps from three coarser solutions.

    Where the bound binds, the error swings with the place of the chain's nodes, so one coarser
    chain could agree by luck.
    """
    states = max(71, 11 / (0.5 * np.sqrt(1 - rho**2)))

    def solved(fineness, width, tail):
        chain = normal_density(rho, sigma, int(fineness * states), width, normalize)
        return moments(model, chain, int(fineness * 400), int(fineness * 1000), tail)

    rough = [solved(fineness, 5, 1e-9) for fineness in (0.5, 0.57, 0.65)]
    return _compared(solved(1, 5.5, 1e-10), rough)


def moments(model, chain, policy_nodes=800, nodes=3000, tail=1e-10):
    """Returns every moment of one solution, whose range leaves out a mass of about `tail`."""
    saving, consumption = policy(model, chain, policy_nodes)
    low, high, pivot = model.span(chain)
    z, law, x = chain.z[:, None], chain.law, _grid(low, high, pivot, 150)
    above = np.outer(law, np.linspace(1, 0, len(x)) ** 8)
    # Rough distributions find where the mass is, and the last puts all its nodes there.
    for count in (150, 250, nodes):
        old, x = x, _grid(low, high, pivot, count)
        c = _cubic(saving, consumption, x)
        origins = _cubic(model.cash(saving, z), saving, x + c)
        above = _stationary(chain, x, origins, _cubic(old, above, x), tail / 100)
        held = above.sum(axis=0)
        # A rough tail swings about zero, so its first crossing is not its end.
        first = np.argmax(np.abs(1 - held) > tail)
        last = np.flatnonzero(np.abs(held) > tail).max(initial=0)
        low, high = x[max(first - 3, 0)], x[min(last + 4, count - 1)]
    if np.abs(held[-nodes // 200 :]).max() > 100 * tail:
        raise ArithmeticError("the distribution reaches the end of its range")

    constrained = 1 - held[0]
    propensity = np.diff(c) / np.diff(x + c)
    mpc = constrained + np.sum(-np.diff(above) * propensity)

    # A cell's mass is put at its middle, so the cells are cut smaller first.
    edges = _grid(x[0], x[-1], pivot, 6 * nodes)
    points = _middles(edges)
    mass = chain.transition.T @ -np.diff(_cubic(x, above, edges), prepend=law[:, None])
    spread = inequality(edges, mass.sum(axis=0))
    means = {f"mean_{name}": each for name, each in model.definitions(points, z).items()}
    means["mean_consumption"] = model.cash(points, z) - spread["mean_state"]
    return (
        spread
        | {name: float(np.sum(mass * each)) for name, each in means.items()}
        | {"mean_next_state": spread["mean_state"]}
        | {"constrained_share": float(constrained), "mean_mpc": float(mpc)}
    )


def inequality(edges, mass):
    """Returns the mean, spread, quantiles and shares of an atom, then of a mass in each cell."""
    points = _middles(edges)
    mean, wealth = mass @ points, np.r_[0, np.cumsum(mass * points)]
    people = np.sort(np.cumsum(mass))  # cubics overshoot beside an atom
    figures = {"mean_state": mean, "sd_state": np.sqrt(max(mass @ (points - mean) ** 2, 0))}
    for percent in QUANTILES:
        figures[f"quantiles.p{percent}"] = np.interp(percent / 100, people, edges)
    if mean > 0:
        figures["gini"] = 1 - mass @ (wealth[1:] + wealth[:-1]) / mean
        for percent in TOP_SHARES:
            cut = np.interp(1 - percent / 100, people, edges)
            richest = percent / 100 * cut + mass @ np.maximum(points - cut, 0)
            figures[f"top_shares.top{percent}"] = richest / mean
    return {name: float(figure) for name, figure in figures.items()}


def policy(model, chain, nodes):
    """Returns a grid for saving, and the consumption that goes with each node at each shock."""
    # Steps on cubics can blow up from a rough start, so a finer one is then tried.
    for coarse in (60, 90):
        with suppress(ArithmeticError), np.errstate(invalid="raise"):
            return _policy_from(coarse, model, chain, nodes)
    return _policy_from(130, model, chain, nodes)


def _policy_from(coarse, model, chain, nodes):
    z, span = chain.z[:, None], model.span(chain)
    saving = _grid(*span, coarse)
    c = model.cash(saving, z) - saving[0]
    for count, plain_steps in ((coarse, 300), (nodes, 10)):
        old, saving = saving, _grid(*span, count)
        cash, rate = model.cash(saving, z), model.beta * model.gross_return(saving, z)

        def step(c, saving=saving, cash=cash, rate=rate):
            tomorrow = np.minimum(_cubic(saving + c, c, cash), cash - saving[0])
            tomorrow = np.where(cash < saving[0] + c[:, :1], cash - saving[0], tomorrow)
            return (chain.transition @ (rate * tomorrow**-model.gamma)) ** (-1 / model.gamma)

        c = _repeated(step, _cubic(old, c, saving), plain_steps)
        c = np.exp(_fixed_point(lambda y: np.log(_repeated(step, np.exp(y), 6)), np.log(c), 1e-11))
    return saving, c


def flattened(figures):
    """Returns a report's moments under the names used here."""
    flat = {}
    for name, figure in figures.items():
        if name in ("quantiles", "top_shares") and figure is not None:
            flat |= {f"{name}.{part}": each for part, each in figure.items()}
        else:
            flat[name] = figure
    return flat


def scale(name, figures):
    """Returns what a moment's error is relative to: its size, or a floor if it is near zero."""
    floor, sd = 0.0, max(figures["sd_state"], 1e-3 * abs(figures["mean_state"]))
    if name in ("constrained_share", "mean_mpc"):
        floor = 0.01
    elif name in ("mean_state", "mean_next_state") or name.startswith("quantiles"):
        floor = 0.05 * sd
    elif name == "sd_state":
        floor = sd
    return max(abs(figures[name]), floor)


def _compared(fine, rough):
    gaps = {name: max(abs(each.get(name, np.inf) - fine[name]) for each in rough) for name in fine}
    return Reference(fine, {name: gaps[name] + ROUNDING * scale(name, fine) for name in fine})


def _stationary(chain, x, origins, above, tolerance):
    """Returns the mass at each shock that saves more than each node.

    It is the mass that holds more than `origins`, the state from which that node is chosen.
    """
    law, under, over = chain.law[:, None], origins < x[0], origins >= x[-1]
    over[:, -1], under[:, -1] = True, False
    inside, certain = 1.0 * ~(under | over), law * under

    def step(above):
        return _cubic(x, chain.transition.T @ above, origins) * inside + certain

    return _fixed_point(lambda above: _repeated(step, above, 12), above, tolerance)


def _grid(low, high, pivot, count):
    grid = np.geomspace(low + pivot, high + pivot, count) - pivot
    grid[[0, -1]] = low, high
    return grid


def _middles(edges):
    return np.r_[edges[0], (edges[1:] + edges[:-1]) / 2]


def _repeated(step, value, times):
    for _ in range(times):
        value = step(value)
    return value


def _fixed_point(step, start, tolerance, memory=20):
    """Returns the fixed point of `step`, by Anderson's mixing of the last few iterates."""
    value, last = start, None
    moves, changes = np.zeros((2, memory, start.size))
    gram = np.zeros((memory, memory))
    for count in range(3000):
        new = step(value).ravel()
        residual = new - value.ravel()
        if np.abs(residual).max() < tolerance:
            return new.reshape(start.shape)
        if last is not None:
            slot, size = count % memory, np.linalg.norm(residual - last[1])
            moves[slot], changes[slot] = (new - last[0]) / size, (residual - last[1]) / size
            gram[slot] = gram[:, slot] = changes @ changes[slot]
        last = new, residual
        weights = np.linalg.solve(gram + 1e-10 * np.eye(memory), changes @ residual)
        # Mixing can circle a kink for ever, which a run of plain steps ends.
        value = (new - weights @ moves * (count % 600 < 400)).reshape(start.shape)
    raise ArithmeticError("the iteration did not converge")


def _cubic(nodes, values, points):
    """Returns each row's cubic through the four nearest nodes, or a straight line past the ends."""
    rows = max(len(each) for each in (nodes, values, points) if each.ndim == 2)
    return _cubic_rows(*map(np.atleast_2d, (nodes, values, points)), rows)


@numba.njit(error_model="numpy", fastmath=True)
def _cubic_rows(nodes, values, points, rows):
    result, n = np.empty((rows, points.shape[1])), nodes.shape[1]
    for row in range(rows):
        x, y, j = nodes[row % len(nodes)], values[row % len(values)], 0
        for column, at in enumerate(points[row % len(points)]):
            # Points rise along a row, so the search goes on from the last cell.
            while j < n - 2 and x[j + 1] < at:
                j += 1
            if at < x[0] or at > x[-1]:
                result[row, column] = y[j] + (y[j + 1] - y[j]) * (at - x[j]) / (x[j + 1] - x[j])
                continue
            i = min(max(j - 1, 0), n - 4)
            a, b, c, d = at - x[i], at - x[i + 1], at - x[i + 2], at - x[i + 3]
            result[row, column] = (
                y[i] * b * c * d / ((b - a) * (c - a) * (d - a))
                + y[i + 1] * a * c * d / ((a - b) * (c - b) * (d - b))
                + y[i + 2] * a * b * d / ((a - c) * (b - c) * (d - c))
                + y[i + 3] * a * b * c / ((a - d) * (b - d) * (c - d))
            )
    return result
