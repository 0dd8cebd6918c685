"""Block Gaussian elimination without pivoting, front by front, in dense matrix products."""

from math import ceil
from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse

from newtonpod.arrays import Array, Indices, Matrix
from newtonpod.linalg.fronts import Batch, Children, Fronts

PANEL = 192  # pivots that are eliminated at once
COLUMNS = 16  # right-hand sides that are solved for at once


class Panel(NamedTuple):
    """The elimination of A from a stack of matrices [[A, B], [C, D]].

    Attributes:
        own: the places of A's rows.
        rest: (fronts, n) those of D's.
        inverse: (fronts, pivots, pivots) A⁻¹.
        lower, upper: (fronts, n, pivots) C A⁻¹ and (A⁻¹ B)ᵀ; one array for a symmetric matrix.
    """

    own: slice
    rest: Indices
    inverse: Array
    lower: Array
    upper: Array


class Multifrontal:
    """The factors of a matrix whose pattern lies in that of `fronts`.

    Attributes:
        pivots: (unknowns,) those of Gaussian elimination; 1 for unknowns that are not free.
    """

    def __init__(self, matrix: Matrix, fronts: Fronts, symmetric: bool) -> None:
        self._fronts, self._symmetric = fronts, symmetric
        self._panels: list[Panel] = []
        self._pivots = np.ones(fronts.places + 1)
        columns, rows = _triangles(matrix, fronts, symmetric)
        last_use = {child.batch: n for n, b in enumerate(fronts.batches) for child in b.children}
        updates: dict[int, list[Array]] = {}
        for number, batch in enumerate(fronts.batches):
            stack = self._assemble(batch, columns, rows)
            for children in batch.children:
                _extend_add(stack, updates[children.batch], children)
                if last_use[children.batch] == number:
                    del updates[children.batch]
            with np.errstate(all="ignore"):
                updates[number] = self._eliminate(batch, stack)
        self.pivots = self._pivots[fronts.place]

    def solve(self, loads: Array, transposed: bool = False) -> Array:
        """(n, unknowns) → (n, unknowns), with zeros where unknowns are not free."""
        solution = np.empty(loads.shape)
        place = self._fronts.place
        for first in range(0, len(loads), COLUMNS):
            some = slice(first, first + COLUMNS)
            x = np.zeros((self._fronts.places + 1, len(loads[some])))
            x[place] = loads[some].T
            x[-1] = 0
            with np.errstate(all="ignore"):
                self._substitute(x, transposed and not self._symmetric)
            solution[some] = x.take(place, axis=0).T
        return solution

    def _substitute(self, x: Array, transposed: bool) -> None:
        count = x.shape[1]
        flat = x.reshape(-1)
        for own, rest, inverse, lower, upper in self._panels:
            part = x[own].reshape(len(rest), -1, count)
            change = (upper if transposed else lower) @ part
            if len(rest) == 1 and count > 1:
                x[rest[0]] -= change[0]
            else:  # fronts share places on their borders
                targets = rest if count == 1 else rest[..., None] * count + np.arange(count)
                np.subtract.at(flat, targets.ravel(), change.ravel())
            part[:] = (inverse.mT if transposed else inverse) @ part
        for own, rest, _, lower, upper in reversed(self._panels):
            change = (lower if transposed else upper).mT @ x.take(rest, axis=0)
            x[own] -= change.reshape(-1, count)

    def _assemble(self, batch: Batch, columns: Matrix, rows: Matrix | None) -> Array:
        """(fronts, n, n) the matrix's own entries; the lower triangle of a symmetric one."""
        count, width = batch.border.shape
        stack = np.zeros((count, batch.pivots + width, batch.pivots + width))
        front, pivot = np.nonzero(self._fronts.gaps[batch.start : batch.stop].reshape(count, -1))
        stack[front, pivot, pivot] = 1
        for triangle, target in ((columns, stack), (rows, stack.mT)):
            if triangle is not None:
                starts = triangle.indptr[batch.start : batch.stop + 1]
                own = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
                front, pivot = np.divmod(own, batch.pivots)
                entries = slice(starts[0], starts[-1])
                others = batch.rows(front, triangle.indices[entries], self._fronts.places)
                found = batch.places[front, others.clip(0, stack.shape[1] - 1)]
                if (found != triangle.indices[entries]).any():
                    raise ValueError("the matrix couples nodes that its dissection keeps apart")
                target[front, others, pivot] = triangle.data[entries]
        return stack

    def _eliminate(self, batch: Batch, stack: Array) -> list[Array]:
        """Stores the panels, and returns the Schur complement in strips of rows."""
        count, size, _ = stack.shape
        p = batch.pivots
        places = batch.places
        multipliers = np.empty((count, size, p))
        right = stack.mT if self._symmetric else stack
        panels = ceil(p / PANEL) if count == 1 else 1
        step = ceil(p / panels)
        for i in range(0, p, step):
            j = min(i + step, p)
            if i:
                stack[:, i:, i:j] -= multipliers[:, i:, :i] @ right[:, :i, i:j]
                if not self._symmetric:
                    stack[:, i:j, j:] -= multipliers[:, i:j, :i] @ stack[:, :i, j:]
            block = stack[:, i:j, i:j]
            own = slice(batch.start + i, batch.stop - p + j)
            if self._symmetric:
                block = np.where(np.tri(j - i, dtype=bool), block, block.mT)
            inverse = _invert(block, self._pivots[own].reshape(count, -1))
            multipliers[:, j:, i:j] = lower = stack[:, j:, i:j] @ inverse
            upper = lower if self._symmetric else stack[:, i:j, j:].mT @ inverse.mT
            self._panels.append(Panel(own, places[:, j:].copy(), inverse, lower, upper))
        # Strips let a symmetric matrix skip most of its upper triangle.
        height = min(max((size - p) // 4, 16), 256)
        strips = []
        for i in range(p, size, height):
            rows = slice(i, i + height)
            columns = slice(p, i + height if self._symmetric else size)
            strip = multipliers[:, rows] @ right[:, :p, columns]
            strips.append(np.subtract(stack[:, rows, columns], strip, out=strip))
        return strips


def _triangles(matrix: Matrix, fronts: Fronts, symmetric: bool) -> tuple[Matrix, Matrix | None]:
    """In the order of elimination: the lower triangle by columns, and the upper one by rows."""
    matrix = sparse.csr_array(matrix)
    place = fronts.place.astype(np.int32)
    row = np.repeat(place, np.diff(matrix.indptr))
    column = place[matrix.indices]

    def triangle(early: Indices, late: Indices) -> Matrix:
        kept = (early <= late) & (late < fronts.places) & (matrix.data != 0)
        entries = matrix.data[kept], (early[kept], late[kept])
        return sparse.csr_array(entries, shape=(fronts.places,) * 2)

    return triangle(column, row), None if symmetric else triangle(row, column)


def _extend_add(stack: Array, strips: list[Array], children: Children) -> None:
    """Adds the children's Schur complements, given in strips of rows, to their parents."""
    _, members, parents, rows = children
    size = stack.shape[1]
    starts = (parents[:, None] * size + rows) * size
    first = 0
    for strip in strips:
        count, height, width = strip.shape
        targets = starts[:, first : first + height, None] + rows[:, None, :width]
        values = strip if len(members) == count else strip[members]
        np.add.at(stack.reshape(-1), targets.ravel(), values.ravel())
        first += height


def _invert(blocks: Array, pivots: Array) -> Array:
    """The inverses of (n, p, p) without exchanges of rows. Fills in the pivots (n, p)."""
    size = blocks.shape[1]
    if size <= 12:
        a = blocks.transpose(1, 2, 0).copy()  # Gauss–Jordan, along the stack
        for k in range(size):
            column = a[:, k].copy()
            pivots[:, k] = column[k]
            a[:, k] = 0
            a[k, k] = 1
            row = a[k] / column[k]
            a -= column[:, None] * row
            a[k] = row
        return a.transpose(2, 0, 1).copy()
    h = size // 2
    inverse = np.empty(blocks.shape)
    first = _invert(blocks[:, :h, :h], pivots[:, :h])
    lower, upper = blocks[:, h:, :h] @ first, first @ blocks[:, :h, h:]
    second = _invert(blocks[:, h:, h:] - lower @ blocks[:, :h, h:], pivots[:, h:])
    inverse[:, h:, h:] = second
    inverse[:, :h, h:] = -upper @ second
    inverse[:, h:, :h] = corner = -second @ lower
    inverse[:, :h, :h] = first - upper @ corner
    return inverse
