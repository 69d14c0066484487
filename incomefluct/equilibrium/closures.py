"""The markets that `[equilibrium]` can close, each with its prices and its excess supply."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from incomefluct.analysis.distribution import Distribution
from incomefluct.analysis.moments import mean_state
from incomefluct.errors import SpecError, located
from incomefluct.models import expression as language
from incomefluct.models.declaration import check_known
from incomefluct.planning.request import Request
from incomefluct.spec.settings import EquilibriumSettings
from incomefluct.spec.tables import listed

_MOST_ASSETS = 1e100  # stands in for a mean that a Pareto tail makes infinite
_ROUNDING = 1e-10  # relative: two formulas for labour that differ by less are the same


class Closure(ABC):
    """A market for the households' assets, which an interest rate above `lowest_rate` clears."""

    settings: EquilibriumSettings  # completed
    lowest_rate: float

    @abstractmethod
    def prices(self, r: float) -> dict[str, float]:
        """Returns the prices at this interest rate, named as the model's parameters are."""

    @abstractmethod
    def market(self, distribution: Distribution) -> dict[str, float]:
        """Returns the aggregates. `residual` is the excess supply of assets, free of units."""

    def aggregates(self, distribution: Distribution) -> dict[str, float]:
        """Returns the prices behind this distribution, with the market's aggregates."""
        return self.prices(distribution.policy.model.parameters["r"]) | self.market(distribution)


@dataclass
class Aiyagari(Closure):
    """Firms make K^α L^(1-α), and pay capital and labour their marginal products."""

    alpha: float = 0.36
    delta: float = 0.08
    labour: str | None = None

    def __post_init__(self) -> None:
        self.settings = EquilibriumSettings("aiyagari", self.alpha, self.delta, labour=self.labour)
        self.lowest_rate = -self.delta

    def prices(self, r: float) -> dict[str, float]:
        """Returns the interest rate, and the wage that firms pay at it."""
        return {"r": r, "wage": (1 - self.alpha) * self._capital_per_worker(r) ** self.alpha}

    def market(self, distribution: Distribution) -> dict[str, float]:
        """Returns the aggregates. `residual` is assets over the firms' capital, less 1."""
        assets = min(mean_state(distribution), _MOST_ASSETS)
        labour = _labour(distribution, self.labour)
        capital = labour * self._capital_per_worker(distribution.policy.model.parameters["r"])
        output = capital**self.alpha * labour ** (1 - self.alpha)
        return {
            "capital": capital,
            "labour": labour,
            "output": output,
            "saving_rate": self.delta * capital / output,
            "assets": assets,
            "residual": assets / capital - 1,
        }

    def _capital_per_worker(self, r: float) -> float:
        return (self.alpha / (r + self.delta)) ** (1 / (1 - self.alpha))


@dataclass
class Huggett(Closure):
    """Households lend to each other, in a bond whose net supply is given."""

    supply: float = 0.0

    def __post_init__(self) -> None:
        self.settings = EquilibriumSettings("huggett", supply=self.supply)
        self.lowest_rate = -1.0

    def prices(self, r: float) -> dict[str, float]:
        """Returns the interest rate, which is the only price."""
        return {"r": r}

    def market(self, distribution: Distribution) -> dict[str, float]:
        """Returns the aggregates. `residual` is assets less the supply, over mean consumption."""
        policy, assets = distribution.policy, min(mean_state(distribution), _MOST_ASSETS)
        consumption = distribution.mean(policy.outcomes["consumption"])
        r, residual = policy.model.parameters["r"], (assets - self.supply) / consumption
        return {"bond_price": 1 / (1 + r), "assets": assets, "residual": residual}


def requested_closure(request: Request) -> Closure | None:
    """Returns the spec's closure, or None if it has none. Raises if it does not fit the model."""
    keys = request.spec.equilibrium.given()
    if not keys:
        return None
    if "closure" not in keys:
        raise SpecError("equilibrium.closure: is missing. Give `aiyagari` or `huggett`.")
    name = keys.pop("closure")
    kind = {"aiyagari": Aiyagari, "huggett": Huggett}[name]
    if foreign := sorted(keys.keys() - kind.__annotations__.keys()):
        raise SpecError(f"equilibrium.{foreign[0]}: is no part of `{name}`. Remove it.")
    closure: Closure = kind(**keys)
    if not (needed := closure.prices(1.0).keys()) <= request.declaration.file.parameters.keys():
        raise SpecError(
            f"equilibrium.closure: `{name}` sets the parameters {listed(needed)}, so it needs a "
            "household model that has them, such as `income_fluctuation`."
        )
    if request.spec.model.horizon:
        raise SpecError("equilibrium.closure: needs an infinite horizon. Remove model.horizon.")
    return closure


def _labour(distribution: Distribution, formula: str | None) -> float:
    """Returns mean labour, in efficiency units.

    Unless a formula states it, the budget must pay the wage on exp(z), or on that times hours.
    """
    policy = distribution.policy
    model, x, z = policy.model, policy.nodes, policy.shocks
    declaration = model.declaration
    some = slice(None) if declaration.controls or formula else slice(-2, None)  # for speed
    period = model.period(x[some], policy.desired[:, some], z)
    if formula:
        with located("equilibrium.labour"):
            expression = language.substitute(language.parse(formula), declaration.definitions)
            names = ["c", *declaration.variables, *declaration.file.shocks, *model.parameters]
            check_known(expression, names)
        return distribution.mean(model.value_of(expression, x, z, model.choices(period)))
    paid = model.budget_slope("wage", x[some], z, model.choices(period))
    levels = [np.exp(z.sum(axis=-1)), *np.exp(np.moveaxis(z, -1, 0))]
    for labour in (level * hours for level in levels for hours in (1.0, *period.controls)):
        if np.allclose(paid, labour, rtol=_ROUNDING, atol=0):
            return distribution.mean(labour)
    raise SpecError(
        "equilibrium.labour: the budget does not pay the wage on exp(z) alone, as under a tax, so "
        'labour cannot be read from it. State it, as in labour = "exp(z)".'
    )
