"""Optimal rounding by dynamic programming, whose work hardly depends on the number of switches.

A *label* is a rounding up to some time. A sweep extends labels forwards, and drops those that pass
a bound on η, have too few switches left to reach the end, or are dominated. A sweep that may keep
only a few labels finds good sequences, and one that kept them all proves that none is better.
"""

from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from newtonpod.arrays import Array, Indices
from newtonpod.switching.rounding_bracket import Bracket
from newtonpod.switching.rounding_clocks import Clocks

CALL_WORK = 400  # a few numpy calls, however small their arrays
HELD = 10_000_000  # the most numbers in the labels that wait to be extended
FIRST_WIDTH = 100  # labels kept per time
WIDENING = 6
LEADERS = 100  # labels per group that the others are compared with; more only prune more
UNLIMITED = 2**30  # switches


class SearchLabels(NamedTuple):
    """Roundings up to a common time, whose last mode has served its dwell time."""

    deviation: Array  # (modes, labels)
    left: Indices  # (modes, labels) switches
    active: Indices  # (labels,) the last mode
    eta: Array  # (labels,) so far
    key: Indices  # (labels,) a hash of the time spent in each mode
    parent: Indices  # (labels,) the serial number of the label that this one extends

    def take(self, which: Indices) -> "SearchLabels":
        return SearchLabels(*(values.take(which, axis=-1) for values in self))


class Layer(NamedTuple):
    """What remains of the labels at time k, with serial numbers from `first`, to trace back."""

    k: int
    first: int
    parent: Indices
    active: Indices


class Sweep(NamedTuple):
    """How a sweep ended."""

    sequence: Indices | None  # (K,) the best mode numbers that it found
    exhaustive: bool  # whether it kept all labels


