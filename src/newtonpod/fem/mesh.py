"""A mesh of intervals, triangles or tetrahedra, with named parts."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations, product
from math import factorial
from typing import Any

import numpy as np

from newtonpod import limits
from newtonpod.arrays import Array, Indices
from newtonpod.errors import InputError

# The edges of a cell in the order in which VTK lists the nodes of its quadratic cells.
EDGES = {
    1: [(0, 1)],
    2: [(0, 1), (1, 2), (0, 2)],
    3: [(0, 1), (1, 2), (0, 2), (0, 3), (1, 3), (2, 3)],
}
FLAT = 1e-12  # a cell is degenerate if its measure is under FLAT × its longest edge^dimension
CHUNK = 16_384  # cells
SAMPLES = 6  # divisions of an edge in the lattice on which a curved cell's Jacobian is checked


@dataclass(frozen=True, eq=False, repr=False)
class Mesh:
    """A checked simplicial mesh.

    Attributes:
        points: (points, dimension) vertices; each belongs to a cell.
        cells: (cells, dimension + 1) vertex numbers.
        boundaries: name → (facets, dimension) vertex numbers. Inner facets are allowed.
        subdomains: name → (cells,) cell numbers.
        midpoints: (cells, edges, dimension) nodes of curved edges in the order of `EDGES`,
            or None where all edges are straight.
        axisymmetric: whether its file calls the cells rings about an axis. This changes neither
            the measure nor the fingerprint.
    """

    points: Array
    cells: Indices
    boundaries: Mapping[str, Indices] = field(default_factory=dict)
    subdomains: Mapping[str, Indices] = field(default_factory=dict)
    midpoints: Array | None = None
    axisymmetric: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "points", _coordinates(self.points, "points"))
        object.__setattr__(self, "cells", _numbers(self.cells, "cells"))
        for kind in ("boundaries", "subdomains"):
            parts = {str(k): _numbers(v, kind) for k, v in getattr(self, kind).items()}
            object.__setattr__(self, kind, {name: parts[name] for name in sorted(parts)})
        self._check_arrays()
        self._check_cells()
        self._check_overlap()
        self._check_parts()
        if self.midpoints is not None:
            object.__setattr__(self, "midpoints", _coordinates(self.midpoints, "midpoints"))
            self._check_curved(self.midpoints)

    def __repr__(self) -> str:
        return f"Mesh(dimension={self.dimension}, cells={len(self.cells)})"

    @property
    def dimension(self) -> int:
        return int(self.points.shape[1])

    @cached_property
    def measure(self) -> float:
        """Length, area or volume."""
        import skfem

        return float(skfem.Basis(self.skfem, self.skfem.elem(), intorder=3).dx.sum())

    @property
    def parts(self) -> int:
        """The number of parts that share no point, so that no heat crosses between them."""
        return int(self.part_of_cell.max()) + 1

    @cached_property
    def part_of_cell(self) -> Indices:
        """(cells,) numbers of the parts, from 0."""
        # Cells and points are the nodes of one graph, with links from the cells to their points.
        return components(len(self.cells) + self.cells, len(self.points))[: len(self.cells)]

    @cached_property
    def neighbours(self) -> Indices:
        """(cells, dimension + 1): the cell across the facet opposite each corner, or -1."""
        owner = np.full(self._places.max() + 2, -1, dtype=np.int32)
        owner[self._places] = np.arange(len(self.cells))[:, None]
        lower = (self.cells[:, :, None] > self.cells[:, None, :]).sum(axis=2, dtype=np.int8)
        return np.take_along_axis(owner[self._places ^ 1], self.dimension - lower, axis=1)

    @cached_property
    def _places(self) -> Indices:
        """(cells, dimension + 1): twice each facet's label, plus the side that the cell is on."""
        cells = np.sort(self.cells, axis=1)
        signs = [_determinants(self.points[cells[rows].T]) > 0 for rows in _chunks(len(cells))]
        # From one facet of a cell to the next, the side on which the cell lies alternates.
        side = np.concatenate(signs)[:, None] ^ (np.arange(self.dimension + 1) % 2 > 0)
        label = label_simplices(faces(cells, self.dimension)).reshape(side.shape)
        return (2 * label + side).astype(np.int32)

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the geometry, the numbering and the named parts."""
        parts = self.boundaries, self.subdomains
        return fingerprint_of(self.points, self.cells, *parts, self.midpoints)

    @cached_property
    def skfem(self) -> Any:
        """The same mesh for scikit-fem, with the same numbers for points and cells."""
        import skfem

        points, cells = np.ascontiguousarray(self.points.T), np.ascontiguousarray(self.cells.T)
        if self.dimension == 1:
            return skfem.MeshLine1(points, cells)
        flat, curved = {
            2: (skfem.MeshTri1, skfem.MeshTri2),
            3: (skfem.MeshTet1, skfem.MeshTet2),
        }[self.dimension]
        straight = flat(points, cells, sort_t=False)
        if self.midpoints is None:
            return straight
        mesh = curved.from_mesh(straight)
        mesh.doflocs[:, mesh.dofs.element_dofs[self.dimension + 1 :]] = self.midpoints.T
        return mesh

    def facets_of(self, name: str) -> Indices:
        """scikit-fem's numbers of the facets of a named boundary."""
        wanted = self._named(name, "boundary")
        return np.unique(find_simplices(wanted, self.skfem.facets.T))

    def cells_of(self, name: str) -> Indices:
        """The numbers of the cells of a named subdomain."""
        return np.unique(self._named(name, "subdomain"))

    def _named(self, name: str, kind: str) -> Indices:
        parts = {"boundary": self.boundaries, "subdomain": self.subdomains}
        if name in parts[kind]:
            return parts[kind][name]
        known = ", ".join(map(repr, parts[kind])) or "none"
        other = "".join(f". {name!r} is a {each}" for each in parts if name in parts[each])
        raise InputError(f"the mesh has no {kind} named {name!r}; it has: {known}{other}")

    def _check_arrays(self) -> None:
        points, cells = self.points, self.cells
        if points.ndim != 2 or points.shape[1] not in EDGES:
            raise InputError(f"mesh points must have shape (points, 1, 2 or 3), not {points.shape}")
        if cells.ndim != 2 or cells.shape[1] != self.dimension + 1 or not len(cells):
            raise InputError(
                f"mesh cells must have shape (cells, {self.dimension + 1}), not {cells.shape}"
            )
        check_size(len(cells))
        if not np.isfinite(points).all():
            raise InputError("the mesh has points whose coordinates are not finite")
        if cells.min() < 0 or cells.max() >= len(points):
            raise InputError("the mesh has cells that refer to points that do not exist")
        if unused := len(points) - np.count_nonzero(np.bincount(cells.ravel())):
            raise InputError(f"{unused} mesh points belong to no cell; remove them")

    def _check_cells(self) -> None:
        flat = np.empty(len(self.cells), dtype=bool)
        for rows in _chunks(len(self.cells)):
            corners = self.points[self.cells[rows].T]
            sides = (a - b for a, b in combinations(corners, 2))
            longest = np.sqrt(np.max([np.einsum("cx,cx->c", side, side) for side in sides], axis=0))
            size = np.abs(_determinants(corners)) / factorial(self.dimension)
            flat[rows] = size <= FLAT * longest**self.dimension
        self._refuse(flat, "degenerate cells without extent", "mesh the domain again")

    def _check_overlap(self) -> None:
        """A facet has at most one cell on each side, however the cells are oriented."""
        place = self._places
        crowded = np.bincount(place.ravel())[place].max(axis=1) > 1
        self._refuse(crowded, "cells that are repeated or overlap", "mesh the domain again")

    def _check_parts(self) -> None:
        for name, cells in self.subdomains.items():
            if cells.ndim != 1 or not len(cells):
                raise InputError(f"subdomain {name!r} must list one or more cell numbers")
            if cells.min() < 0 or cells.max() >= len(self.cells):
                raise InputError(f"subdomain {name!r} refers to cells that do not exist")
        for name, facets in self.boundaries.items():
            if facets.shape[1:] != (self.dimension,) or not len(facets):
                raise InputError(
                    f"boundary {name!r} must have shape (facets, {self.dimension}) "
                    f"with at least one facet, not {facets.shape}"
                )
            if facets.min() < 0 or facets.max() >= len(self.points):
                raise InputError(f"boundary {name!r} refers to points that do not exist")
        # One search through the cells serves all boundaries, unless one of them is at fault.
        listed = list(self.boundaries.values())
        if listed and not are_faces(np.vstack(listed), self.cells).all():
            name = next(k for k, v in self.boundaries.items() if not are_faces(v, self.cells).all())
            raise InputError(f"boundary {name!r} has facets that are no side of any cell")

    def _check_curved(self, midpoints: Array) -> None:
        if self.dimension == 1:
            raise InputError("intervals cannot be curved; leave out the midpoints")
        edges = self.cells[:, EDGES[self.dimension]]
        shape = (*edges.shape[:2], self.dimension)
        if midpoints.shape != shape or not np.isfinite(midpoints).all():
            raise InputError(f"mesh midpoints must be finite and have shape {shape}")
        ends = self.points[edges]
        length = np.linalg.norm(ends[:, :, 1] - ends[:, :, 0], axis=2)
        label = label_simplices(edges.reshape(-1, 2)).reshape(length.shape)
        shared = np.empty((label.max() + 1, self.dimension))
        shared[label] = midpoints
        torn = (np.linalg.norm(shared[label] - midpoints, axis=2) > 1e-8 * length).any(axis=1)
        self._refuse(
            torn, "cells that bend an edge unlike a neighbour", "give all cells the same order"
        )
        inverted = _inverted(self.points[self.cells], midpoints - ends.mean(axis=2))
        self._refuse(
            inverted,
            "curved cells that are inverted",
            "refine the mesh there, or set Mesh.HighOrderOptimize = 2 in gmsh",
        )

    def _refuse(self, faulty: Array, fault: str, remedy: str) -> None:
        if faulty.any():
            first = faulty.argmax()
            raise InputError(
                f"the mesh has {faulty.sum()} {fault}, the first is cell {first} "
                f"at {position(self.points[self.cells[first]])}; {remedy}"
            )


