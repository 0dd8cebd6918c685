"""Bounds on the controls."""

from typing import Any

import numpy as np

from newtonpod.arrays import Array
from newtonpod.errors import InputError


def control_bounds(bounds: Any, controls: int, label: str = "bounds") -> tuple[Array, Array]:
    """Lower and upper bounds (controls,) from `[low, high]` or one such pair per control.

    None, for a bound or for all, means no bound.
    """
    if bounds is None:
        return np.full(controls, -np.inf), np.full(controls, np.inf)
    try:
        given = np.array(bounds, dtype=object)
        if given.shape not in ((2,), (controls, 2)):
            raise ValueError
        absent = np.vectorize(lambda bound: bound is None)(given)
        pairs = np.where(absent, [-np.inf, np.inf], given).astype(float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"{label} must be [low, high], or one such pair for each of the {controls} controls"
        ) from None
    low, high = np.broadcast_to(pairs, (controls, 2)).T
    for i in np.flatnonzero(~((low <= high) & (low < np.inf) & (high > -np.inf))):
        raise InputError(
            f"{label} of control {i} are crossed or no numbers: [{low[i]:g}, {high[i]:g}]; "
            "give the lower bound first"
        )
    return low.copy(), high.copy()
