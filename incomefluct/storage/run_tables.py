"""The columns of a run's CSV files."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Columns = dict[str, NDArray[Any]]


def policy_columns(arrays: Mapping[str, NDArray[Any]], outcomes: Sequence[str]) -> Columns:
    """Returns the columns of `policy.csv`: each outcome at every state and shock node."""
    places = _place_columns(arrays["state"], arrays["_shock_nodes"])
    return places | {name: arrays[name] for name in outcomes}


def error_columns(arrays: Mapping[str, NDArray[Any]]) -> Columns:
    """Returns the columns of `euler_errors.csv`. The error is NaN where the bound binds."""
    constrained = arrays["_test_constrained"]
    return _place_columns(arrays["_test_state"], arrays["_test_shock"]) | {
        "error": np.where(constrained, np.nan, arrays["_test_error"]),
        "constrained": constrained.astype(int),
        "outside": arrays["_test_outside"].astype(int),
    }


def shock_columns(shocks: NDArray[Any]) -> Columns:
    """Returns a column for each component of the shocks, which lie along the last axis."""
    count = shocks.shape[-1]
    return {"shock" if count == 1 else f"shock[{i}]": shocks[..., i] for i in range(count)}


def _place_columns(states: NDArray[Any], shocks: NDArray[Any]) -> Columns:
    """Returns the period (if any), state and shock, to broadcast to (periods, shocks, states)."""
    *periods, m, _ = shocks.shape
    columns = {"period": np.arange(periods[0])[:, None, None]} if periods else {}
    columns |= {"state": states[..., None, :], "shock_index": np.arange(m)[:, None]}
    return columns | shock_columns(shocks[..., None, :])
