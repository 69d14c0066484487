"""A spec's shock, described by itself: what `incomefluct discretize` prints."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from incomefluct.arrays import Floats
from incomefluct.planning.economy import Shock, requested_shock
from incomefluct.planning.reading import read_request
from incomefluct.planning.request import Source
from incomefluct.shocks import Chain
from incomefluct.storage.formats import plain


def describe_shock(spec: Source, overrides: Iterable[str]) -> dict[str, Any]:
    """Returns a document of the spec's approximated shock, by period if that varies."""
    request = read_request(spec, overrides)
    with request.named():
        _, shocks, notices = requested_shock(request)
    described = [_described(shock) for shock in shocks]
    warnings = {"warnings": [notice._asdict() for notice in notices]}
    return plain((described[0] if len(shocks) == 1 else {"periods": described}) | warnings)


def _described(shock: Shock) -> dict[str, Any]:
    """Returns the nodes and probabilities of a chain or quadrature rule, and its moments."""
    if isinstance(shock, Chain):
        with np.errstate(over="ignore"):
            levels = np.exp(shock.grid.shocks(shock.grid.nodes))
        arrays = {
            "values": _scalar_if_one(shock.grid.nodes),
            "levels": _scalar_if_one(levels),
            "transition": shock.transition,
            "stationary": shock.stationary,
        }
    else:
        innovations = shock.successors(shock.mean[None])[0] - shock.mean
        arrays = {"innovations": _scalar_if_one(innovations), "weights": shock.weights}
    return arrays | {"shock": shock.summary(), "moments": shock.moments()}


def _scalar_if_one(vectors: Floats) -> Floats:
    """Returns the vectors, as plain numbers if they have only one component."""
    return vectors[:, 0] if vectors.shape[1] == 1 else vectors