def fingerprint_of(
    points: Array,
    cells: Indices,
    boundaries: Mapping[str, Indices],
    subdomains: Mapping[str, Indices],
    midpoints: Array | None,
) -> str:
    """That of the `Mesh` with these arrays, which need not be built and checked for it."""
    digest = hashlib.sha256((points + 0.0).astype("<f8").tobytes())
    digest.update(cells.astype("<i8").tobytes())
    if midpoints is not None:
        digest.update((midpoints + 0.0).astype("<f8").tobytes())
    for parts in (boundaries, subdomains):
        for name in sorted(parts):
            digest.update(name.encode() + parts[name].astype("<i8").tobytes())
    return digest.hexdigest()[:16]


def check_size(cells: int, counted: str = "cells") -> None:
    """Refuse too many cells, before memory goes into them."""
    if cells > limits.CELLS:
        raise InputError(f"the mesh has {cells:,} {counted}; the limit is {limits.CELLS:,}")


def faces(cells: Indices, vertices: int) -> Indices:
    """(faces, vertices): all faces of that many vertices, cell after cell, with repetitions."""
    return cells[:, list(combinations(range(cells.shape[1]), vertices))].reshape(-1, vertices)


def are_faces(simplices: Indices, cells: Indices) -> Array:
    """(simplices,): whether each is a vertex, an edge or a side of one of the cells."""
    vertices = simplices.shape[1]
    near = cells[np.isin(cells, simplices).sum(axis=1) >= vertices]
    return find_simplices(simplices, faces(near, vertices)) >= 0


