"""What is known of the least η, while it is searched for."""

import numpy as np

from newtonpod.arrays import Array, Indices

GAP = 1e-7  # "optimal" means that no sequence has an η smaller by this fraction
NARROW = 0.9  # from this ratio of its ends on, the best sequence may well be the optimum


def largest_deviation(times: Array, relaxed: Array, sequence: Indices) -> float:
    """η of (K,) mode numbers against (K, modes) activations."""
    difference = relaxed - (sequence[:, None] == np.arange(relaxed.shape[1]))
    return float(np.abs(np.cumsum(np.diff(times)[:, None] * difference, axis=0)).max())


class Bracket:
    """`lower` ≤ the least η ≤ `upper`, which is that of the admissible (K,) mode numbers `best`."""

    def __init__(self, times: Array, relaxed: Array, start: Indices) -> None:
        self._times = times
        self._relaxed = relaxed
        self._round_off = np.finfo(float).eps * len(times) * (times[-1] - times[0])
        self.best = start
        self.lower = 0.0
        self.upper = largest_deviation(times, relaxed, start)

    @property
    def target(self) -> float:
        """The largest η that counts as an improvement."""
        return self.upper * (1 - GAP) - self._round_off

    @property
    def closed(self) -> bool:
        return self.lower >= self.target

    @property
    def gap(self) -> float:
        """The share of `upper` by which the least η may be smaller; 0 for an optimum."""
        return 0.0 if self.closed else float(1 - self.lower / self.upper)

    def undecided(self, bound: float) -> bool:
        """Whether it is still unknown if a sequence with η ≤ bound exists."""
        return self.lower < bound <= self.target

    def offer(self, sequence: Indices) -> None:
        """Keeps admissible mode numbers if they are the best so far."""
        eta = largest_deviation(self._times, self._relaxed, sequence)
        if eta < self.upper:
            self.best = sequence
            self.upper = eta

    def refute(self, bound: float) -> None:
        """Notes that no sequence has η ≤ bound."""
        self.lower = max(self.lower, bound)

    def next_bound(self, floor: float, after_target: bool) -> float:
        """The bound to try next, above `floor`.

        Tight bounds guide a search best, but only one at the target can close the bracket. So
        this bisects while the bracket is wide, and then takes turns.
        """
        if after_target or floor < NARROW * self.target:
            return (floor + self.target) / 2
        return self.target
