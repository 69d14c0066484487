"""Families of one-state models from many fields, each as a model file and as plain functions.

A model file measures its state and consumption in `unit`. The functions beside it are for a unit
of 1, so the references never meet the odd sizes that the package must cope with.
"""

from dataclasses import asdict, dataclass, field
from functools import cached_property

import numpy as np
import tomli_w

from tests.brute_force import Period, Problem, Reference

NO_SHOCK = {"rho": 0, "sigma": 0}


def crra(c, gamma):
    """Return CRRA utility, which is NaN beyond its pole."""
    c = np.where(c >= 0, c, np.nan)
    return np.log(c) if gamma == 1 else c ** (1 - gamma) / (1 - gamma)


def _curvature(random):
    return float(random.choice([1, 2, random.uniform(0.5, 4)]))


def _horizon(random, chance):
    return int(random.integers(2, 11)) if random.random() < chance else None


@dataclass(frozen=True)
class Family:
    """One period's parameters. A subclass adds `text`, `consumption`, `look` and `draw`.

    `look` returns the first and last state that a user would ask about. `draw` returns random
    parameters and a horizon.
    """

    beta: float = 0.95

    risk = 0.1  # the largest shock that is drawn
    kinks = ()

    def utility(self, c, x, x_next, z):
        return c

    def lower(self, x, z):
        return 0.0

    def span(self):
        """Return the grid's first and last node, and the distance over which it is nearly even."""
        high = self.look()[1]
        return 0, 5 * high, high / 5

    def solvable(self, horizon):
        return True


# Resources


@dataclass(frozen=True)
class Fishery(Family):
    """A stock with logistic growth is sold along a linear demand curve."""

    growth: float = 0.6
    slope: float = 0.0

    risk = 0.3
    text = """
        state = "s"
        consumption = "s + exp(z) * growth * s * (1 - s / unit) - s_next"
        utility = "c - slope * c^2 / (2 * unit)"
    """

    def consumption(self, s, s_next, z):
        return s + np.exp(z) * self.growth * s * (1 - s) - s_next

    def utility(self, c, s, s_next, z):
        return c - self.slope * c**2 / 2

    def escapement(self):
        return (1 - (1 / self.beta - 1) / self.growth) / 2

    def look(self):
        return 0.5 * self.escapement(), 1.5 * self.escapement()

    def span(self):
        return 0, 1.2, 0.3

    @staticmethod
    def draw(random):
        slope = random.choice([0, random.uniform(0.1, 0.7)])
        return {"growth": random.uniform(0.3, 1), "slope": slope}, _horizon(random, 0.25)


@dataclass(frozen=True)
class Mine(Family):
    """Ore has a random price, and costs more to extract as the stock runs down."""

    cost: float = 0.7

    risk = 0.25
    text = """
        state = "s"
        consumption = "exp(z) * q - cost * q^2 / (unit + s)"
        utility = "c"
        definitions = { q = "s - s_next" }
    """

    def consumption(self, s, s_next, z):
        return np.exp(z) * (s - s_next) - self.cost * (s - s_next) ** 2 / (1 + s)

    def look(self):
        return 0.3, 10

    def span(self):
        return 0, 11, 0.5

    @staticmethod
    def draw(random):
        return {"cost": random.uniform(0.5, 3)}, _horizon(random, 0.3)


@dataclass(frozen=True)
class Reserve(Family):
    """A stock spoils and is eaten. With a substitute to fall back on, it runs out in time."""

    gamma: float = 2.0
    keep: float = 1.0
    substitute: float = 0.0

    risk = 0.02
    text = """
        state = "s"
        consumption = "keep * exp(z) * s - s_next"
        utility = "crra(c + substitute * unit, gamma)"
    """

    def consumption(self, s, s_next, z):
        return self.keep * np.exp(z) * s - s_next

    def utility(self, c, s, s_next, z):
        return crra(c + self.substitute, self.gamma)

    def look(self):
        return 0.3, 5

    def span(self):
        return 0, 6, self.substitute or 1e-3

    def solvable(self, horizon):
        return horizon or self.substitute > 0 or self.beta * self.keep ** (1 - self.gamma) < 1

    @staticmethod
    def draw(random):
        parameters = {"keep": random.uniform(0.9, 0.98), "gamma": _curvature(random)}
        horizon = _horizon(random, 0.3)
        if random.random() < 0.6:
            return parameters | {"substitute": random.uniform(0.1, 1)}, horizon
        # No grid holds a stock that shrinks for ever, unless having none is bearable.
        return parameters | ({} if horizon else {"gamma": random.uniform(0.3, 0.6)}), horizon