def label_simplices(simplices: Indices) -> Indices:
    """(simplices,) labels from 0, equal for rows that hold the same vertices in any order."""
    # One integer key per row sorts many times faster than np.unique(axis=0).
    base = int(simplices.max()) + 1
    key = np.zeros(len(simplices), dtype=np.int64)
    ascending = (simplices[:, 1:] >= simplices[:, :-1]).all()
    for column in (simplices if ascending else np.sort(simplices, axis=1)).T:
        if (int(key.max()) + 1) * base >= 2**63:
            key = np.unique(key, return_inverse=True)[1]
        key *= base
        key += column
    return np.unique(key, return_inverse=True)[1]


def find_simplices(wanted: Indices, known: Indices) -> Indices:
    """(wanted,): the last row of `known` with the same vertices, or -1."""
    label = label_simplices(np.vstack([known, wanted]))
    row = np.full(label.max() + 1, -1)
    row[label[: len(known)]] = np.arange(len(known))
    return row[label[len(known) :]]


def components(links: Indices, leaves: int = 0) -> Indices:
    """Labels of the connected nodes, for (nodes, links) numbers and further nodes without links."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    size = len(links) + leaves
    starts = links.shape[1] * np.minimum(np.arange(size + 1, dtype=np.int32), len(links))
    graph = csr_array((np.ones(links.size), links.astype(np.int32).ravel(), starts), (size, size))
    return connected_components(graph, directed=False)[1]


def position(points: Array) -> str:
    """The centre of (points, dimension) coordinates, for a message."""
    return "(" + ", ".join(f"{x:.6g}" for x in points.mean(axis=0)) + ")"


def _chunks(rows: int) -> list[slice]:
    """Small enough to stay in the processor's cache."""
    return [slice(start, start + CHUNK) for start in range(0, rows, CHUNK)]