class LabelSearch:
    """Sweeps of growing width."""

    def __init__(self, clocks: Clocks) -> None:
        self.clocks = clocks
        self.limits = clocks.limits
        modes = self.limits.modes
        steps = np.diff(clocks.times)
        self.wanted = clocks.wanted[:modes].T
        self.switches = np.minimum(self.limits.max_switches, UNLIMITED).astype(np.int32)
        self.limited = (self.switches < UNLIMITED).astype(np.int32)
        self.label_size = modes + 3
        # Whole units make equal sums of steps equal in spite of round-off. The divisor has many
        # factors, so that steps in simple ratios are whole multiples of a unit.
        unit = max(steps.min() / (720_720 * 1_000), steps.sum() / 2**60)
        self.elapsed = np.append(0, np.cumsum(np.rint(steps / unit).astype(np.int64)))
        self.salt = np.random.default_rng(0).integers(2**63, size=(2, modes)) | 1

    def narrow(self, bracket: Bracket) -> Iterator[int]:
        """Narrows the bracket until it closes or the labels are too many, and yields the work."""
        width = FIRST_WIDTH
        bound = bracket.target
        missed = 0.0  # a bound that narrow sweeps did not reach, which proves nothing
        while not bracket.closed:
            at_target = bound == bracket.target
            sweep = yield from self.sweep(bracket, bound, width)
            if sweep is None:
                return
            if sweep.sequence is not None:
                bracket.offer(sweep.sequence)
            if sweep.exhaustive:
                bracket.refute(min(bound, bracket.target))
            elif sweep.sequence is None and bracket.undecided(bound):
                if at_target:
                    width *= WIDENING
                    if bracket.lower > 0:
                        continue
                else:
                    missed = bound
            floor = missed if bracket.undecided(missed) else bracket.lower
            bound = bracket.next_bound(floor, at_target)

    def sweep(
        self, bracket: Bracket, bound: float, width: int
    ) -> Generator[int, None, Sweep | None]:
        """Looks for η ≤ bound with `width` labels per time; None if those take too much memory."""
        limits = self.limits
        needed = self.clocks.needed(bound)
        root = SearchLabels(
            deviation=np.zeros((limits.modes, 1)),
            left=self.switches[:, None],
            active=np.array([-1], dtype=np.int32),
            eta=np.array([bracket.lower]),  # differences below the lower bound do not matter
            key=np.array([0], dtype=np.int64),
            parent=np.array([-1], dtype=np.int32),
        )
        waiting = {0: [root]}
        held = 1
        trail: list[Layer] = []
        serial = 0
        exhaustive = True
        while waiting:
            k = min(waiting)
            fields = zip(*waiting.pop(k), strict=True)
            labels = SearchLabels(*(np.concatenate(parts, axis=-1) for parts in fields))
            held -= len(labels.eta)
            yield CALL_WORK * limits.modes + self.label_size * len(labels.eta)
            if not bracket.undecided(bound):
                return Sweep(None, exhaustive=False)
            if k and self.limited.any():
                labels = labels.take(self.viable(k, labels, needed))
            if len(labels.eta) == 0:
                continue
            labels = labels.take((yield from self.undominated(labels)))
            if k < limits.intervals and len(labels.eta) > width:
                labels = labels.take(self.promising(labels, bound, width))
                exhaustive = False
            trail.append(Layer(k, serial, labels.parent, labels.active))
            if k == limits.intervals:
                return Sweep(_traced(trail, serial + int(labels.eta.argmin())), exhaustive)
            for end, extended in self.extend(k, labels, serial, bound):
                waiting.setdefault(end, []).append(extended)
                held += len(extended.eta)
            if self.label_size * held > HELD:
                return None
            serial += len(labels.eta)
        return Sweep(None, exhaustive)

    def viable(self, k: int, labels: SearchLabels, needed: Array) -> Indices:
        """The labels at time k in which each mode's standing clock has what it needs."""
        modes = np.arange(self.limits.modes)[:, None]
        on = labels.active == modes
        time_on = self.wanted[k, :, None] - labels.deviation
        standing = np.where(on, self.clocks.times[k] - time_on, time_on)
        least = needed[modes + len(modes) * on, np.minimum(labels.left, needed.shape[1] - 1)]
        return np.flatnonzero((standing + self.clocks.round_off >= least).all(axis=0))

    def extend(
        self, k: int, labels: SearchLabels, first: int, bound: float
    ) -> Iterator[tuple[int, SearchLabels]]:
        """The successors within the bound, by the time at which they end.

        The active mode stays for one interval, or another comes on for its whole dwell time.
        """
        limits = self.limits
        stays = labels.active == np.arange(limits.modes)[:, None]
        can_leave = labels.left[labels.active, np.arange(len(labels.eta))] > 0
        possible = stays | (k == 0) | ((labels.left > 0) & can_leave)
        ends = np.where(stays, k + 1, limits.release[k, :, None])
        for end in sorted({k + 1, *limits.release[k].tolist()}):
            span = self.clocks.times[end] - self.clocks.times[k]
            lag = labels.deviation + (self.wanted[end] - self.wanted[k])[:, None]
            # Deviations are monotone during a run, so its end decides. If a mode would lag too
            # far, no other may come on.
            late = lag > bound
            fits = (np.abs(lag - span) <= bound) & (late.sum(axis=0) == late)
            mode, parent = np.nonzero(possible & (ends == end) & fits)
            if len(mode) == 0:
                continue
            new = np.arange(len(mode))
            deviation = lag.take(parent, axis=1)
            left = labels.left.take(parent, axis=1)
            deviation[mode, new] -= span
            if k and self.limited.any():
                previous = labels.active[parent]
                for changed in (mode, previous):
                    left[changed, new] -= self.limited[changed] * (previous != mode)
            eta = np.maximum(labels.eta[parent], np.abs(deviation).max(axis=0))
            key = labels.key[parent] + self.salt[0, mode] * (self.elapsed[end] - self.elapsed[k])
            origin = (first + parent).astype(np.int32)
            yield end, SearchLabels(deviation, left, mode.astype(np.int32), eta, key, origin)

    def undominated(self, labels: SearchLabels) -> Generator[int, None, Indices]:
        """Drop a label if one with its deviations and mode has no more η and no fewer switches."""
        key = labels.key + self.salt[1, labels.active]
        rest = np.lexsort((-labels.left.sum(axis=0), labels.eta, key))
        kept = []
        for _ in range(LEADERS):
            # The first of each group has the least η, so only the switches need comparing.
            keys = key[rest]
            leads = np.concatenate([[True], keys[1:] != keys[:-1]])
            kept.append(rest[leads])
            leader = kept[-1][leads.cumsum()[~leads] - 1]
            rest = rest[~leads]
            more_left = labels.left.take(rest, axis=1) > labels.left.take(leader, axis=1)
            rest = rest[more_left.any(axis=0)]
            if len(rest) == 0:
                break
            yield CALL_WORK + len(rest)
        return np.concatenate([*kept, rest])

    def promising(self, labels: SearchLabels, bound: float, width: int) -> Indices:
        """The `width` labels that have used the fewest switches and the least of the bound."""
        used = (self.switches[:, None] - labels.left).sum(axis=0)
        strain = ((labels.deviation / bound) ** 2).mean(axis=0) + labels.eta / bound
        order = (used + 2 * strain).argsort()
        # On uneven grids the best labels are near copies, which all fail at the same place. So
        # the best of each cell of deviations go first.
        cells = width ** (1 / max(self.limits.modes - 1, 1))
        cell = np.floor(labels.deviation * (cells / bound)).astype(np.int64)
        key = self.salt[0] @ cell + self.salt[1] @ labels.left + labels.active
        repeats = np.ones(len(order), dtype=bool)
        repeats[np.unique(key[order], return_index=True)[1]] = False
        return order[repeats.argsort(kind="stable")[:width]]


def _traced(trail: list[Layer], serial: int) -> Indices:
    """(K,) mode numbers of a label of the last layer."""
    sequence = np.empty(trail[-1].k, dtype=np.intp)
    for k, first, parent, active in reversed(trail):
        if serial >= first:
            sequence[:k] = active[serial - first]
            serial = parent[serial - first]
    return sequence