@dataclass(frozen=True)
class Lake(Family):
    """Farms gain from loading a lake with phosphorus, which its mud releases again when high.

    Consumption is the loading, so it rises with the next state.
    """

    outflow: float = 0.55
    recycling: float = 1.0
    damage: float = 1.0
    power: float = 2.0

    risk = 0.03
    text = """
        state = "p"
        consumption = "p_next - exp(z) * (1 - outflow) * p - released"
        utility = "log(c) - damage * (p / unit)^power"
        definitions = { released = "recycling * unit * p^2 / (unit^2 + p^2)" }
    """

    def consumption(self, p, p_next, z):
        return p_next - np.exp(z) * (1 - self.outflow) * p - self.recycling * p**2 / (1 + p**2)

    def utility(self, c, p, p_next, z):
        return np.log(c) - self.damage * p**self.power

    def look(self):
        return 0.25, 1.5

    def span(self):
        return 0, 5, 0.5

    @staticmethod
    def draw(random):
        return {"outflow": random.uniform(0.5, 0.65), "damage": random.uniform(0.5, 1.5)}, None


# Firms and inventories


@dataclass(frozen=True)
class Firm(Family):
    """A firm hires labour, pays to adjust its capital, and cannot issue shares."""

    alpha: float = 0.3
    nu: float = 0.5
    wage: float = 0.5
    delta: float = 0.1
    phi: float = 1.0

    text = """
        state = "k"
        consumption = "unit * (output - wage * labour) - i - phi * i^2 / (2 * k)"
        utility = "c"
        controls = { labour = { min = 0 } }
        [definitions]
        output = "exp(z) * (k / unit)^alpha * labour^nu"
        i = "k_next - (1 - delta) * k"
    """

    def profit(self, k, z):
        labour = (self.nu * np.exp(z) * k**self.alpha / self.wage) ** (1 / (1 - self.nu))
        return self.wage * labour * (1 / self.nu - 1)

    def consumption(self, k, k_next, z):
        i = k_next - (1 - self.delta) * k
        return self.profit(k, z) - i - self.phi * i**2 / (2 * k)

    def user_cost(self):
        q = 1 + self.phi * self.delta
        return q * (1 / self.beta - 1 + self.delta) - self.phi * self.delta**2 / 2

    def look(self):
        returns = self.alpha / (1 - self.nu)
        steady = (returns * self.profit(1, 0) / self.user_cost()) ** (1 / (1 - returns))
        return 0.5 * steady, 1.5 * steady

    @staticmethod
    def draw(random):
        technology = {"alpha": random.uniform(0.2, 0.33), "nu": random.uniform(0.35, 0.55)}
        costs = {"delta": random.uniform(0.06, 0.2), "phi": random.uniform(0.1, 3)}
        return technology | costs | {"wage": random.uniform(0.5, 1)}, _horizon(random, 0.25)


