"""A mesh of intervals, triangles or tetrahedra, with named parts."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations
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
    """

    points: Array
    cells: Indices
    boundaries: Mapping[str, Indices] = field(default_factory=dict)
    subdomains: Mapping[str, Indices] = field(default_factory=dict)
    midpoints: Array | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "points", np.array(self.points, dtype=float))
        object.__setattr__(self, "cells", np.array(self.cells, dtype=np.int64))
        for kind in ("boundaries", "subdomains"):
            parts = sorted(getattr(self, kind).items())
            object.__setattr__(self, kind, {k: np.array(v, dtype=np.int64) for k, v in parts})
        self._check_arrays()
        self._check_cells()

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

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the geometry, the numbering and the named parts."""
        digest = hashlib.sha256((self.points + 0.0).astype("<f8").tobytes())
        digest.update(self.cells.astype("<i8").tobytes())
        if self.midpoints is not None:
            digest.update((self.midpoints + 0.0).astype("<f8").tobytes())
        for name, members in (*self.boundaries.items(), *self.subdomains.items()):
            digest.update(name.encode() + members.astype("<i8").tobytes())
        return digest.hexdigest()[:16]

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
        wanted = np.sort(_named(self.boundaries, name, "boundary"), axis=1)
        known = np.sort(self.skfem.facets.T, axis=1)
        _, label = np.unique(np.vstack([known, wanted]), axis=0, return_inverse=True)
        number = np.full(label.max() + 1, -1)
        number[label.ravel()[: len(known)]] = np.arange(len(known))
        found = number[label.ravel()[len(known) :]]
        if (found < 0).any():
            raise InputError(f"boundary {name!r} has facets that are no side of any cell")
        return np.unique(found)

    def cells_of(self, name: str) -> Indices:
        """The numbers of the cells of a named subdomain."""
        return np.unique(_named(self.subdomains, name, "subdomain"))

    def _check_arrays(self) -> None:
        points, cells = self.points, self.cells
        if points.ndim != 2 or points.shape[1] not in EDGES:
            raise InputError(f"mesh points must have shape (points, 1, 2 or 3), not {points.shape}")
        if cells.ndim != 2 or cells.shape[1] != self.dimension + 1 or not len(cells):
            raise InputError(
                f"mesh cells must have shape (cells, {self.dimension + 1}), not {cells.shape}"
            )
        if len(cells) > limits.CELLS:
            raise InputError(f"the mesh has {len(cells):,} cells; the limit is {limits.CELLS:,}")
        if not np.isfinite(points).all():
            raise InputError("the mesh has points whose coordinates are not finite")
        if cells.min() < 0 or cells.max() >= len(points):
            raise InputError("the mesh has cells that refer to points that do not exist")
        if unused := len(points) - len(np.unique(cells)):
            raise InputError(f"{unused} mesh points belong to no cell; remove them")

    def _check_cells(self) -> None:
        corners = self.points[self.cells]
        size = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / factorial(self.dimension)
        pairs = combinations(range(self.dimension + 1), 2)
        longest = np.max(
            [np.linalg.norm(corners[:, i] - corners[:, j], axis=1) for i, j in pairs], 0
        )
        flat = np.flatnonzero(size <= FLAT * longest**self.dimension)
        if len(flat):
            centre = ", ".join(f"{x:.6g}" for x in corners[flat[0]].mean(axis=0))
            raise InputError(
                f"the mesh has {len(flat)} degenerate cells without extent, the first is "
                f"cell {flat[0]} at ({centre}); mesh the domain again"
            )


def _named(parts: Mapping[str, Indices], name: str, kind: str) -> Indices:
    if name not in parts:
        known = ", ".join(map(repr, parts)) or "none"
        raise InputError(f"the mesh has no {kind} named {name!r}; it has: {known}")
    return parts[name]
