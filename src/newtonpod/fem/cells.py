"""Lagrange shape functions on simplices, and the sum of the cells' matrices."""

from collections.abc import Iterable

import numpy as np
import scipy.sparse as sparse

from newtonpod.arrays import Array, Indices, Matrix
from newtonpod.fem.mesh import EDGES

BLOCK = 32_000  # numbers in an array of which several fit in the processor's cache


def blocks(cells: int, numbers: int) -> list[slice]:
    """Runs of cells of like length, for work on that many `numbers` in each."""
    step = max(-(-cells // max(round(cells * numbers / BLOCK), 1)), 1)
    return [slice(start, min(start + step, cells)) for start in range(0, cells or 1, step)]


def lagrange(nodes: int, points: Array) -> tuple[Array, Array]:
    """Values (nodes, n) and gradients (nodes, dimension, n) of P1 or P2 shape functions."""
    dimension, count = points.shape
    corner = np.vstack([1 - points.sum(axis=0), points])
    slope = np.repeat(np.vstack([-np.ones(dimension), np.eye(dimension)])[..., None], count, 2)
    if nodes == dimension + 1:
        return corner, slope
    i, j = np.transpose(EDGES[dimension])
    values = np.vstack([corner * (2 * corner - 1), 4 * corner[i] * corner[j]])
    at_edges = 4 * (corner[i, None] * slope[j] + corner[j, None] * slope[i])
    return values, np.vstack([(4 * corner[:, None] - 1) * slope, at_edges])


def tangents(geometry: Array, points: Array) -> Array:
    """(cells, n, dimension, space dimension) ∂x/∂ξ at points ξ; n is 1 for straight cells."""
    straight = geometry.shape[1] == len(points) + 1
    gradients = lagrange(geometry.shape[1], points[:, :1] if straight else points)[1]
    return np.tensordot(geometry, gradients, (1, 0)).transpose(0, 3, 2, 1)


class Pattern:
    """Where the entries of the cells' matrices go in a sparse matrix."""

    def __init__(self, elements: Indices, unknowns: int) -> None:
        cells, nodes = elements.shape
        own = elements.astype(np.int32)
        starts = np.arange(0, own.size + 1, nodes, dtype=np.int32)
        members = sparse.csr_array(
            (np.ones(own.size, bool), own.ravel(), starts), (cells, unknowns)
        )
        graph = members.T.tocsr() @ members
        graph.sort_indices()
        self._rows = (graph.indices, graph.indptr)
        self._shape = graph.shape
        numbers = sparse.csr_array((np.arange(graph.nnz, dtype=np.int32), *self._rows), graph.shape)
        pairs = np.repeat(own, nodes, axis=1).ravel(), np.tile(own, nodes).ravel()
        self._slots = numbers[pairs].reshape(cells, -1)

    def assemble(self, parts: Iterable[tuple[slice, Array]]) -> Matrix:
        """The sum of matrices (cells, nodes²), which come in runs of cells."""
        entries = np.zeros(len(self._rows[0]))
        for cells, local in parts:
            np.add.at(entries, self._slots[cells].ravel(), local.ravel())
        # Copies, since SciPy prunes a matrix in place.
        return sparse.csr_array((entries, *(part.copy() for part in self._rows)), self._shape)
