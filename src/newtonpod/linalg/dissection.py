"""Nested dissection of a mesh: a tree of separators, which serves all matrices on it."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sparse

from newtonpod.arrays import Array, Indices, Matrix
from newtonpod.linalg.fronts import Fronts
from newtonpod.linalg.ordering import nested_dissection

LEAF = 24  # a part with at most this many nodes is not split
# By dimension, the unknowns from which on this is faster than SuperLU with minimum degree.
PAYS = {1: np.inf, 2: 12_000, 3: 3_000}


class Dissection:
    """The order in which to eliminate nodes. Nothing is computed before it is needed.

    Args:
        points: (nodes, dimension) where the nodes are. Several may be at one place.
        elements: (cells, nodes per cell) nodes that are coupled to each other, corners first.
        couplings: further arrays (groups, nodes per group) of nodes that are coupled to each
            other, such as those of the two facets that face each other across a contact.

    Only the vertices are ordered, which is several times as fast. The node on an edge goes with
    the end that is eliminated first.
    """

    def __init__(self, points: Array, elements: Indices, couplings: Sequence[Indices] = ()) -> None:
        self.points = points
        self.elements = elements
        self.couplings = tuple(couplings)
        self.nodes, self.dimension = points.shape
        self._fronts: dict[tuple[int, bytes], Fronts] = {}

    def __reduce__(self) -> tuple[type, tuple[Array, Indices, Sequence[Indices]]]:
        return Dissection, (self.points, self.elements, self.couplings)

    def pays(self, unknowns: int) -> bool:
        return unknowns >= PAYS[self.dimension]

    def fronts(self, size: int, free: Indices) -> Fronts:
        """For matrices with `size` rows, field after field, of which `free` are solved for."""
        key = size, np.packbits(np.bincount(free, minlength=size)).tobytes()
        if key not in self._fronts:
            owner, parent = self._tree
            starts = range(0, size, self.nodes)
            cliques = [
                np.hstack([groups + start for start in starts])
                for groups in (self.elements, *self.couplings)
            ]
            self._fronts[key] = Fronts(np.tile(owner, len(starts)), parent, cliques, free)
        return self._fronts[key]

    @cached_property
    def _tree(self) -> tuple[Indices, Indices]:
        """The front (nodes,) of each node, and the parent (fronts,) of each front or -1."""
        corners = _incidence(self.elements[:, : self.dimension + 1], self.nodes)
        vertices, ends = _ends(_incidence(self.elements, self.nodes), corners)
        coupled = [_incidence(groups, self.nodes) @ ends for groups in self.couplings]
        groups = sparse.vstack([corners[:, vertices], *coupled], format="csr")
        graph = sparse.csr_array(groups.T @ groups)
        graph.setdiag(0)
        graph.eliminate_zeros()
        graph.sort_indices()
        vertex_rank = nested_dissection(graph, self.points[vertices])
        rank = np.minimum.reduceat(vertex_rank[ends.indices], ends.indptr[:-1])
        cliques = [rank[groups] for groups in (self.elements, *self.couplings)]
        tree = _elimination_tree(cliques, len(vertices))
        front, parent = _amalgamate(tree, np.bincount(rank).tolist())
        return front[rank], parent


def _incidence(groups: Indices, nodes: int) -> Matrix:
    """(groups, nodes) with a 1 where a group holds a node."""
    starts = groups.shape[1] * np.arange(len(groups) + 1)
    entries = np.ones(groups.size, dtype=np.int32), groups.ravel(), starts
    return sparse.csr_array(entries, shape=(len(groups), nodes))


def _ends(cells: Matrix, corners: Matrix) -> tuple[Indices, Matrix]:
    """The vertices, and the matrix (nodes, vertices) of those that each node may go with.

    These are the corners that all the cells of a node share, since they are coupled to all that
    it is coupled to. A corner, or a node that has no such corners, is a vertex and goes alone.
    """
    shared = sparse.coo_array(cells.T @ corners)
    node, corner = shared.coords
    follows = (shared.data == cells.sum(axis=0)[node]) & (corners.sum(axis=0) == 0)[node]
    vertices = np.flatnonzero(np.bincount(node[follows], minlength=cells.shape[1]) == 0)
    rows = np.concatenate([node[follows], vertices])
    columns = np.searchsorted(vertices, np.concatenate([corner[follows], vertices]))
    shape = cells.shape[1], len(vertices)
    return vertices, sparse.csr_array((np.ones(len(rows), dtype=np.int32), (rows, columns)), shape)


def _elimination_tree(cliques: Sequence[Indices], vertices: int) -> list[int]:
    """Each vertex's parent or -1, where vertices are numbered in the order of elimination."""
    from scipy.sparse.csgraph import minimum_spanning_tree

    # Eliminating the first of a clique couples the others, so only its edges are needed.
    low = np.concatenate([np.repeat(groups.min(axis=1), groups.shape[1]) for groups in cliques])
    high = np.concatenate([groups.ravel() for groups in cliques])
    edges = np.array([high, low], dtype=np.int32)[:, low < high]
    graph = sparse.csr_array((np.ones(edges.shape[1]), edges), shape=(vertices, vertices))
    # Only edges that join two parts matter: those of a spanning tree that prefers early ones.
    graph.data = np.repeat(np.arange(vertices), np.diff(graph.indptr)).astype(float)
    low, high = np.sort(minimum_spanning_tree(graph).tocoo().coords, axis=0)
    order = np.argsort(high, kind="stable")
    parent = [-1] * graph.shape[0]
    root = list(range(graph.shape[0]))
    for vertex, joint in zip(low[order].tolist(), high[order].tolist(), strict=True):
        while root[vertex] != vertex:
            above = root[vertex]
            root[vertex] = joint  # path compression
            vertex = above
        parent[vertex] = root[vertex] = joint
    return parent


def _amalgamate(parent: list[int], nodes: list[int]) -> tuple[Indices, Indices]:
    """Joins vertices into fronts, small subtrees and separators; parents get the lower numbers.

    Args:
        parent, nodes: each vertex's parent or -1, and the number of nodes that go with it.

    Returns:
        The front (vertices,) of each vertex, and the parent (fronts,) of each front or -1.
    """
    subtree = list(nodes)  # the nodes in each vertex's subtree
    branches = [0] * len(parent)  # its children whose subtrees are no leaves
    for vertex, above in enumerate(parent):
        if above >= 0:
            subtree[above] += subtree[vertex]
            branches[above] += subtree[vertex] > LEAF
    front = [0] * len(parent)
    front_parent: list[int] = []
    front_subtree: list[int] = []

    def joins(vertex: int, above: int) -> bool:
        if subtree[above] <= LEAF:
            return True
        in_chain = subtree[vertex] > LEAF and branches[above] == 1
        # A chain that holds half of its subtree is no separator, but a thin part of the mesh.
        return in_chain and 2 * subtree[vertex] > front_subtree[front[above]]

    for vertex in reversed(range(len(parent))):
        above = parent[vertex]
        if above >= 0 and joins(vertex, above):
            front[vertex] = front[above]
        else:
            front[vertex] = len(front_parent)
            front_parent.append(front[above] if above >= 0 else -1)
            front_subtree.append(subtree[vertex])
    return np.array(front), np.array(front_parent)