@dataclass(frozen=True)
class Plant(Family):
    """Used machines sell for less than new ones cost, so there is a band of inaction."""

    alpha: float = 0.6
    delta: float = 0.1
    resale: float = 0.7

    risk = 0.2
    text = """
        state = "k"
        consumption = "0.3 * unit * exp(z) * (k / unit)^alpha - i - (1 - resale) * sold"
        utility = "c"
        definitions = { i = "k_next - (1 - delta) * k", sold = "(sqrt(i^2) - i) / 2" }
    """

    def consumption(self, k, k_next, z):
        i = k_next - (1 - self.delta) * k
        return 0.3 * np.exp(z) * k**self.alpha - np.where(i > 0, i, self.resale * i)

    def steady(self):
        return (0.3 * self.alpha / (1 / self.beta - 1 + self.delta)) ** (1 / (1 - self.alpha))

    def look(self):
        return 0.5 * self.steady(), 1.5 * self.steady()

    @staticmethod
    def draw(random):
        technology = {"alpha": random.uniform(0.4, 0.7), "delta": random.uniform(0.05, 0.15)}
        return technology | {"resale": random.uniform(0.5, 0.98)}, _horizon(random, 0.25)


@dataclass(frozen=True)
class Tobin(Family):
    """Profit is linear in capital and the cost of investing is quadratic, so q is free of size."""

    profit: float = 0.3
    delta: float = 0.12
    phi: float = 2.0

    text = """
        state = "k"
        consumption = "profit * exp(z) * k - i - phi * i^2 / (2 * unit)"
        utility = "c"
        definitions = { i = "k_next - (1 - delta) * k" }
    """

    def consumption(self, k, k_next, z):
        i = k_next - (1 - self.delta) * k
        return self.profit * np.exp(z) * k - i - self.phi * i**2 / 2

    def look(self):
        q = self.profit / (1 / self.beta - 1 + self.delta)
        steady = (q - 1) / self.phi / self.delta
        return 0.75 * steady, 1.5 * steady  # a smaller firm runs short of cash


@dataclass(frozen=True)
class Inventory(Family):
    """A factory meets random orders at a rising cost, and pays for missing its target stock."""

    cost: float = 1.0
    holding: float = 0.3
    target: float = 1.0

    risk = 0.3
    text = """
        state = "stock"
        consumption = "4 * unit * exp(z) - (cost * made^2 + holding * excess^2) / (2 * unit)"
        utility = "c"
        [definitions]
        made = "stock_next - stock + unit * exp(z)"
        excess = "stock_next - target * unit"
    """

    def consumption(self, stock, stock_next, z):
        made, excess = stock_next - stock + np.exp(z), stock_next - self.target
        return 4 * np.exp(z) - (self.cost * made**2 + self.holding * excess**2) / 2

    def look(self):
        steady = self.target - (1 - self.beta) * self.cost / self.holding
        return 0.5 * steady, 1.5 * steady

    def span(self):
        return 0, 3 * self.target, self.target

    @staticmethod
    def draw(random):
        costs = {"cost": random.uniform(0.3, 1.2), "holding": random.uniform(0.3, 1)}
        return costs | {"target": random.uniform(0.7, 2)}, _horizon(random, 0.3)


@dataclass(frozen=True)
class Artisan(Family):
    """Utility is linear in goods, so one who is short of tools consumes nothing and works more."""

    alpha: float = 0.4
    delta: float = 0.1
    chi: float = 2.0

    text = """
        state = "k"
        consumption = "unit * (hours + exp(z) * (k / unit)^alpha) + (1 - delta) * k - k_next"
        utility = "c - unit * chi * hours^2 / 2"
        controls = { hours = { min = 0 } }
    """

    def unearned(self, k, k_next, z):
        return np.exp(z) * k**self.alpha + (1 - self.delta) * k - k_next

    def consumption(self, k, k_next, z):
        return np.maximum(self.unearned(k, k_next, z) + 1 / self.chi, 0)

    def utility(self, c, k, k_next, z):
        return c - self.chi * (c - self.unearned(k, k_next, z)) ** 2 / 2

    def look(self):
        steady = (self.alpha / (1 / self.beta - 1 + self.delta)) ** (1 / (1 - self.alpha))
        return 0.5 * steady, 1.5 * steady

    @staticmethod
    def draw(random):
        technology = {"alpha": random.uniform(0.3, 0.55), "delta": random.uniform(0.05, 0.15)}
        return technology | {"chi": random.uniform(1, 5)}, _horizon(random, 0.2)


# Growth and health


