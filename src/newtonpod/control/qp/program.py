"""A convex quadratic program on blocks, whose constraints are exact penalties.

    min  Σ_b ½ z_b·H_b z_b + g_b·z_b  +  Σ_groups price × the group's violation

under the links of `riccati`. A row's value is r + a·z_b. A group's violation is the largest value
of its rows, or 0 if that is negative; a `two_sided` row is a group alone, and is violated by its
magnitude. So every program has a solution, and constraints hold in it wherever the price is above
their multipliers.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from newtonpod.arrays import Array, Indices

ACCURACY = 1e-7  # of a solution, as a share of how far it moves


@dataclass(frozen=True, eq=False)
class Rows:
    """Each attribute has an entry for each row. The rows of a group follow each other.

    Attributes:
        normals: (rows, width) the a, in the unknowns of their `blocks`.
        groups: their numbers, from 0 on.
        units: by how much a row's value may well vary.
        count: of all blocks.
    """

    normals: Array
    blocks: Indices
    groups: Indices
    prices: Array
    two_sided: Array
    units: Array
    count: int

    def __len__(self) -> int:
        return len(self.blocks)

    @cached_property
    def floors(self) -> Array:
        """The least that the multipliers may be."""
        return np.where(self.two_sided, -self.prices, 0.0)

    @cached_property
    def firsts(self) -> Indices:
        """(groups,) the first row of each."""
        return np.flatnonzero(np.diff(self.groups, prepend=-1))

    def sums(self, values: Array) -> Array:
        """(groups,) over the rows of each."""
        return np.add.reduceat(values, self.firsts)

    def violations(self, values: Array) -> Array:
        """(groups,) for these values of the rows."""
        passed = np.where(self.two_sided, np.abs(values), np.maximum(values, 0))
        return np.maximum.reduceat(passed, self.firsts)

    def held(self, multipliers: Array) -> Array:
        """(rows,) whether these hold them at zero."""
        return (self.floors < multipliers) & (multipliers < self.prices)

    def times(self, z: Array) -> Array:
        """(rows,) the a·z_b."""
        return (self._stacked @ z[..., None]).take(self._places)

    def times_columns(self, maps: Array) -> Array:
        """(rows, n) that for each column of (count, width, n)."""
        return (self._stacked @ maps).reshape(-1, maps.shape[2])[self._places]

    def spent(self, multipliers: Array) -> Array:
        """(rows,) whether their group's multipliers come to its price, so that it gives way."""
        return np.abs(self.sums(multipliers))[self.groups] >= (1 - 10 * ACCURACY) * self.prices

    def afford(self, multipliers: Array) -> bool:
        """Whether no group's multipliers are above its price."""
        return bool(
            (np.abs(self.sums(multipliers)) <= self.prices[self.firsts] * (1 + ACCURACY)).all()
        )

    def transposed(self, multipliers: Array) -> Array:
        """(count, width) Σ λ a in each block."""
        spread = np.zeros((self.count, 1, self._stacked.shape[1]))
        spread.put(self._places, multipliers)
        return (spread @ self._stacked)[:, 0]

    def curvature(self, weights: Array, slack_shares: Array | None = None) -> Array:
        """(count, width, width) Σ w a aᵀ in each block.

        If each group has a slack of the weight w_0, that is eliminated. `slack_shares` is then
        w_0 / (w_0 + Σ w) for each row. Rows are centred on their group, so that nothing cancels.
        """
        roots = np.sqrt(weights)
        kept = np.ones(len(self)) if slack_shares is None else np.sqrt(slack_shares)
        spread = np.zeros((*self._stacked.shape[:2], 1))
        spread.put(self._places, roots * kept)
        scaled = spread * self._stacked
        if slack_shares is not None and len(self._shared[0]):
            index, normals, firsts, groups = self._shared
            shares = (weights / self.sums(weights)[self.groups])[index, None]
            centred = normals - np.add.reduceat(shares * normals, firsts)[groups]
            centred *= (roots * (1 - kept))[index, None]
            scaled.reshape(-1, normals.shape[1])[self._places[index]] += centred
        return scaled.mT @ scaled

    @cached_property
    def _places(self) -> Indices:
        """Where the rows stand among those of `_stacked`."""
        order = np.argsort(self.blocks, kind="stable")
        counts = np.bincount(self.blocks)
        ranks = np.empty(len(self), dtype=int)
        ranks[order] = np.arange(len(self)) - np.repeat(counts.cumsum() - counts, counts)
        return self.blocks * counts.max() + ranks

    @cached_property
    def _stacked(self) -> Array:
        """(count, most rows of a block, width)."""
        stacked = np.zeros((self.count, np.bincount(self.blocks).max(), self.normals.shape[1]))
        stacked.reshape(-1, stacked.shape[2])[self._places] = self.normals
        return stacked

    @cached_property
    def _shared(self) -> tuple[Indices, Array, Indices, Indices]:
        """The rows that are not alone, their normals, and their own `firsts` and `groups`."""
        index = np.flatnonzero(np.bincount(self.groups)[self.groups] > 1)
        begins = np.diff(self.groups[index], prepend=-1) > 0
        return index, self.normals[index], np.flatnonzero(begins), begins.cumsum() - 1


@dataclass(frozen=True)
class QpSolution:
    """z (count, width), and the multipliers of the links (count, start) and of the rows."""

    z: Array
    link_multipliers: Array
    multipliers: Array


@dataclass(frozen=True)
class QuadraticProgram:
    """H, T, g, c, the rows, and their values r.

    Attributes:
        tolerances: (rows,) values that count as zero.
        energy: about how much the quadratic varies in a block, where the rows vary by their units.
        negligible: a decrease that need not be found.
    """

    hessian: Array
    links: Array
    gradient: Array
    offsets: Array
    rows: Rows
    values: Array
    tolerances: Array
    energy: float
    negligible: float

    def tolerances_after(self, moved: Array) -> Array:
        """(rows,) for a solution that moves the rows so far."""
        reach = min(np.abs(moved / self.rows.units).max(), 1)
        return self.tolerances + ACCURACY * reach * self.rows.units

    def residuals(self, z: Array, link_multipliers: Array, forces: Array) -> tuple[Array, Array]:
        """The Lagrangian's gradient, with the multipliers `forces`, and the links' gaps."""
        start = self.offsets.shape[1]
        gradient = self.gradient + self.rows.transposed(forces)
        gradient += (z[:, None] @ self.hessian + link_multipliers[:, None] @ self.links)[:, 0]
        gradient[1:, :start] -= link_multipliers[:-1]
        gaps = (self.links @ z[..., None])[..., 0] + self.offsets
        gaps[:-1] -= z[1:, :start]
        return gradient, gaps
