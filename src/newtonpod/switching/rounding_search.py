"""Combinatorial integral approximation: the admissible sequence of modes with the least η.

A *label* is a rounding up to some time. A sweep extends labels forwards and drops those that
pass a bound on η, leave the corridor or are dominated. A sweep that may keep only a few labels
finds good sequences, and one that kept them all proves that nothing better exists.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from newtonpod.arrays import Array, Indices
from newtonpod.errors import ConvergenceError
from newtonpod.switching.admissible import SwitchingLimits
from newtonpod.switching.rounding_corridor import Corridor

GAP = 1e-7  # "optimal" means that no sequence has an η smaller by this fraction

# Work is counted, not timed, so that the outcome does not depend on the machine.
WORK = 200_000_000  # numbers in the labels of all sweeps, and the equivalent of all else
CALL_WORK = 400  # a few numpy calls, however small their arrays
RANGE_WORK = 10  # a range of the corridor
HELD = 10_000_000  # numbers in the labels that wait to be extended

FIRST_WIDTH = 100  # labels kept per time
WIDENING = 6
LEADERS = 100  # labels per group that the others are compared with; more only prune more
UNLIMITED = 2**30  # switches


class UnprovenRoundingError(ConvergenceError):
    """The search ran out of work. `sequence` holds the best (K,) admissible mode numbers found."""

    sequence: Indices


class Labels(NamedTuple):
    """Roundings up to a common time, whose last mode has served its dwell time."""

    deviation: Array  # (modes, labels)
    left: Indices  # (modes, labels) switches
    active: Indices  # (labels,) the last mode
    eta: Array  # (labels,) so far
    key: Indices  # (labels,) a hash of the time spent in each mode
    parent: Indices  # (labels,) the serial number of the label that this one extends

    def take(self, which: Indices) -> "Labels":
        return Labels(*(values.take(which, axis=-1) for values in self))


class Stage(NamedTuple):
    """What remains of the labels at time k, with serial numbers from `first`, to trace back."""

    k: int
    first: int
    parent: Indices
    active: Indices


def largest_deviation(times: Array, relaxed: Array, sequence: Indices) -> float:
    """η of (K,) mode numbers against (K, modes) activations."""
    difference = relaxed - (sequence[:, None] == np.arange(relaxed.shape[1]))
    return float(np.abs(np.cumsum(np.diff(times)[:, None] * difference, axis=0)).max())


def optimal_sequence(limits: SwitchingLimits, relaxed: Array, start: Indices) -> Indices:
    """(K,) mode numbers with the least η, given (K, modes) activations and an admissible start."""
    return _Search(limits, relaxed, start).run()


class _Search:
    """The best sequence so far, and bounds on the least η: `lower` ≤ η ≤ `upper`."""

    def __init__(self, limits: SwitchingLimits, relaxed: Array, start: Indices) -> None:
        self.limits, self.relaxed, self.best = limits, relaxed, start
        self.lower, self.upper = 0.0, largest_deviation(limits.times, relaxed, start)
        self.work = self.held = 0
        steps = np.diff(limits.times)
        self.wanted = np.cumsum(np.vstack([0 * relaxed[0], steps[:, None] * relaxed]), axis=0)
        self.round_off = 1e-13 * steps.sum()
        self.switches = np.minimum(limits.max_switches, UNLIMITED).astype(np.int32)
        self.limited = (self.switches < UNLIMITED).astype(np.int32)
        self.label_size = limits.modes + 3
        # Whole ticks make equal sums of steps equal in spite of round-off. The divisor has many
        # factors, so that steps in simple ratios are whole multiples of a tick.
        tick = max(steps.min() / (720_720 * 1_000), steps.sum() / 2**60)
        self.ticks = np.append(0, np.cumsum(np.rint(steps / tick).astype(np.int64)))
        self.salt = np.random.default_rng(0).integers(2**63, size=(2, limits.modes)) | 1

    @property
    def target(self) -> float:
        """The largest η that counts as an improvement."""
        return self.upper * (1 - GAP) - self.round_off

    def run(self) -> Indices:
        width, bound = FIRST_WIDTH, self.target
        missed = 0.0  # a bound that narrow sweeps did not reach, which proves nothing
        while self.lower < self.target:
            at_target = bound == self.target
            sequence, exhaustive = self.sweep(bound, width)
            if sequence is not None:
                self.best = sequence
                self.upper = largest_deviation(self.limits.times, self.relaxed, sequence)
                if exhaustive:
                    break
            elif exhaustive:
                self.lower = bound
            elif at_target:
                width *= WIDENING
                if self.lower > 0:
                    continue
            else:
                missed = bound
            # Tight bounds guide a narrow sweep best, but only a sweep at the target ends the
            # search. So bisect while the bracket is wide, and then take turns.
            floor = max(self.lower, missed if missed < self.target else 0)
            bisect = at_target or floor < 0.9 * self.upper
            bound = (floor + self.target) / 2 if bisect else self.target
        return self.best

    def sweep(self, bound: float, width: int) -> tuple[Indices | None, bool]:
        """The best sequence found with η ≤ bound, and whether `width` labels per time sufficed."""
        limits = self.limits
        self.charge(CALL_WORK * limits.intervals * (limits.modes + len(set(limits.min_dwell))))
        corridor = Corridor(limits, self.wanted, bound, lambda n: self.charge(RANGE_WORK * n))
        root = Labels(
            deviation=np.zeros((limits.modes, 1)),
            left=self.switches[:, None],
            active=np.array([-1], dtype=np.int32),
            eta=np.array([self.lower]),  # differences below the lower bound do not matter
            key=np.array([0], dtype=np.int64),
            parent=np.array([-1], dtype=np.int32),
        )
        waiting, self.held = {0: [root]}, self.label_size
        trail: list[Stage] = []
        serial, exhaustive = 0, True
        while waiting:
            k = min(waiting)
            fields = zip(*waiting.pop(k), strict=True)
            labels = Labels(*(np.concatenate(parts, axis=-1) for parts in fields))
            self.held -= self.label_size * len(labels.eta)
            if k:
                labels = labels.take(_inside(corridor, k, labels))
            if len(labels.eta) == 0:
                continue
            labels = labels.take(self.undominated(labels))
            if k < limits.intervals and len(labels.eta) > width:
                labels, exhaustive = labels.take(self.promising(labels, bound, width)), False
            trail.append(Stage(k, serial, labels.parent, labels.active))
            if k == limits.intervals:
                return _traced(trail, serial + int(labels.eta.argmin())), exhaustive
            for end, extended in self.extend(k, labels, serial, bound):
                waiting.setdefault(end, []).append(extended)
            serial += len(labels.eta)
        return None, exhaustive

    def extend(
        self, k: int, labels: Labels, first: int, bound: float
    ) -> Iterator[tuple[int, Labels]]:
        """The successors within the bound, by the time at which they end.

        The active mode stays for one interval, or another comes on for its whole dwell time.
        """
        limits = self.limits
        stays = labels.active == np.arange(limits.modes)[:, None]
        can_leave = labels.left[labels.active, np.arange(len(labels.eta))] > 0
        possible = stays | (k == 0) | ((labels.left > 0) & can_leave)
        ends = np.where(stays, k + 1, limits.release[k, :, None])
        for end in sorted({k + 1, *limits.release[k].tolist()}):
            span = limits.times[end] - limits.times[k]
            lag = labels.deviation + (self.wanted[end] - self.wanted[k])[:, None]
            # Deviations are monotone during a run, so its end decides. If a mode would lag too
            # far, no other may come on.
            late = lag > bound
            fits = (np.abs(lag - span) <= bound) & (late.sum(axis=0) == late)
            mode, parent = np.nonzero(possible & (ends == end) & fits)
            if len(mode) == 0:
                continue
            self.held += self.label_size * len(mode)
            self.charge(self.label_size * len(mode))
            new = np.arange(len(mode))
            deviation, left = lag.take(parent, axis=1), labels.left.take(parent, axis=1)
            deviation[mode, new] -= span
            if k and self.limited.any():
                previous = labels.active[parent]
                for changed in (mode, previous):
                    left[changed, new] -= self.limited[changed] * (previous != mode)
            eta = np.maximum(labels.eta[parent], np.abs(deviation).max(axis=0))
            key = labels.key[parent] + self.salt[0, mode] * (self.ticks[end] - self.ticks[k])
            origin = (first + parent).astype(np.int32)
            yield end, Labels(deviation, left, mode.astype(np.int32), eta, key, origin)

    def undominated(self, labels: Labels) -> Indices:
        """Drop a label if one with its deviations and mode has no more η and no fewer switches."""
        key = labels.key + self.salt[1, labels.active]
        rest = np.lexsort((-labels.left.sum(axis=0), labels.eta, key))
        kept = []
        for _ in range(LEADERS):
            # The first of each group has the least η, so only the switches need comparing.
            keys = key[rest]
            leads = np.concatenate([[True], keys[1:] != keys[:-1]])
            kept.append(rest[leads])
            leader, rest = kept[-1][leads.cumsum()[~leads] - 1], rest[~leads]
            more_left = labels.left.take(rest, axis=1) > labels.left.take(leader, axis=1)
            rest = rest[more_left.any(axis=0)]
            if len(rest) == 0:
                break
            self.charge(CALL_WORK + len(rest))
        return np.concatenate([*kept, rest])

    def promising(self, labels: Labels, bound: float, width: int) -> Indices:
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

    def charge(self, work: int) -> None:
        self.work += work
        if self.work > WORK or self.held > HELD:
            error = UnprovenRoundingError(
                f"Optimal rounding reached its limit on work. The best eta found is "
                f"{self.upper:.7g}, and none is below {self.lower:.7g}. Use fewer intervals or "
                "modes, steps that are small multiples of one length, or min_dwell in place of "
                "max_switches; or take the best modes found from this error's `sequence`."
            )
            error.sequence = self.best
            raise error


def _inside(corridor: Corridor, k: int, labels: Labels) -> Indices:
    kept = np.arange(len(labels.eta))
    for mode, (deviation, left) in enumerate(zip(labels.deviation, labels.left, strict=True)):
        on = labels.active[kept] == mode
        kept = kept[corridor.contains(k, mode, deviation[kept], left[kept], on)]
    return kept


def _traced(trail: list[Stage], serial: int) -> Indices:
    """(K,) mode numbers of a label of the last stage."""
    sequence = np.empty(trail[-1].k, dtype=np.intp)
    for k, first, parent, active in reversed(trail):
        if serial >= first:
            sequence[:k] = active[serial - first]
            serial = parent[serial - first]
    return sequence