def _determinants(corners: Array) -> Array:
    """(cells,) of the edges from the first of (corners, cells, dimension) points."""
    edges = corners[1:] - corners[0]
    if len(edges) == 3:  # several times faster than LAPACK
        return np.einsum("cx,cx->c", np.cross(edges[0], edges[1]), edges[2])
    return np.linalg.det(edges.swapaxes(0, 1))


def _inverted(corners: Array, bulges: Array) -> Array:
    """(cells,): whether the Jacobian of x = Σ λᵢ cornerᵢ + Σ 4 λᵢ λⱼ bulgeᵢⱼ changes sign."""
    dimension = corners.shape[2]
    straight = corners[:, 1:] - corners[:, :1]
    scale = np.linalg.det(straight)
    gradient = np.hstack([-np.ones((dimension, 1)), np.eye(dimension)])  # of each λ, by column
    i, j = np.transpose(EDGES[dimension])
    inverted = np.zeros(len(corners), dtype=bool)
    for steps in product(range(SAMPLES + 1), repeat=dimension):
        if sum(steps) <= SAMPLES:
            weight = np.array([SAMPLES - sum(steps), *steps]) / SAMPLES
            bend = 4 * (weight[i] * gradient[:, j] + weight[j] * gradient[:, i])
            # Zero passes: quarter-point cells and cells with two sides on one arc touch it.
            inverted |= np.linalg.det(straight + bend @ bulges) / scale < -1e-8
    return inverted


def _coordinates(values: Any, what: str) -> Array:
    try:
        return np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"mesh {what} must be an array of numbers") from error


def _numbers(values: Any, what: str) -> Indices:
    numbers = _coordinates(values, what)
    whole = (np.abs(numbers) < 2**53) & (numbers == np.round(numbers))
    if not whole.all() or np.asarray(values).dtype == bool:
        raise InputError(f"mesh {what} must be given by whole numbers")
    return numbers.astype(np.int64)