@dataclass(frozen=True)
class Growth(Family):
    """Capital is costly to change, and may have a floor."""

    alpha: float = 0.33
    delta: float = 0.1
    gamma: float = 1.0
    phi: float = 0.0
    floor: float = 0.0

    text = """
        state = "k"
        consumption = "output + (1 - delta) * k - k_next - phi * (k_next - k)^2 / k"
        utility = "crra(c, gamma)"
        lower_bound = "floor * unit"
        definitions = { output = "unit * exp(z) * (k / unit)^alpha" }
    """

    def consumption(self, k, k_next, z):
        adjustment = self.phi * (k_next - k) ** 2 / k
        return np.exp(z) * k**self.alpha + (1 - self.delta) * k - k_next - adjustment

    def utility(self, c, k, k_next, z):
        return crra(c, self.gamma)

    def lower(self, k, z):
        return self.floor

    def steady(self):
        return (self.alpha / (1 / self.beta - 1 + self.delta)) ** (1 / (1 - self.alpha))

    def look(self):
        """Return the span around the steady state, less what a lasting floor rules out."""
        return max(0.5 * self.steady(), self.floor), 1.5 * self.steady()

    @staticmethod
    def draw(random):
        parameters = {"alpha": random.uniform(0.25, 0.45), "delta": random.uniform(0.05, 0.2)}
        parameters["gamma"], horizon = _curvature(random), _horizon(random, 0.7)
        if horizon and random.random() < 0.5:
            floor = random.uniform(0.3, 0.7) * Growth(**parameters).steady()
            return parameters | {"floor": [0.0] * (horizon - 1) + [floor]}, horizon
        return parameters | {"phi": random.uniform(0.2, 3)}, horizon


@dataclass(frozen=True)
class BigPush(Family):
    """A modern sector pays only at scale, so production is convex and then concave."""

    modern: float = 1.2
    threshold: float = 2.0
    delta: float = 0.2
    gamma: float = 1.0

    risk = 0.06
    text = """
        state = "k"
        consumption = "unit * exp(z) * output + (1 - delta) * k - k_next"
        utility = "crra(c, gamma)"
        [definitions]
        size = "k / unit"
        output = "0.35 * size^0.35 + modern * size^4 / (threshold^4 + size^4)"
    """

    def consumption(self, k, k_next, z):
        output = 0.35 * k**0.35 + self.modern * k**4 / (self.threshold**4 + k**4)
        return np.exp(z) * output + (1 - self.delta) * k - k_next

    def utility(self, c, k, k_next, z):
        return crra(c, self.gamma)

    def look(self):
        return 0.2, 2 * self.threshold  # around both stable steady states

    def span(self):
        return 0, 4 * self.threshold, 0.3

    @staticmethod
    def draw(random):
        technology = {"modern": random.uniform(0.8, 1.3), "threshold": random.uniform(1.8, 2.6)}
        tastes = {"beta": random.uniform(0.86, 0.93), "gamma": random.uniform(0.6, 2)}
        return technology | tastes, _horizon(random, 0.15)


@dataclass(frozen=True)
class Health(Family):
    """Health is enjoyed and raises earnings. It can be bought, but not sold."""

    delta: float = 0.1
    eta: float = 0.2
    theta: float = 0.4

    risk = 0.3
    text = """
        state = "h"
        consumption = "unit * exp(z) * (h / unit)^eta - care"
        utility = "log(c) + theta * log(h_next)"
        lower_bound = "(1 - delta) * h"
        definitions = { care = "h_next - (1 - delta) * h" }
    """

    def consumption(self, h, h_next, z):
        return np.exp(z) * h**self.eta - h_next + (1 - self.delta) * h

    def utility(self, c, h, h_next, z):
        return np.log(c) + self.theta * np.log(h_next)

    def lower(self, h, z):
        return (1 - self.delta) * h

    def look(self):
        cost = 1 - self.beta * (1 - self.delta) + self.theta * self.delta
        steady = ((self.theta + self.beta * self.eta) / cost) ** (1 / (1 - self.eta))
        return 0.5 * steady, 1.5 * steady

    @staticmethod
    def draw(random):
        parameters = {"eta": random.uniform(0.05, 0.3), "theta": random.uniform(0.2, 0.8)}
        delta, horizon = random.uniform(0.05, 0.15), _horizon(random, 0.5)
        if horizon:
            parameters["beta"] = [*np.linspace(0.96, 0.8, horizon - 1).tolist(), 0.0]
            delta = np.linspace(2 * delta, 4 * delta, horizon).tolist()
        return parameters | {"delta": delta}, horizon


