"""The full-order states under a control, from a reduced model's, in one sweep on the mesh."""

import numpy as np

from newtonpod.arrays import Array
from newtonpod.model.full import FullModel

ACCURACY = 0.1  # of the distance that is measured
FIRST_GUESS = 1e-4  # of that distance, as a share of the range over which the states move
MARGIN = 10  # below the expected distance; a finer sweep costs less than a second one
ROUND_OFF = 1e-11  # of the states


def swept(
    fom: FullModel,
    control: Array,
    states: Array,
    expected: Array | None = None,
    amplification: float = 1.0,
) -> Array:
    """(steps + 1, unknowns) accurate to a tenth of their distance from the given nodal `states`.

    Each step starts from those, plus the error of the steps before, so one or two corrections do.
    `expected` (fields,) is about the distance. If it turns out far smaller, the sweep is repeated.
    `amplification` is how much the equation can enlarge an error.
    """
    levels = field_peaks(fom, states)
    if expected is None:
        expected = FIRST_GUESS * field_peaks(fom, states - states[0])
    else:
        expected = expected / MARGIN
    exact = states
    while True:
        # Newton's method takes each field against its level, in the units of the largest.
        shares = np.divide(expected, levels, out=np.full(fom.blocks, np.inf), where=levels > 0)
        share = max(min(np.min(shares, where=shares > 0, initial=1.0), 1.0), ROUND_OFF)
        tolerance = ACCURACY * share * levels.max() / max(amplification / 3, 1)
        exact = fom.advance(control, fom.horizon, exact, tolerance).states
        found = np.maximum(field_peaks(fom, exact - states), ROUND_OFF * levels)
        if (found >= 3 * ACCURACY * share * levels).all():
            return exact
        expected = found / 3


def field_peaks(fom: FullModel, values: Array) -> Array:
    """(fields,) the largest magnitudes of nodal values (n, unknowns)."""
    largest = np.maximum(np.abs(values.max(axis=0)), np.abs(values.min(axis=0)))
    return largest.reshape(fom.blocks, -1).max(axis=1)
