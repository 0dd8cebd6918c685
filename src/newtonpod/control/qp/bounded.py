"""The control's step under bounds alone, by a primal-dual active-set method.

On a `Condensed` problem each guess costs little, and linearly in the steps.
"""

from typing import NamedTuple

import numpy as np

from newtonpod.arrays import Array
from newtonpod.control.qp.time_invariant import STRIDE, Condensed
from newtonpod.errors import ConvergenceError

GUESSES = 200
MARGIN = 3  # steps; guesses would lengthen an active stretch by one at a time


class BoundedMinimum(NamedTuple):
    """The minimiser, the gradient there, and where it meets each bound. All are flat."""

    change: Array
    slope: Array
    below: Array
    above: Array


def bounded_minimum(
    condensed: Condensed, gradient: Array, low: Array, high: Array, near: BoundedMinimum | None
) -> BoundedMinimum:
    """Between bounds (steps, controls), from the active set of a `near` problem.

    It raises ConvergenceError if the guesses go in a circle.
    """
    below, above = near[2:] if near else _first_guess(condensed, gradient, low, high)
    controls = gradient.shape[1]
    gradient = gradient.ravel()
    low = low.ravel()
    high = high.ravel()
    seen = set[bytes]()
    for guess in range(GUESSES):
        key = below.tobytes() + above.tobytes()
        if key in seen:
            break
        seen.add(key)
        given = np.where(below, low, np.where(above, high, 0.0))
        change, slope = condensed.minimum(gradient, below | above, given)
        under, over = change < low, change > high
        below = under | below & (slope >= 0)
        above = over | above & (slope <= 0)
        if key == below.tobytes() + above.tobytes():
            return BoundedMinimum(change, slope, below, above)
        if guess == 1 and not near:
            below |= _widened(under, controls) & ~above & (low > -np.inf)
            above |= _widened(over, controls) & ~below & (high < np.inf)
            seen.clear()
    raise ConvergenceError("the active set was not found")


def _widened(places: Array, controls: int) -> Array:
    """Flat places, and those of the same control up to MARGIN steps before and after."""
    window = np.zeros(2 * MARGIN * controls + 1, dtype=bool)
    window[::controls] = True
    return np.convolve(places, window)[MARGIN * controls : -MARGIN * controls]


def _first_guess(
    condensed: Condensed, gradient: Array, low: Array, high: Array
) -> tuple[Array, Array]:
    """A guess moves the end of an active stretch by a few steps, so a coarser problem starts."""
    if condensed.coarser is None:
        return (np.zeros(gradient.size, dtype=bool),) * 2
    steps, controls = gradient.shape
    spare = steps % STRIDE
    sums, *means = (
        a[spare:].reshape(-1, STRIDE, controls).sum(axis=1) for a in (gradient, low, high)
    )
    coarse = bounded_minimum(condensed.coarser, sums, means[0] / STRIDE, means[1] / STRIDE, None)
    groups = np.maximum(np.arange(steps) - spare, 0) // STRIDE
    below, above = (side.reshape(-1, controls)[groups].ravel() for side in coarse[2:])
    return below & (low > -np.inf).ravel(), above & (high < np.inf).ravel()
