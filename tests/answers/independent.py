"""Cohorts, hours and business cycles, by code that shares nothing with the package.

Households are solved by endogenous grid points and followed by lotteries, on grids so fine that
straight lines will do. Each figure comes with its gaps from coarser grids, as its own error.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.stats import chi2

from tests.fine_solution import QUANTILES, ROUNDING, Reference, moments


@dataclass(frozen=True)
class Worker:
    """A household whose leisure has the weight `psi`, so that it works full time if that is 0."""

    beta: float = 0.96
    gamma: float = 2.0
    r: float = 0.03
    wage: float = 1.0
    psi: float = 0.0

    def hours(self, c, z):
        return np.maximum(1 - self.psi * c**self.gamma / (self.wage * np.exp(z)), 0)

    def assets(self, c, saving, z):
        return (c + saving - self.wage * np.exp(z) * self.hours(c, z)) / (1 + self.r)

    @property
    def kink(self):
        """Returns the place in a rule where the bound lets go. Hours bend the rule before it."""
        return 999 if self.psi else 1

    def rule(self, z, saving, free):
        """Returns assets and consumption at each shock, first along the bound and then off it."""
        bound = free[:, :1] * np.arange(self.kink) / self.kink
        c = np.hstack([bound, free])
        return self.assets(c, np.r_[np.full(self.kink, saving[0]), saving], z), c

    def earlier(self, chain, saving, tomorrow):
        """Returns the rule of the period before that in which `tomorrow` is the rule."""
        c = np.maximum(_read(saving, *tomorrow), 1e-12 * self.wage)
        marginal = self.beta * (1 + self.r) * chain.transition @ c**-self.gamma
        return self.rule(chain.z[:, None], saving, marginal ** (-1 / self.gamma))


def on_chain(household, chain):
    """Returns the fine solution's moments, on grids that are quick and still finer than needed."""
    sizes = (1000, 3000), (500, 1400), (350, 1000)
    return _compared(*(moments(household, chain, *each, tail=1e-9) for each in sizes))


def stationary(worker, chain, top):
    """Returns the stationary moments of a household that cannot borrow and stays below `top`."""
    z = chain.z[:, None]

    def solved(nodes):
        x = _grid(0, top, nodes)
        rule = worker.rule(z, x, 0.3 * worker.wage * np.exp(z) + 0.05 * x)
        for _ in range(10_000):
            old, rule = rule, worker.earlier(chain, x, rule)
            if np.abs(rule[1] - old[1]).max() < 1e-10 * worker.wage:
                break
        choices = _choices(worker, z, x, 0, rule)
        lottery, mass = _lottery(x, choices["next_state"]), np.outer(chain.law, x == 0)
        for _ in range(50_000):
            old, mass = mass, _moved(chain, lottery, mass)
            if np.abs(mass - old).sum() < 1e-10:
                return _figures(x, mass, choices)
        raise ArithmeticError("the distribution did not converge")

    return _compared(*map(solved, (3000, 1400, 1000)))


def cohort(workers, chain, limit, start, top):
    """Returns each moment by age, of a cohort born with `start` that may die with no debt."""
    z, floors = chain.z[:, None], [0.0]
    for worker in workers[:0:-1]:
        repayable = (floors[0] - worker.wage * np.exp(z.min())) / (1 + worker.r)
        floors.insert(0, max(repayable, -limit))

    def solved(nodes):
        grids = [_grid(floor, top, nodes) for floor in floors]
        rules = [workers[-1].rule(z, np.zeros(1), np.full(z.shape, 100 * top))]
        for worker, saving in zip(workers[-2::-1], grids[-2::-1], strict=True):
            rules.insert(0, worker.earlier(chain, saving, rules[0]))
        x, mass, ages = np.array([start], float), chain.law[:, None], []
        for worker, rule, saving in zip(workers, rules, grids, strict=True):
            choices = _choices(worker, z, x, saving[0], rule)
            ages.append(_figures(x, mass, choices))
            x, mass = saving, _moved(chain, _lottery(saving, choices["next_state"]), mass)
        return {name: np.array([age[name] for age in ages]) for name in ages[0]}

    return _compared(*map(solved, (8000, 3700, 2500)))