# Households and taxes


@dataclass(frozen=True)
class Household(Family):
    """What the savers share: a budget, and assets of a few years' income."""

    r: float = 0.02

    risk = 0.5

    def consumption(self, a, a_next, z):
        return (1 + self.r) * a + np.exp(z) - a_next

    def look(self):
        least = self.lower(0, 0)
        return least, least + 4

    def span(self):
        least = self.lower(0, 0)
        return least, least + 80, 0.5

    @staticmethod
    def impatience(random):
        beta = random.uniform(0.9, 0.97)
        return {"beta": beta, "r": random.uniform(0.1, 0.8) * (1 / beta - 1)}


@dataclass(frozen=True)
class Subsistence(Household):
    """Stone-Geary utility, with a floor on assets."""

    gamma: float = 2.0
    need: float = 0.3
    floor: float = 0.0

    text = """
        state = "a"
        consumption = "(1 + r) * a + unit * exp(z) - a_next"
        utility = "crra(c - need * unit, gamma)"
        lower_bound = "floor * unit"
    """

    def utility(self, c, a, a_next, z):
        return crra(c - self.need, self.gamma)

    def lower(self, a, z):
        return self.floor

    def solvable(self, horizon):
        # Without interest, no wealth makes up for ever for an income below the need.
        return horizon or self.r > 0 or self.need < 1

    @staticmethod
    def draw(random):
        if random.random() < 0.08:
            return {"need": random.uniform(1.7, 3), "r": -random.uniform(0, 0.03)}, None
        parameters = {"need": random.uniform(0.1, 0.5), "gamma": _curvature(random)}
        parameters["floor"] = random.choice([0, random.uniform(0.2, 2)])
        return Household.impatience(random) | parameters, _horizon(random, 0.3)


@dataclass(frozen=True)
class Cara(Household):
    """Absolute risk aversion is constant, and income risk is additive."""

    aversion: float = 2.0

    text = """
        state = "a"
        consumption = "(1 + r) * a + unit * (1 + z) - a_next"
        utility = "-exp(-aversion * c / unit)"
    """

    def consumption(self, a, a_next, z):
        return (1 + self.r) * a + 1 + z - a_next

    def utility(self, c, a, a_next, z):
        return -np.exp(-self.aversion * c)

    @staticmethod
    def draw(random):
        parameters = Household.impatience(random) | {"aversion": random.uniform(0.5, 2.5)}
        return parameters, _horizon(random, 0.3)


@dataclass(frozen=True)
class Quadratic(Household):
    """Marginal utility falls in a straight line, or is constant if `satiety` is 0."""

    satiety: float = 0.2

    text = """
        state = "a"
        consumption = "(1 + r) * a + unit * exp(z) - a_next"
        utility = "c - satiety * c^2 / (2 * unit)"
    """

    def utility(self, c, a, a_next, z):
        return c - self.satiety * c**2 / 2

    def solvable(self, horizon):
        return horizon or self.satiety > 0 or self.beta * (1 + self.r) <= 1

    @staticmethod
    def draw(random):
        parameters, horizon = Household.impatience(random), _horizon(random, 0.5)
        if random.random() < 0.6:
            return parameters | {"satiety": random.uniform(0.05, 0.15)}, horizon
        r = (1 / parameters["beta"] - 1) * random.choice([0.5, 1.5])
        return parameters | {"satiety": 0.0, "r": r}, horizon


