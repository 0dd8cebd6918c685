"""Put a signal that is given at any times on the steps of the time grid."""

import numpy as np

from newtonpod.arrays import Array
from newtonpod.formats.logs.series import Series

ROUNDING = 0.01  # times within this share of a step count as the same, since files round them
ROWS = 1_000_000  # that are averaged at a time


def one_per_step(given: Array, times: Array) -> bool:
    """Whether the times are the steps' starts or midpoints."""
    step = np.diff(times)
    return len(given) == len(step) and any(
        (np.abs(given - times[:-1] - share * step) <= ROUNDING * step).all() for share in (0, 0.5)
    )


def resample(series: Series, times: Array) -> Array:
    """(steps, controls) from a series whose times never fall."""
    given = series.times.values
    values = series.values
    if one_per_step(given, times):
        return np.array(values)
    middle = (times[:-1] + times[1:]) / 2
    slack = 1e-9 * (times[-1] - times[0])
    late, early = given[0] > middle[0] + slack, given[-1] < middle[-1] - slack
    if late or early:
        unit = f", which is {series.times.unit} here," if series.times.unit else ""
        raise series.error(
            0 if late else -1,
            f"the times run from {given[0]:.12g} to {given[-1]:.12g}, but must cover the "
            f"intervals' midpoints, {middle[0]:g} to {middle[-1]:g}; times are neither shifted "
            f"nor scaled, so check their origin and their unit{unit} against the problem's",
        )
    step = np.diff(times)
    edges = times - ROUNDING * np.append(step, step[-1])
    if np.diff(np.searchsorted(given, edges)).max() > 1:
        return _means(given, values, times, middle)
    return _interpolated(middle, given, values)


def _interpolated(at: Array, given: Array, values: Array) -> Array:
    return np.column_stack([np.interp(at, given, column) for column in values.T])


def _means(given: Array, values: Array, times: Array, middle: Array) -> Array:
    """Of the linear interpolant, over as much of each step as the rows cover."""
    edges = times.clip(given[0], given[-1])
    # Summing departures from the value at the midpoint keeps a constant exact.
    centres = _interpolated(middle, given, values)
    means = centres.copy()
    for first in range(0, len(given) - 1, ROWS):
        rows = slice(first, first + ROWS + 1)
        knots = np.union1d(edges, given[rows])
        low, high = max(edges[0], given[rows][0]), min(edges[-1], given[rows][-1])
        knots = knots[(knots >= low) & (knots <= high)]
        step = np.searchsorted(edges, knots[:-1], side="right") - 1
        shares = np.diff(knots) / np.diff(edges)[step]
        pieces = _interpolated((knots[:-1] + knots[1:]) / 2, given[rows], values[rows])
        np.add.at(means, step, shares[:, None] * (pieces - centres[step]))
    return means