def linearized(model, rho):
    """Returns the elasticities of next capital and consumption, each to capital and to z."""
    k = model.steady_state()
    y = model.productivity * k**model.alpha
    c, rental = y - model.delta * k, model.beta * model.alpha * y / k
    trace = 1 + 1 / model.beta + rental * (1 - model.alpha) * c / (k * model.gamma)
    kk = trace / 2 - np.sqrt(trace**2 / 4 - 1 / model.beta)
    ck = (1 / model.beta - kk) * k / c
    budget, euler = [k, c], [model.gamma * ck + rental * (1 - model.alpha), model.gamma * (rho - 1)]
    kz, cz = np.linalg.solve([budget, euler], [y, rental * rho])
    return kk, kz, ck, cz


def linear_responses(model, rho, sigma, periods):
    """Returns the logs' responses to one s.d. of the innovation, in the linearized model."""
    kk, kz, ck, cz = linearized(model, rho)
    z, k = sigma * rho ** np.arange(periods), np.zeros(periods + 1)
    for t in range(periods):
        k[t + 1] = kk * k[t] + kz * z[t]
    return {
        "state": k[:-1],
        "next_state": k[1:],
        "consumption": ck * k[:-1] + cz * z,
        "output": model.alpha * k[:-1] + z,
    }


def hodrick_prescott_cycle(series, smoothing):
    """Returns each row less the trend that best trades its fit against its bends."""
    bends = np.diff(np.eye(series.shape[1]), 2, axis=0)
    return (
        series - np.linalg.solve(np.eye(series.shape[1]) + smoothing * bends.T @ bends, series.T).T
    )


def hodrick_prescott_gain(frequencies, smoothing):
    """Returns the share of each frequency that the filter leaves in an endless series' cycle."""
    penalty = 4 * smoothing * (1 - np.cos(frequencies)) ** 2
    return penalty / (1 + penalty)


def den_haan_marcet_chances(residuals, instruments):
    """Returns each sample's p-value, from residuals (samples, periods) and a list of the same."""
    terms = np.stack([residuals * each for each in instruments], axis=-1)
    # The statistic is the explained sum of squares when ones are regressed on the terms.
    explained = [np.sum(np.linalg.qr(sample)[0].sum(axis=0) ** 2) for sample in terms]
    return chi2.sf(explained, len(instruments))


def _choices(worker, z, x, floor, rule):
    c, step = _read(x, *rule), 1e-7 * worker.wage + 1e-9 * np.abs(x)
    hours = worker.hours(c, z)
    saving = (1 + worker.r) * x + worker.wage * np.exp(z) * hours - c
    kink = rule[0][:, [worker.kink]]
    return {
        "consumption": c,
        "hours": hours,
        "next_state": np.where(x <= kink, floor, saving),
        "mpc": (_read(x + step, *rule) - c) / (step * (1 + worker.r)),
        "binds": x <= kink,
    }


def _figures(x, mass, choices):
    people = mass.sum(axis=0)
    mean, below = people @ x, np.cumsum(people)
    figures = {f"mean_{name}": np.sum(mass * each) for name, each in choices.items()}
    figures["constrained_share"] = figures.pop("mean_binds")
    figures |= {"mean_state": mean, "sd_state": np.sqrt(people @ (x - mean) ** 2)}
    middles = np.r_[x[0], (x[1:-1] + x[2:]) / 2, x[-1]][: len(x)]
    return figures | {f"quantiles.p{q}": np.interp(q / 100, below, middles) for q in QUANTILES}


def _compared(fine, *rough):
    gaps = {name: np.max([abs(each[name] - fine[name]) for each in rough], 0) for name in fine}
    return Reference(fine, {name: gaps[name] + ROUNDING * abs(fine[name]) for name in fine})


def _grid(low, high, count):
    return low + (high - low) * np.linspace(0, 1, count) ** 2.5


def _read(x, assets, c):
    return np.array([np.interp(x, *pair) for pair in zip(assets, c, strict=True)])


def _lottery(x, chosen):
    """Returns the matrix that splits the mass at each point between the nodes around its choice."""
    place = np.interp(chosen, x, np.arange(len(x)))
    left = np.minimum(place.astype(int), len(x) - 2)
    rows, share = (left + len(x) * np.arange(len(chosen))[:, None]).ravel(), (place - left).ravel()
    return sparse.csr_array(
        (np.r_[1 - share, share], (np.r_[rows, rows + 1], np.tile(np.arange(chosen.size), 2))),
        shape=(len(chosen) * len(x), chosen.size),
    )


def _moved(chain, lottery, mass):
    return chain.transition.T @ (lottery @ mass.ravel()).reshape(len(mass), -1)
