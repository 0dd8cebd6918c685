"""The deviations from which each mode, taken alone, can reach the end within a bound on η.

Forgetting that the modes exclude each other leaves one problem per mode, in one dimension. Its
solvable states are a union of ranges, found backwards in time. A partial rounding outside them
has no completion.
"""

from collections.abc import Callable

import numpy as np

from newtonpod.arrays import Array, Indices
from newtonpod.switching.admissible import SwitchingLimits

# Each of these can only widen the corridor, so none costs exactness.
PLENTY = 24  # this many switches left count as unlimited
RANGES = 2_000  # past this many ranges at one time, the narrowest gaps are closed
MARGIN = 1e-9  # for round-off, relative to the bound

# Deviations divided by the bound lie in [−1, 1]. Centring state s at PITCH × s lays the ranges of
# all states on one axis, where a single sort merges them and a single search looks them up.
PITCH = 4.0


class Corridor:
    """Ranges of deviation for each time and state (mode, switches left, off or on).

    A mode that is on has served its dwell time.

    Args:
        limits: the grid and the limits.
        wanted: (K + 1, modes) integrals of the relaxed activations.
        bound: the largest deviation allowed.
        charge: is told how many ranges each time adds, and may raise to stop the work.
    """

    def __init__(
        self, limits: SwitchingLimits, wanted: Array, bound: float, charge: Callable[[int], None]
    ) -> None:
        self._bound = bound
        mode, left, on = np.indices((limits.modes, PLENTY + 1, 2)).reshape(3, -1)
        most = np.minimum(limits.max_switches, PLENTY)[mode]
        exists = np.where(np.isinf(limits.max_switches[mode]), left == PLENTY, left <= most)
        # The state before a switch has one more left, and unlimited stays unlimited.
        state = np.arange(len(mode))
        flipped = state ^ 1
        before = [np.where(left < most, flipped + 2, -1), np.where(left == PLENTY, flipped, -1)]

        last = state[exists]
        self._ranges = {limits.intervals: (last, PITCH * last - 1, PITCH * last + 1)}
        for k in reversed(range(limits.intervals)):
            pieces = []
            for end in {k + 1, *limits.release[k].tolist()}:
                later, low, high = self._ranges[end]
                span = limits.times[end] - limits.times[k]
                drift = ((wanted[end] - wanted[k])[mode] - span * on) / bound
                # Switching on jumps over the dwell time; every other move takes one interval.
                switch_ends = np.where(on, limits.release[k, mode], k + 1)
                origins = [np.where(switch_ends == end, origin, -1) for origin in before]
                earlier = np.array([*origins, state] if end == k + 1 else origins)[:, later]
                shift = PITCH * later + drift[later]
                low, high = np.maximum(low - shift, -1), np.minimum(high - shift, 1)
                move, kept = np.nonzero((earlier >= 0) & (low <= high + MARGIN))
                pieces.append((earlier[move, kept], low[kept], high[kept]))
            self._ranges[k] = _merged(*map(np.concatenate, zip(*pieces, strict=True)))
            charge(len(self._ranges[k][0]))

    def contains(self, k: int, mode: int, deviation: Array, left: Indices, on: Array) -> Array:
        """(labels,) whether a mode can go on from time k, given three (labels,) arrays.

        The deviations must be within the bound.
        """
        _, low, high = self._ranges[k]
        if len(low) == 0:
            return np.zeros(len(deviation), dtype=bool)
        state = 2 * (np.minimum(left, PLENTY) + mode * (PLENTY + 1)) + on
        place = PITCH * state + deviation / self._bound
        nearest = low.searchsorted(place + MARGIN, side="right") - 1
        return (nearest >= 0) & (place <= high[nearest] + MARGIN)


def _merged(states: Indices, low: Array, high: Array) -> tuple[Indices, Array, Array]:
    """The union of ranges in [−1, 1], as sorted, disjoint ranges on the common axis."""
    if len(states) == 0:
        return states, low, high
    low, high = low + PITCH * states, high + PITCH * states
    order = low.argsort(kind="stable")
    states, low, high = states[order], low[order], np.maximum.accumulate(high[order])
    gaps = low[1:] - high[:-1]
    narrow = MARGIN
    if len(gaps) > RANGES:
        # Gaps between states are at least 2 wide and must stay.
        narrow = min(max(np.partition(gaps, -RANGES)[-RANGES], MARGIN), 1.9)
    edges = np.concatenate([[True], gaps > narrow, [True]])
    return states[edges[:-1]], low[edges[:-1]], high[edges[1:]]
