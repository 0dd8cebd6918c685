"""The times for which each mode is on and off, and what a bound on η demands of them.

There are 2 × modes *clocks*: first the time for which each mode has been on, then that for which
it has been off. At any time a clock either stands or advances with t. A rounding has η ≤ bound if
and only if each clock stays within the bound of the same integral of the relaxed activations.
"""

from typing import Literal

import numpy as np

from newtonpod.arrays import Array, Indices
from newtonpod.switching.admissible import SwitchingLimits


class Clocks:
    """The clocks of (K, modes) relaxed activations.

    Attributes:
        times: (K + 1,) counted from the first.
        wanted: (clocks, K + 1) the relaxed clocks, none of which ever falls.
        tick: the shortest step.
        round_off: what a comparison of clocks must allow for.
    """

    def __init__(self, limits: SwitchingLimits, relaxed: Array) -> None:
        self.limits = limits
        self.times = limits.times - limits.times[0]
        steps = np.diff(self.times)
        rates = np.vstack([relaxed.T, 1 - relaxed.T])
        self.wanted = np.cumsum(np.insert(steps * rates, 0, 0, axis=1), axis=1)
        self.round_off = np.finfo(float).eps * len(self.times) * self.times[-1]
        self.tick = steps.min()
        # A rounding's clocks are whole numbers of ticks, give or take this.
        whole_steps = self.tick * np.rint(steps / self.tick)
        self._jitter = np.abs(steps - whole_steps).sum() + self.round_off

    def rounded_up(self, values: Array) -> Array:
        """Lower bounds on clocks, raised to what a sum of steps can be."""
        ticks = np.ceil((values - self._jitter) / self.tick)
        return np.maximum(values, ticks * self.tick - self._jitter)

    def rounded_down(self, values: Array) -> Array:
        """Upper bounds on clocks, lowered to what a sum of steps can be."""
        return -self.rounded_up(-values)

    def reaching(self, values: Array, side: Literal["left", "right"] = "left") -> Indices:
        """The first grid points at which the relaxed clocks reach, or pass, (clocks, …) values."""
        rows = zip(self.wanted, values, strict=True)
        return np.array([wanted.searchsorted(value, side) for wanted, value in rows])

    def needed(self, bound: float) -> Array:
        """(clocks, n) the least value at which a clock may stand, by its mode's switches left.

        This takes each mode alone. With no switch left, its standing clock must last to the
        horizon. Otherwise it must last until the mode's other clock can have what that one needs
        with one switch less. The last column is zero, and holds for any more switches.
        """
        switches = self.limits.max_switches
        reach = bound + self.round_off
        most = min(switches[np.isfinite(switches)].max(initial=0), self.limits.intervals)
        clocks = np.arange(len(self.wanted))
        needed = [self.rounded_up(self.wanted[:, -1] - reach)]
        while len(needed) <= most and needed[-1].max() > 0:
            reached = self.reaching(needed[-1] - reach).clip(max=self.limits.intervals)
            lasts_until = np.roll(reached, self.limits.modes)
            needed.append(self.rounded_up(self.wanted[clocks, lasts_until] - reach))
        return np.column_stack([*needed, np.zeros(len(clocks))])
