"""Optimal rounding by branch and bound on runs, whose work hardly depends on the number of steps.

A *run* is a stretch of time in which one mode is on. Deviations are monotone during a run, so only
its end matters. A *node* fixes the modes of the first runs, and gives each end a window of times.
Constraint propagation on the clocks narrows the windows to what a bound on η allows. A node that
survives gets one more run or, if its last run reaches the horizon, has a window halved.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from newtonpod.arrays import Array, Indices
from newtonpod.switching.admissible import DWELL_SLACK
from newtonpod.switching.rounding_bracket import Bracket
from newtonpod.switching.rounding_clocks import Clocks

BATCH = 100_000  # clock values of the nodes that are narrowed together
PASSES = 2  # of propagation, each forwards and backwards in time
END_WORK = 600  # the numpy calls for one run's end, however few the nodes


class Nodes(NamedTuple):
    """Nodes with equally many runs, as (runs, nodes) arrays."""

    mode: Indices
    first: Indices  # the earliest time at which the run may end, by its number on the grid
    last: Indices  # the latest

    def take(self, which: Indices | slice) -> "Nodes":
        return Nodes(*(values[:, which] for values in self))


class RunSearch:
    """Bisection on η, with a depth-first search for each bound."""

    def __init__(self, clocks: Clocks) -> None:
        self.clocks = clocks
        self.limits = clocks.limits
        self.times = clocks.times
        self.wanted = clocks.wanted
        self.dwell = np.maximum(self.limits.min_dwell - DWELL_SLACK * clocks.tick, clocks.tick)
        # (K + 1, modes) the earliest end of a run by its start, and the latest start by its end.
        release = self.limits.release
        grid = np.arange(len(self.times))
        self.earliest_end = np.vstack([release, np.full(self.limits.modes, len(grid))])
        self.latest_start = np.transpose(
            [ends.searchsorted(grid, side="right") - 1 for ends in release.T]
        )

    def narrow(self, bracket: Bracket) -> Iterator[int]:
        """Narrows the bracket until it closes, and yields the work as it goes."""
        at_target = False
        while not bracket.closed:
            bound = bracket.next_bound(bracket.lower, at_target)
            at_target = bound == bracket.target
            yield from self._decide(bracket, bound)

    def _decide(self, bracket: Bracket, bound: float) -> Iterator[int]:
        """Finds a sequence with η ≤ bound, or shows that there is none."""
        modes = self.limits.modes
        horizon = self.limits.intervals
        needed = self.clocks.needed(bound)
        roots = np.arange(modes)[None]
        stack = [Nodes(roots, np.ones_like(roots), np.full_like(roots, horizon))]
        while stack:
            nodes = stack.pop()
            runs, count = nodes.mode.shape
            size = max(BATCH // (2 * modes * runs), 1)
            if count > size:
                stack.append(nodes.take(slice(size, None)))
                nodes = nodes.take(slice(size))
            yield PASSES * runs * modes * (END_WORK + 2 * min(count, size))
            if not bracket.undecided(bound):
                return
            nodes = self._narrowed(nodes, bound, needed)
            complete = nodes.take(nodes.last[-1] == horizon)
            complete.first[-1] = horizon
            if (sequence := self._guess(complete, bound)) is not None:
                bracket.offer(sequence)
                return
            children = (self._extended(nodes), _halved(complete))
            stack += [child for child in children if child.mode.size]
        bracket.refute(bound)

    def _switches_left(self, mode: Indices) -> Array:
        """(modes, nodes) after the runs of (runs, nodes) modes."""
        on = mode[:, None] == np.arange(self.limits.modes)[:, None]
        return self.limits.max_switches[:, None] - np.diff(on, axis=0).sum(axis=0)

    def _extended(self, nodes: Nodes) -> Nodes:
        """Each node with each mode that may follow."""
        horizon = self.limits.intervals
        left = self._switches_left(nodes.mode)
        active = nodes.mode[-1] == np.arange(self.limits.modes)[:, None]
        can_end = (nodes.first[-1] < horizon) & (active & (left > 0)).any(axis=0)
        parent, mode = np.nonzero((can_end & ~active & (left > 0)).T)
        parents = nodes.take(parent)
        return Nodes(
            np.vstack([parents.mode, mode]),
            np.vstack([parents.first, parents.first[-1] + 1]),
            np.vstack([np.minimum(parents.last, horizon - 1), np.full(len(mode), horizon)]),
        )

    def _advancing(self, mode: Indices) -> Array:
        """(runs, clocks, nodes) whether a clock advances during a run."""
        on = mode[:, None] == np.arange(self.limits.modes)[:, None]
        return np.concatenate([on, ~on], axis=1)

    def _guess(self, nodes: Nodes, bound: float) -> Indices | None:
        """The best of the roundings that switch in the middle of each window, if it will do."""
        ends = (nodes.first + nodes.last) // 2
        starts = np.insert(ends[:-1], 0, 0, axis=0)
        lengths = self.times[ends] - self.times[starts]
        clocks = np.cumsum(self._advancing(nodes.mode) * lengths[:, None], axis=0)
        eta = np.abs(clocks - self.wanted[:, ends].swapaxes(0, 1)).max(axis=(0, 1))
        eta[(ends < self.earliest_end[starts, nodes.mode]).any(axis=0)] = np.inf
        if eta.min(initial=np.inf) > bound:
            return None
        return np.repeat(nodes.mode[:, eta.argmin()], (ends - starts)[:, eta.argmin()])

    def _narrowed(self, nodes: Nodes, bound: float, needed: Array) -> Nodes:
        """The nodes that propagation does not refute, with narrower windows."""
        mode = nodes.mode
        first = nodes.first.copy()
        last = nodes.last.copy()
        runs = len(mode)
        horizon = self.limits.intervals
        advancing = self._advancing(mode)
        low, high = np.zeros(advancing.shape), np.full(advancing.shape, self.times[-1])
        high[0] *= advancing[0]
        first[0] = np.maximum(first[0], self.earliest_end[0, mode[0]])
        left = np.minimum(np.tile(self._switches_left(mode), (2, 1)), needed.shape[1] - 1)
        low[-1] = ~advancing[-1] * np.take_along_axis(needed, left.astype(int), axis=1)
        # The least and the most by which each clock gains in each run. The last may be cut short.
        least = advancing * np.where(last < horizon, self.dwell[mode], self.clocks.tick)[:, None]
        most = advancing * self.times[-1]

        alive = np.ones(mode.shape[1], dtype=bool)
        for _ in range(PASSES):
            for j in [*range(runs), *reversed(range(runs - 1))]:
                if j > 0:
                    np.maximum(low[j], low[j - 1] + least[j], out=low[j])
                    np.minimum(high[j], high[j - 1] + most[j], out=high[j])
                    np.maximum(first[j], self.earliest_end[first[j - 1], mode[j]], out=first[j])
                if j < runs - 1:
                    np.maximum(low[j], low[j + 1] - most[j + 1], out=low[j])
                    np.minimum(high[j], high[j + 1] - least[j + 1], out=high[j])
                    np.minimum(last[j], self.latest_start[last[j + 1], mode[j + 1]], out=last[j])
                alive &= self._narrow_end(first[j], last[j], low[j], high[j], bound)
            mode, first, last, low, high, least, most, alive = (
                values[..., alive] for values in (mode, first, last, low, high, least, most, alive)
            )
        return Nodes(mode, first, last)

    def _narrow_end(
        self, first: Indices, last: Indices, low: Array, high: Array, bound: float
    ) -> Array:
        """Narrows one end's (nodes,) window and its (clocks, nodes) ranges by each other, in place.

        Returns:
            (nodes,) whether none of them is empty.
        """
        modes = self.limits.modes
        slack = self.clocks.round_off
        reach = bound + slack
        earliest = self.clocks.reaching(low - reach).max(axis=0)
        latest = self.clocks.reaching(high + reach, "right").min(axis=0) - 1
        # A mode's two clocks add up to t, and so do the on-clocks of all modes.
        soonest = np.maximum((low[:modes] + low[modes:]).max(axis=0), low[:modes].sum(axis=0))
        at_most = np.minimum((high[:modes] + high[modes:]).min(axis=0), high[:modes].sum(axis=0))
        earliest = np.maximum(earliest, self.times.searchsorted(soonest - slack))
        latest = np.minimum(latest, self.times.searchsorted(at_most + slack, side="right") - 1)
        earliest, latest = np.maximum(first, earliest), np.minimum(last, latest)
        # Refuted nodes keep valid indices until they are dropped.
        first[:] = np.minimum(earliest, self.limits.intervals)
        last[:] = np.maximum(latest, 0)

        np.maximum(low, self.wanted[:, first] - reach, out=low)
        np.minimum(high, self.wanted[:, last] + reach, out=high)
        np.maximum(low, self.times[first] - slack - np.roll(high, modes, axis=0), out=low)
        np.minimum(high, self.times[last] + slack - np.roll(low, modes, axis=0), out=high)
        # A mode's off-clock is the sum of the others' on-clocks.
        others_low = low[:modes].sum(axis=0) - low[:modes] - slack
        others_high = high[:modes].sum(axis=0) - high[:modes] + slack
        np.maximum(low[modes:], others_low, out=low[modes:])
        np.minimum(high[modes:], others_high, out=high[modes:])
        low[:] = self.clocks.rounded_up(low)
        high[:] = self.clocks.rounded_down(high)
        return (earliest <= latest) & (low <= high + slack).all(axis=0)


def _halved(nodes: Nodes) -> Nodes:
    """Two nodes for each, with the halves of its widest window; none if all its ends are fixed."""
    widths = nodes.last - nodes.first
    parent = np.flatnonzero(widths.any(axis=0))
    run = widths.argmax(axis=0)[parent]
    middle = (nodes.first[run, parent] + nodes.last[run, parent]) // 2
    halves = nodes.take(parent.repeat(2))
    early = 2 * np.arange(len(parent))
    halves.last[run, early] = middle
    halves.first[run, early + 1] = middle + 1
    return halves
