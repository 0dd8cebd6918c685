"""Nested dissection of a mesh: a tree of separators, which serves all matrices on it."""

from functools import cached_property
from itertools import combinations

import numpy as np
import scipy.sparse as sparse

from newtonpod.arrays import Array, Indices
from newtonpod.fem.fronts import Fronts
from newtonpod.fem.mesh import EDGES

LEAF = 24  # a part with at most this many nodes is not split
# By dimension, the unknowns from which on this is faster than SuperLU with minimum degree.
PAYS = {1: np.inf, 2: 12_000, 3: 3_000}


class Dissection:
    """The order in which to eliminate the nodes of P1 or P2 `elements` (cells, nodes per cell).

    METIS sees the vertices only, which is several times as fast. The node on an edge goes with the
    end that is eliminated first. Nothing is computed before it is needed.
    """

    def __init__(self, elements: Indices, dimension: int) -> None:
        self.elements, self.dimension = elements, dimension
        self.nodes = int(elements.max()) + 1
        self._fronts: dict[tuple[int, bytes], Fronts] = {}

    def __reduce__(self) -> tuple[type, tuple[Indices, int]]:
        return Dissection, (self.elements, self.dimension)

    def pays(self, unknowns: int) -> bool:
        return unknowns >= PAYS[self.dimension]

    def fronts(self, size: int, free: Indices) -> Fronts:
        """For matrices with `size` rows, field after field, of which `free` are solved for."""
        key = size, np.packbits(np.bincount(free, minlength=size)).tobytes()
        if key not in self._fronts:
            owner, parent = self._tree
            starts = range(0, size, self.nodes)
            cliques = np.hstack([self.elements + start for start in starts])
            self._fronts[key] = Fronts(np.tile(owner, len(starts)), parent, cliques, free)
        return self._fronts[key]

    @cached_property
    def _tree(self) -> tuple[Indices, Indices]:
        """The front (nodes,) of each node, and the parent (fronts,) of each front or -1."""
        corners = self.elements[:, : self.dimension + 1]
        rank = _ranks(corners)[corners]
        first = np.empty(self.nodes, dtype=int)
        every = np.hstack([rank, rank[:, EDGES[self.dimension]].min(axis=2)])
        first[self.elements] = every[:, : self.elements.shape[1]]
        front, parent = _amalgamate(_elimination_tree(rank), np.bincount(first).tolist())
        return front[first], parent


def _edges(corners: Indices) -> sparse.csr_array:
    """The strict lower triangle of the graph of the vertices."""
    ends = np.sort(corners, axis=1)[:, list(combinations(range(corners.shape[1]), 2))]
    low, high = ends.reshape(-1, 2).T.astype(np.int32)
    return sparse.csr_array((np.ones(len(low)), (high, low)), shape=(int(high.max()) + 1,) * 2)


def _ranks(corners: Indices) -> Indices:
    """(vertices,) the place of each vertex in METIS's order."""
    import pymetis

    lower = _edges(corners)
    graph, kind = (lower + lower.T).tocsr(), pymetis.zero_copy_dtype()
    adjacency = pymetis.CSRAdjacency(graph.indptr.astype(kind), graph.indices.astype(kind))
    try:
        return np.asarray(pymetis.nested_dissection(adjacency)[1])
    except RuntimeError as failure:  # the graph is valid, so METIS has no other reason to fail
        raise MemoryError from failure


def _elimination_tree(corners: Indices) -> list[int]:
    """Each vertex's parent or -1, where vertices are numbered in the order of elimination."""
    from scipy.sparse.csgraph import minimum_spanning_tree

    # Only edges that join two parts matter: those of a spanning tree that prefers early ones.
    graph = _edges(corners)
    graph.data = np.repeat(np.arange(graph.shape[0]), np.diff(graph.indptr)).astype(float)
    low, high = np.sort(minimum_spanning_tree(graph).tocoo().coords, axis=0)
    order = np.argsort(high, kind="stable")
    parent, root = [-1] * graph.shape[0], list(range(graph.shape[0]))
    for vertex, joint in zip(low[order].tolist(), high[order].tolist(), strict=True):
        while root[vertex] != vertex:
            root[vertex], vertex = joint, root[vertex]
        parent[vertex] = root[vertex] = joint
    return parent


def _amalgamate(parent: list[int], nodes: list[int]) -> tuple[Array, Array]:
    """Joins vertices into fronts, small subtrees and separators; parents get the lower numbers."""
    below, branches = list(nodes), [0] * len(parent)
    for vertex, above in enumerate(parent):
        if above >= 0:
            below[above] += below[vertex]
            branches[above] += below[vertex] > LEAF
    front, parents, totals = [0] * len(parent), [], []  # type: list[int], list[int], list[int]
    for vertex in reversed(range(len(parent))):
        above, size = parent[vertex], below[vertex]
        # A chain that holds half of its subtree is no separator, but a thin part of the mesh.
        if above >= 0 and (
            below[above] <= LEAF
            or (size > LEAF and branches[above] == 1 and 2 * size > totals[front[above]])
        ):
            front[vertex] = front[above]
        else:
            front[vertex] = len(parents)
            parents.append(front[above] if above >= 0 else -1)
            totals.append(size)
    return np.array(front), np.array(parents)
