"""Uniform meshes of simple domains. `cells` counts the divisions of each side."""

from collections.abc import Sequence
from itertools import permutations
from math import factorial

import numpy as np

from newtonpod import limits
from newtonpod.arrays import Array, Indices
from newtonpod.errors import InputError
from newtonpod.fem.mesh import Mesh, faces, label_simplices

Divisions = int | Sequence[int]
SIDES = {
    1: [("left", "right")],
    2: [("left", "right"), ("bottom", "top")],
    3: [("left", "right"), ("front", "back"), ("bottom", "top")],
}


def interval(cells: Divisions, size: float | Sequence[float] = 1.0) -> Mesh:
    """(0, size), with the boundaries `left` and `right`."""
    return _with_sides(*_grid(cells, size, 1))


def rectangle(cells: Divisions, size: float | Sequence[float] = 1.0) -> Mesh:
    """(0, w) × (0, h), with the boundaries `left`, `right`, `bottom` and `top`."""
    return _with_sides(*_grid(cells, size, 2))


def box(cells: Divisions, size: float | Sequence[float] = 1.0) -> Mesh:
    """A box with `left`, `right` (x1), `front`, `back` (x2), `bottom` and `top` (x3)."""
    return _with_sides(*_grid(cells, size, 3))


def l_shape(cells: Divisions, size: float | Sequence[float] = 1.0) -> Mesh:
    """A rectangle less its upper right quarter, whose two inner sides are named `notch`."""
    points, triangles = _grid(cells, size, 2)
    if np.any(np.asarray(cells) % 2):
        raise InputError(f"cells must be even for the L-shape's corner to be a vertex, not {cells}")
    kept = ~(points[triangles].mean(axis=1) > points.max(axis=0) / 2).all(axis=1)
    used, renumbered = np.unique(triangles[kept], return_inverse=True)
    return _with_sides(points[used], renumbered.reshape(-1, 3))


def _grid(cells: Divisions, size: float | Sequence[float], dimension: int) -> tuple[Array, Indices]:
    """Cubes cut into simplices along the diagonal from their lowest corner to their highest."""
    counts = np.ravel(np.array(cells, dtype=object))
    lengths = np.ravel(np.array(size, dtype=object))
    whole = all(isinstance(n, int | np.integer) and not isinstance(n, bool) for n in counts)
    if not whole or len(counts) not in (1, dimension) or min(counts) < 1:
        raise InputError(f"cells must be a positive whole number, or one per axis, not {cells!r}")
    real = all(isinstance(x, int | float | np.number) and 0 < x < 1e100 for x in lengths)
    if not real or len(lengths) not in (1, dimension):
        raise InputError(f"size must be a positive number, or one per axis, not {size!r}")
    counts, lengths = np.resize(counts, dimension), np.resize(lengths, dimension)
    total = factorial(dimension) * np.prod([int(n) for n in counts], dtype=object)
    if total > limits.CELLS:
        raise InputError(f"cells: {cells} gives {total:,} cells; the limit is {limits.CELLS:,}")

    axes = [float(x) * np.arange(n + 1) / n for x, n in zip(lengths, counts, strict=True)]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    number = np.arange(points[..., 0].size).reshape(points.shape[:-1])
    lowest = number[(slice(-1),) * dimension].ravel()
    strides = np.array(number.strides) // number.itemsize
    paths = np.array([np.cumsum([0, *order]) for order in permutations(strides)])
    return points.reshape(-1, dimension), (lowest[:, None, None] + paths).reshape(-1, dimension + 1)


def _with_sides(points: Array, cells: Indices) -> Mesh:
    dimension = points.shape[1]
    sides = faces(cells, dimension)
    label = label_simplices(sides)
    outer = np.flatnonzero(np.bincount(label)[label] == 1)
    rest = np.sort(sides[outer[np.argsort(label[outer])]], axis=1)
    boundaries = {}
    for axis, names in enumerate(SIDES[dimension]):
        for name, position in zip(names, (0.0, points[:, axis].max()), strict=True):
            on_side = (points[rest, axis] == position).all(axis=1)
            boundaries[name], rest = rest[on_side], rest[~on_side]
    if len(rest):
        boundaries["notch"] = rest
    return Mesh(points, cells, boundaries)
