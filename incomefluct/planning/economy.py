"""The economics of a request, before any choice of method: model, shock and steady state."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from msgspec.structs import replace

from incomefluct.arrays import Floats
from incomefluct.core import Domain
from incomefluct.core.domain import build_domain
from incomefluct.errors import SpecError
from incomefluct.models import parameters
from incomefluct.models.ageing import ageing
from incomefluct.models.declaration import Declaration
from incomefluct.models.model import Model
from incomefluct.models.solvency import least_sustainable, solvent
from incomefluct.models.steady_state import (
    Bracket,
    SteadyState,
    bracket_steady_states,
    steady_state,
)
from incomefluct.notices import Notice
from incomefluct.numerics.broadcasting import once_each
from incomefluct.planning.methods import Traits
from incomefluct.planning.request import Request
from incomefluct.planning.shock_grid import shock_grid
from incomefluct.shocks import Chain, Continuous, build_shock
from incomefluct.shocks.ageing import ageing_chains, varies_with_age
from incomefluct.shocks.grid import ShockGrid
from incomefluct.spec.settings import ApproximationSettings, Spec
from incomefluct.spec.shock import ShockSettings, complete_shock, ignored_keys
from incomefluct.spec.tables import Faults, ignored

Shock = Chain | Continuous
_DECIMALS = 14  # of a mean shock, so that a zero is exactly zero


@dataclass(frozen=True)
class Economy:
    """A model and its shock.

    With a horizon, `model` and `shock` are typical ones, from which to choose defaults.
    """

    spec: Spec  # with [parameters] and [shock] completed
    models: tuple[Model, ...]  # one, or one for each period
    shocks: tuple[Shock, ...]  # one, or one for each period if the chain varies with age
    notices: tuple[Notice, ...]

    def revised(self, **tables: Any) -> "Economy":
        """Returns the economy with these tables of its spec replaced, each completed already."""
        spec = replace(self.spec, **tables)
        if tables.keys().isdisjoint({"parameters", "shock"}):
            return Economy(spec, self.models, self.shocks, self.notices)
        shocks = self.shocks_under(spec.shock) if "shock" in tables else self.shocks
        notices = [] if "parameters" in tables else [*self.notices]
        return economy_of(spec, self.model.declaration, shocks, notices)

    def shocks_under(self, settings: ShockSettings) -> tuple[Shock, ...]:
        """Returns the shock, or one for each period, that another `[shock]` table would give."""
        count = len(self.model.declaration.file.shocks)
        return completed_shocks(settings, count, self.spec.model.horizon)

    def is_default(self, key: str) -> bool:
        """Returns whether neither the spec nor the model file fixes this key of the grid."""
        return {key, "points"}.isdisjoint(_grid_keys(self.spec, self.model.declaration))

    @cached_property
    def model(self) -> Model:
        """Returns the model; with a horizon, the one with each parameter at its mean over life."""
        first, *rest = self.models
        if all(model is first for model in rest):
            return first
        means = np.mean([list(model.parameters.values()) for model in self.models], axis=0)
        return Model(first.declaration, dict(zip(first.parameters, means.tolist(), strict=True)))

    @cached_property
    def shock(self) -> Shock:
        """Returns the shock; if it varies with age, the widest."""
        if len(self.shocks) == 1:
            return self.shocks[0]
        return max(self.shocks, key=lambda chain: np.ptp(_reached(chain, {})))

    @cached_property
    def grid(self) -> ShockGrid:
        """Returns a chain's own nodes; for a continuous shock, those that the policy will cover."""
        return shock_grid(self.shock, _grid_keys(self.spec, self.model.declaration))

    @property
    def shock_values(self) -> Floats:
        """Returns the values (m, s) of the model's shocks at the grid's nodes."""
        return self.grid.shocks(self.grid.nodes)

    @cached_property
    def life(self) -> tuple[list[Model], list[float]]:
        """Returns each period's model, made to end with no debt, and its least viable state."""
        keys = _grid_keys(self.spec, self.model.declaration)
        reached = [_reached(shock, keys) for shock in self.shocks]
        return solvent(self.models, reached * (len(self.models) // len(reached)))

    @cached_property
    def steady_state(self) -> SteadyState | None:
        """Returns the deterministic steady state, or None.

        A life has none if it can be lived at the bound: it starts there, as a household's does.
        """
        z = self.likely_shocks[0]
        if self.spec.model.horizon:
            x = max(self.model.lowest_state(z), 0.0)
            if np.any(self.model.period(x, x, z).consumption > 0):
                return None
        return steady_state(self.model, self.mean_shock, self.steady_state_brackets)

    @cached_property
    def steady_state_brackets(self) -> list[Bracket]:
        """Returns a bracket around every steady state, the unstable ones too."""
        return bracket_steady_states(self.model, self.mean_shock)

    @cached_property
    def least_viable(self) -> float:
        """Returns the least state from which some feasible choice always remains."""
        if self.traits.infinite:
            return least_sustainable(self.model, self.shock_values)
        models, z = self.life[0], self.shock_values
        if not self.model.structure.bound_moves:  # then all periods are taken at once
            lowest = ageing(models).lower(0.0, z[:, None]).min(axis=-2)
            return float(np.where(np.isfinite(lowest), lowest, 0.0).min())
        return min(once_each(lambda model: model.lowest_state(z), models))

    @cached_property
    def traits(self) -> Traits:
        """Returns the properties of the problem that decide which methods and classes fit."""
        return Traits(
            cash_on_hand=self.model.structure.cash_on_hand,
            homogeneous=self.model.structure.homogeneous,
            steady_state=self.steady_state is not None,
            chain=isinstance(self.shock, Chain),
            process=self.shock.process is not None,
            infinite=self.spec.model.horizon is None,
            bounded=not self.model.structure.homogeneous or not self.is_default("max"),
            several_steady_states=not self.model.structure.proves_concavity
            and any(not bracket.attracts for bracket in self.steady_state_brackets),
        )

    @cached_property
    def pilot_domain(self) -> Domain:
        """Returns enough of a domain to take expectations, before the range is known."""
        counts = None if isinstance(self.shock, Chain) else 2
        settings = ApproximationSettings(class_="linear", shock_nodes=counts)
        return build_domain(settings, np.array([0.0, 1.0]), self.grid)

    @cached_property
    def likely_shocks(self) -> tuple[Floats, Floats]:
        """Returns values (k, s) of the model's shocks, with their long-run probabilities."""
        if isinstance(self.shock, Chain):
            seen = self.shock.stationary > 0
            return self.grid.shocks(self.grid.nodes[seen]), self.shock.stationary[seen]
        loadings = self.shock.loadings
        variances, axes = np.linalg.eigh(loadings @ self.shock.covariance @ loadings.T)
        spread = (axes * np.sqrt(len(axes) * np.maximum(variances, 0))).T
        points = loadings @ self.shock.mean + np.concatenate([spread, -spread])
        return points, np.full(len(points), 1 / len(points))

    @cached_property
    def mean_shock(self) -> Floats:
        """Returns the mean of z; or, where z can be -inf, the log of the mean level."""
        z, weights = self.likely_shocks
        mean = weights @ z
        with np.errstate(all="ignore"):
            return np.where(np.isfinite(mean), mean.round(_DECIMALS), np.log(weights @ np.exp(z)))


def build_economy(request: Request) -> Economy:
    """Returns the request's economy. It needs no compiler, so bad input is refused at once."""
    spec, declaration, faults = request.spec, request.declaration, Faults()
    with faults.gathering():
        values = parameters.complete_parameters(declaration, spec.parameters, spec.model.horizon)
    with faults.gathering():
        settings, shocks, notices = requested_shock(request)
    faults.raise_any()
    spec = replace(spec, parameters=values, shock=settings)
    return economy_of(spec, declaration, shocks, notices)


def economy_of(
    spec: Spec, declaration: Declaration, shocks: tuple[Shock, ...], notices: list[Notice]
) -> Economy:
    """Returns the economy of a spec whose parameters and shock are completed."""
    horizon, keys = spec.model.horizon, _grid_keys(spec, declaration)
    reached = [_reached(shock, keys) for shock in shocks]
    varies = len(shocks) > 1 or any(isinstance(value, list) for value in spec.parameters.values())
    models, notices, finite = list[Model](), list(notices), bool(horizon)
    for period in range(horizon if horizon and varies else 1):
        z, given = reached[period % len(reached)], parameters.in_period(spec.parameters, period)
        values = parameters.parameter_values(declaration, given, z, finite)
        notices += parameters.check_conditions(declaration, values, z, finite, is_first=not period)
        models.append(Model(declaration, values))
    models *= (horizon or 1) // len(models)
    return Economy(spec, tuple(models), shocks, tuple(dict.fromkeys(notices)))


def requested_shock(request: Request) -> tuple[ShockSettings, tuple[Shock, ...], list[Notice]]:
    """Returns the completed `[shock]` table, the shocks that it gives, and their warnings."""
    given, file, horizon = request.spec.shock, request.declaration.file, request.spec.model.horizon
    # A chain's CSV file lies beside whichever file names it.
    home = request.folder if given.transition is not None else request.model_path.parent
    settings = complete_shock(given, file.shock, home)
    shocks = completed_shocks(settings, len(file.shocks), horizon)
    unused = [ignored(f"shock.{key}", "this shock") for key in ignored_keys(given, settings)]
    return settings, shocks, [*unused, *shocks[0].notices]


def completed_shocks(settings: ShockSettings, count: int, horizon: int | None) -> tuple[Shock, ...]:
    """Returns the shock of a completed table, or one for each period if it varies with age."""
    if horizon and varies_with_age(settings):
        return tuple(ageing_chains(settings, count, horizon))
    if isinstance(settings.sigma, list):
        raise SpecError("shock.sigma: a list gives a value for each period. Set model.horizon.")
    return (build_shock(settings, count),)


def _grid_keys(spec: Spec, declaration: Declaration) -> dict[str, object]:
    """Returns the keys of `[approximation]` that the spec, or else the model file, gives."""
    return declaration.file.approximation.given() | spec.approximation.given()


def _reached(shock: Shock, keys: dict[str, object]) -> Floats:
    """Returns every value (k, s) of the shocks at which a solver will evaluate the model."""
    grid = shock_grid(shock, keys)
    if isinstance(shock, Chain):
        return grid.shocks(grid.nodes)
    return grid.shocks(np.concatenate([grid.nodes, *shock.successors(grid.nodes)]))
