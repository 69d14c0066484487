"""A policy as arrays, and back. Reading one back runs no discretizer and no solver."""

import numpy as np
from msgspec.structs import replace

from incomefluct.arrays import Floats
from incomefluct.core import Domain, Policy
from incomefluct.core.domain import build_domain
from incomefluct.core.policy import SLOPES, VALUE_SLOPES
from incomefluct.models.declaration import declare
from incomefluct.models.model import Model
from incomefluct.shocks.grid import Lattice, ShockGrid
from incomefluct.spec.document import read_spec
from incomefluct.spec.files import parse_toml
from incomefluct.spec.settings import Spec
from incomefluct.storage.run_folder import Arrays, array_to_text

FITTED = "_fitted"  # the array of a policy's own fitted values


def store_setting(model: Model, domain: Domain) -> dict[str, Floats]:
    """Returns the arrays from which, with `FITTED`, a policy can be restored.

    With a horizon, the caller stacks those of the periods along a leading axis.
    """
    grid, space = domain.grid, domain.space
    arrays = {
        "_parameters": np.array(list(model.parameters.values())),
        "_limits": np.array([space.low, space.high, max(model.floor, np.finfo(float).min)]),
        "_nodes": space.nodes,
        "_shock_nodes": grid.nodes,
        "_loadings": grid.loadings,
    }
    if lattice := grid.lattice:
        arrays |= {
            "_lattice_axes": np.concatenate(lattice.axes),
            "_lattice_sizes": np.array([len(axis) for axis in lattice.axes]),
            "_lattice_origin": lattice.origin,
            "_lattice_rotation": lattice.rotation,
            "_lattice_order": lattice.order,
        }
    return arrays


def stored_spec(arrays: Arrays) -> Spec:
    """Returns the completed spec that is stored among a run's arrays."""
    return read_spec(parse_toml(array_to_text(arrays["_spec"])))


def restore_policies(arrays: Arrays) -> list[Policy]:
    """Returns a run's policies: one for each period, or just one if there is no horizon."""
    spec = stored_spec(arrays)
    if spec.model.horizon is None:
        return [_restored(arrays, spec, ())]
    return [_restored(arrays, spec, period) for period in range(spec.model.horizon)]


def _restored(arrays: Arrays, spec: Spec, period: int | tuple[()]) -> Policy:
    """Returns the policy of one period. With no horizon `period` is (), which indexes nothing."""

    def stored(name: str) -> Floats:
        return np.ascontiguousarray(arrays[f"_{name}"][period])

    declaration = declare(array_to_text(arrays["_model"]))
    values = dict(zip(declaration.file.parameters, stored("parameters").tolist(), strict=True))
    low, high, floor = stored("limits").tolist()
    lattice = None
    if "_lattice_axes" in arrays:
        axes = np.split(stored("lattice_axes"), np.cumsum(stored("lattice_sizes"))[:-1])
        frame = (stored(f"lattice_{part}") for part in ("origin", "rotation", "order"))
        lattice = Lattice(tuple(axes), *frame)
    grid = ShockGrid(stored("shock_nodes"), stored("loadings"), lattice)
    model = Model(declaration, values, floor)
    settings = replace(spec.approximation, min=low, max=high)
    domain = build_domain(settings, stored("nodes"), grid, model.structure.homogeneous)
    slopes = {name: stored(name[1:]) for name in (SLOPES, VALUE_SLOPES) if name in arrays}
    return Policy(model, domain, stored("fitted"), arrays=slopes)