@dataclass(frozen=True)
class Bequest(Household):
    """Wealth left at the end of a period gives utility, as a luxury if `shift` is positive."""

    gamma: float = 2.0
    theta: float = 0.2
    shift: float = 0.0

    text = """
        state = "a"
        consumption = "(1 + r) * a + unit * exp(z) - a_next"
        utility = "crra(c, gamma) + theta * crra(a_next + shift * unit, gamma)"
    """

    def utility(self, c, a, a_next, z):
        return crra(c, self.gamma) + self.theta * crra(a_next + self.shift, self.gamma)

    def look(self):
        return 0.5, 6

    def span(self):
        return 0, 60, 0.5

    @staticmethod
    def draw(random):
        parameters = Household.impatience(random) | {"gamma": random.uniform(1, 3)}
        parameters["shift"] = random.choice([0, random.uniform(0.2, 2)])
        if horizon := _horizon(random, 0.6):
            return parameters | {"theta": [0.05] * (horizon - 1) + [random.uniform(1, 8)]}, horizon
        # This weight makes wealth of two to five times consumption a steady state.
        gap = 1 - parameters["beta"] * (1 + parameters["r"])
        return parameters | {"theta": gap * random.uniform(2, 5) ** parameters["gamma"]}, None


@dataclass(frozen=True)
class Overdraft(Household):
    """Debt costs more than savings earn, so the budget has a kink at zero."""

    gamma: float = 2.0
    spread: float = 0.08
    limit: float = 0.7

    kinks = (0.0,)
    text = """
        state = "a"
        consumption = "(1 + r) * a - spread * debt + unit * exp(z) - a_next"
        utility = "crra(c, gamma)"
        lower_bound = "-limit * unit"
        definitions = { debt = "(sqrt(a^2) - a) / 2" }
    """

    def consumption(self, a, a_next, z):
        return super().consumption(a, a_next, z) + self.spread * np.minimum(a, 0)

    def utility(self, c, a, a_next, z):
        return crra(c, self.gamma)

    def lower(self, a, z):
        return -self.limit

    @staticmethod
    def draw(random):
        credit = {"spread": random.uniform(0.02, 0.12), "limit": random.uniform(0.2, 1.5)}
        return Household.impatience(random) | credit | {"gamma": _curvature(random)}, None


@dataclass(frozen=True)
class IncomeTax(Household):
    """Interest and wages are taxed together, at a rising rate if `progressivity` is positive."""

    wage: float = 1.0
    gamma: float = 2.0
    net: float = 0.85
    progressivity: float = 0.18

    text = """
        state = "a"
        consumption = "a + net * unit * (r * a / unit + wage * exp(z))^(1 - progressivity) - a_next"
        utility = "crra(c, gamma)"
    """

    def consumption(self, a, a_next, z):
        income = self.r * a + self.wage * np.exp(z)
        return a + self.net * income ** (1 - self.progressivity) - a_next

    def utility(self, c, a, a_next, z):
        return crra(c, self.gamma)


@dataclass(frozen=True)
class LabourTax(Household):
    """Hours answer to the net wage alone, and utility has a pole at their cost."""

    gamma: float = 2.0
    tax: float = 0.3
    transfer: float = 0.1

    text = """
        state = "a"
        consumption = "(1 + r) * a + unit * ((1 - tax) * exp(z) * hours + transfer) - a_next"
        utility = "crra(c - unit * hours^3 / 3, gamma)"
        controls = { hours = { min = 0, max = 1 } }
    """

    def hours(self, z):
        return np.minimum(np.sqrt((1 - self.tax) * np.exp(z)), 1)

    def consumption(self, a, a_next, z):
        earnings = (1 - self.tax) * np.exp(z) * self.hours(z)
        return (1 + self.r) * a + earnings + self.transfer - a_next

    def utility(self, c, a, a_next, z):
        return crra(c - self.hours(z) ** 3 / 3, self.gamma)


