"""The structure of a multifrontal factorisation, with fronts of like size stacked in batches.

A front is a dense matrix on its own unknowns, the pivots, and on the later ones that they are
coupled to, its border. NumPy treats a whole stack of them in one call.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from newtonpod.arrays import Indices

PADDING = 15_000  # a solve reads about this many entries in the time that one more batch costs
STACK = 1_000_000  # the most entries in a stack of several fronts


class Children(NamedTuple):
    """The fronts of one batch whose parents are in another."""

    batch: int
    members: Indices  # (n,) their numbers in their own batch
    parents: Indices  # (n,) their parents' numbers in the other
    rows: Indices  # (n, width) the rows that their borders have in the parents


@dataclass
class Batch:
    """Fronts that do not depend on each other, padded to one shape.

    Attributes:
        start: the first of its fronts × pivots consecutive places.
        border: (fronts, width) ascending places, padded with `Fronts.places`.
        children: the earlier fronts whose Schur complements it receives.
    """

    start: int
    pivots: int
    border: Indices
    children: list[Children] = field(default_factory=list)

    @property
    def stop(self) -> int:
        return self.start + len(self.border) * self.pivots

    @property
    def places(self) -> Indices:
        """(fronts, pivots + width) the place of each row."""
        own = np.arange(self.start, self.stop).reshape(len(self.border), self.pivots)
        return np.hstack([own, self.border])

    def rows(self, fronts: Indices, places: Indices, end: int) -> Indices:
        """The rows that places up to `end` have in the given fronts; the two broadcast."""
        keys = (np.arange(len(self.border))[:, None] * (end + 1) + self.border).ravel()
        later = np.searchsorted(keys, fronts * (end + 1) + places) - fronts * self.border.shape[1]
        own = places - self.start - fronts * self.pivots
        return np.where(places < self.stop, own, np.where(places < end, self.pivots + later, 0))


class Fronts:
    """Where each unknown is eliminated, and what that fills in.

    Args:
        owner: (unknowns,) the front of each.
        parent: (fronts,) each front's parent, which has a lower number, or -1.
        cliques: arrays (groups, n) of unknowns that are coupled to each other.
        free: the unknowns to solve for.

    Attributes:
        place: (unknowns,) each one's place in the order of elimination, which has gaps.
        places: their number, and the place of all unknowns that are not free.
        gaps: (places,) whether a place is padding.
        entries: how many numbers the factor of a symmetric matrix holds.
        operations: how many it takes to compute it.
    """

    def __init__(
        self, owner: Indices, parent: Indices, cliques: Sequence[Indices], free: Indices
    ) -> None:
        height = _heights(parent)
        front, unknown = _borders(owner, parent, height, cliques, free)
        pivots = np.bincount(owner[free], minlength=len(parent))
        widths = np.bincount(front, minlength=len(parent))
        groups = [
            group
            for level in range(height.max() + 1)
            for group in _alike(np.flatnonzero(height == level), pivots, widths)
        ]
        first = np.empty_like(parent)  # each front's first place
        self.places = 0
        for group in groups:
            stride = max(int(pivots[group].max()), 1)
            first[group] = self.places + stride * np.arange(len(group))
            self.places += stride * len(group)
        self.place = np.full(len(owner), self.places)
        ordered = free[np.argsort(owner[free], kind="stable")]
        shift = first - (np.cumsum(pivots) - pivots)
        self.place[ordered] = np.arange(len(free)) + shift[owner[ordered]]
        self.gaps = np.bincount(self.place[free], minlength=self.places) == 0

        borders = np.sort(front * self.places + self.place[unknown]) % self.places
        begins = np.cumsum(widths) - widths
        self.batches: list[Batch] = []
        for group in groups:
            columns = np.arange(widths[group].max())
            border = borders.take(begins[group, None] + columns, mode="clip")
            border[columns >= widths[group, None]] = self.places
            stride = max(int(pivots[group].max()), 1)
            self.batches.append(Batch(int(first[group[0]]), stride, border))
        self._link(groups, parent)
        count, width, p = np.array([(*b.border.shape, b.pivots) for b in self.batches], float).T
        self.entries = float(count @ (p * (p + width)))
        self.operations = float(count @ ((p + width) ** 3 - width**3)) / 3

    def _link(self, groups: list[Indices], parent: Indices) -> None:
        batch, slot = np.empty_like(parent), np.empty_like(parent)
        for number, group in enumerate(groups):
            batch[group] = number
            slot[group] = np.arange(len(group))
        for number, group in enumerate(groups):
            above = parent[group]
            border = self.batches[number].border
            has_border = (border[:, :1] < self.places).any(axis=1)
            targets = np.where(has_border, batch[above], -1)
            for target in np.unique(targets[targets >= 0]):
                members = np.flatnonzero(targets == target)
                slots = slot[above[members]]
                receiver = self.batches[target]
                rows = receiver.rows(slots[:, None], border[members], self.places)
                receiver.children.append(Children(number, members, slots, rows))


def _heights(parent: Indices) -> Indices:
    height = [0] * len(parent)
    for front, above in reversed(list(enumerate(parent.tolist()))):
        if above >= 0:
            height[above] = max(height[above], height[front] + 1)
    return np.array(height)


def _borders(
    owner: Indices, parent: Indices, height: Indices, cliques: Sequence[Indices], free: Indices
) -> tuple[Indices, Indices]:
    """All pairs of a front and an unknown on its border."""
    size = len(owner)
    solved = np.full(len(owner), -1)
    solved[free] = owner[free]
    pairs = []
    for groups in cliques:
        fronts = solved[groups]
        lowest = fronts.max(axis=1, keepdims=True)
        pairs.append((lowest * size + groups)[(fronts >= 0) & (fronts < lowest)])
    waiting = _distinct(np.concatenate(pairs))
    found = []
    for level in range(height.max() + 1):
        due = height[waiting // size] == level
        found.append(_distinct(waiting[due]))
        front, unknown = np.divmod(found[-1], size)
        inherited = (parent[front] * size + unknown)[owner[unknown] != parent[front]]
        waiting = np.concatenate([waiting[~due], inherited])
    return np.divmod(np.concatenate(found), size)


def _distinct(keys: Indices) -> Indices:
    """np.unique hashes, which is several times slower here than a sort."""
    keys = np.sort(keys)
    return keys[np.diff(keys, prepend=-1) > 0]


def _alike(fronts: Indices, pivots: Indices, widths: Indices) -> Iterator[Indices]:
    """Splits fronts into groups for as long as that saves enough padding."""

    def padded(ordered: Indices) -> Indices:
        p, width = (np.maximum.accumulate(n[ordered]) for n in (pivots, widths))
        return np.arange(1, len(ordered) + 1) * p * (p + 2 * width)

    if len(fronts) > 1:
        splits = []
        for sizes in (pivots, widths):
            ordered = fronts[np.argsort(sizes[fronts], kind="stable")]
            entries = padded(ordered)[:-1] + padded(ordered[::-1])[-2::-1]
            splits.append((entries.min(), np.split(ordered, [entries.argmin() + 1])))
        least, halves = min(splits, key=lambda split: split[0])
        if padded(fronts)[-1] - least > 2 * PADDING:
            for half in halves:
                yield from _alike(half, pivots, widths)
            return
    most = max(STACK // max(pivots[fronts].max() + widths[fronts].max(), 1) ** 2, 1)
    yield from np.array_split(np.sort(fronts), -(-len(fronts) // most))
