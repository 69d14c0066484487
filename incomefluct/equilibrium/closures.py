"""The markets that `[equilibrium]` can close: the prices at an interest rate, and the excess."""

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


class Closure(ABC):
    settings: EquilibriumSettings  # completed
    lowest_rate: float

    @abstractmethod
    def prices(self, r: float) -> dict[str, float]:
        """Values for the model's parameters of the same names."""

    @abstractmethod
    def market(self, distribution: Distribution) -> dict[str, float]:
        """The aggregates. `residual` is households' assets less their use, free of units."""

    def aggregates(self, distribution: Distribution) -> dict[str, float]:
        """Returns the prices that these people face, with the market's aggregates."""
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
        return {"r": r, "wage": (1 - self.alpha) * self._capital_per_worker(r) ** self.alpha}

    def market(self, distribution: Distribution) -> dict[str, float]:
        assets, labour = _assets(distribution), _labour(distribution, self.labour)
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
        return {"r": r}

    def market(self, distribution: Distribution) -> dict[str, float]:
        policy, assets = distribution.policy, _assets(distribution)
        consumption = distribution.mean(policy.outcomes_at_nodes()["consumption"])
        return {
            "bond_price": 1 / (1 + policy.model.parameters["r"]),
            "assets": assets,
            "residual": (assets - self.supply) / consumption,
        }


def requested_closure(request: Request) -> Closure | None:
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


def _assets(distribution: Distribution) -> float:
    return min(mean_state(distribution), 1e100)  # a Pareto tail can make it infinite


def _labour(distribution: Distribution, formula: str | None) -> float:
    """In efficiency units. Unless it is stated, the wage must be paid on exp(z) or on hours too."""
    policy = distribution.policy
    model, x, z = policy.model, policy.domain.space.nodes, policy.domain.shocks
    declaration = model.declaration
    some = slice(None) if declaration.controls or formula else slice(-2, None)  # for speed
    period = model.period(x[some], policy.desired[:, some], z)
    if formula:
        with located("equilibrium.labour"):
            expression = language.substitute(language.parse(formula), declaration.definitions)
            check_known(
                expression,
                ["c", *declaration.variables, *declaration.file.shocks, *model.parameters],
            )
        return distribution.mean(model.value_of(expression, x, z, model.choices(period)))
    paid = model.budget_slope("wage", x[some], z, period)
    levels = [np.exp(z.sum(axis=-1)), *np.exp(np.moveaxis(z, -1, 0))]
    for labour in (level * hours for level in levels for hours in (1.0, *period.controls)):
        if np.allclose(paid, labour, rtol=1e-10, atol=0):
            return distribution.mean(labour)
    raise SpecError(
        "equilibrium.labour: the budget does not pay the wage on exp(z) alone, as under a tax, so "
        'labour cannot be read from it. State it, as in labour = "exp(z)".'
    )