@dataclass
class Case:
    """A model to solve. A parameter may be a list, with a value for each period."""

    family: type[Family]
    parameters: dict = field(default_factory=dict)
    shock: dict = field(default_factory=NO_SHOCK.copy)
    horizon: int | None = None
    unit: float = 1.0

    def spec(self, folder):
        """Return a spec with default settings, having written its model file in `folder`."""
        text = "\n".join(line.strip() for line in self.family.text.splitlines())
        defaults = tomli_w.dumps({"parameters": asdict(self.family()) | {"unit": 1.0}})
        path = folder / f"{self.family.__name__}.toml"
        path.write_text(f'discount = "beta"{text}\n{defaults}', "utf-8")
        return {
            "model": {"file": str(path)} | ({"horizon": self.horizon} if self.horizon else {}),
            "parameters": self.parameters | {"unit": self.unit},
            "shock": self.shock,
        }

    @cached_property
    def ages(self):
        """Return the family at each period's parameters."""
        count = self.horizon or 1
        lists = {name: np.broadcast_to(value, count) for name, value in self.parameters.items()}
        return [self.family(**{name: lists[name][t] for name in lists}) for t in range(count)]

    def states(self):
        """Return the states at which the policy is judged, for a unit of 1."""
        return np.linspace(*self.ages[0].look(), 25)

    def problem(self, arrays=None):
        """Return the problem, with the chain as typed or as a solution's `arrays` have it."""
        if arrays:
            z, transition = arrays["shock"], arrays["transition"]
        else:
            z, transition = self.shock.get("values", [0.0]), self.shock.get("transition", [[1.0]])
        periods = {
            age: Period(age.consumption, age.utility, age.lower, age.beta) for age in self.ages
        }
        by_age = [periods[age] for age in self.ages]
        return Problem(by_age, bool(self.horizon), np.array(z), np.array(transition))

    def reference(self, arrays=None, nodes=1300):
        """Return the brute-force solution."""
        grids = self._grid(nodes, 1), self._grid(int(0.55 * nodes), 1.5)
        return Reference.on(self.problem(arrays), *grids)

    def _grid(self, count, widening):
        low, high, pivot = self.ages[0].span()
        grid = low + (np.geomspace(pivot, widening * (high - low) + pivot, count) - pivot)
        for kink in self.family.kinks:
            # Near a kink the value has many more, where choices lead to it, so cells are cut.
            grid[nearest := abs(grid - kink).argmin()] = kink
            near = grid[max(nearest - count // 40, 0) : nearest + count // 40]
            grid = np.union1d(
                grid, np.interp(np.arange(4 * len(near)) / 4, np.arange(len(near)), near)
            )
        return grid

    def policy(self, solution, t=0):
        """Return the next state and consumption at each shock and judged state, for a unit of 1."""
        index = np.arange(len(solution.arrays["shock"]))[:, None]
        period = {"period": t} if self.horizon else {}
        found = solution.evaluate(self.unit * self.states(), index=index, **period)
        return found["next_state"] / self.unit, found["consumption"] / self.unit

    def largest_gap(self, solution, reference):
        """Return the largest gap from the reference over all periods, and words for where it is."""
        x, z = self.states(), reference.problem.z[:, None]
        worst = (0.0, "")
        for t, age in enumerate(self.ages):
            x_next, c = self.policy(solution, t)
            verdict = reference.compare(x, x_next, t)
            # Given the next state, a wrong control shows in consumption.
            budget = age.consumption(x, x_next, z)
            control = np.nan_to_num(abs(c - budget) / np.maximum(budget, x.max() / 20), nan=np.inf)
            gap = np.where(np.isnan(verdict.error), 0, np.maximum(verdict.gap, control))
            at = np.unravel_index(gap.argmax(), gap.shape)
            place = (
                f"period {t}, shock {at[0]}, state {x[at[1]]:.5g} units: next state "
                f"{x_next[at]:.6g} for {verdict.expected[at]:.6g}, "
                f"and then consumption {c[at]:.6g} for {budget[at]:.6g}"
            )
            worst = max(worst, (float(gap[at]), place))
        return worst
