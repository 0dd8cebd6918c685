"""Values of finite element functions at given points."""

from itertools import chain, combinations
from typing import Any

import numpy as np
import scipy.sparse as sparse

from newtonpod.arrays import Array, Indices, Matrix
from newtonpod.errors import InputError
from newtonpod.fem.cells import lagrange
from newtonpod.fem.space import Space

ROUNDED = 1e-4  # in heights of a cell: a point this far outside has only lost digits
CORNER = np.radians(61)  # a boundary that turns by more at a vertex is no chord of a curve there


def probe(space: Space, points: Any, label: str = "points") -> Matrix:
    """(n, nodes) maps nodal values to those at `points` (n, dimension).

    A point between a chord and the curve that it stands for takes the nearest value on the chord.
    """
    points = _checked(points, space.mesh.dimension, label)
    found, cells, reference = _in_cells(space, points)
    matrix = _interpolation(space, len(points), found, space.elements[cells], reference)
    missing = np.setdiff1d(np.arange(len(points)), found)
    if len(missing) and space.mesh.dimension > 1:
        found, nodes, reference = _beside_chords(space, points[missing])
        matrix += _interpolation(space, len(points), missing[found], nodes, reference)
        missing = np.delete(missing, found)
    if len(missing):
        extent = zip(space.nodes.min(axis=0), space.nodes.max(axis=0), strict=True)
        raise InputError(
            f"{label}[{missing[0]}] = ({', '.join(f'{x:.9g}' for x in points[missing[0]])}) lies "
            f"outside the mesh, which spans {' × '.join(f'[{a:.6g}, {b:.6g}]' for a, b in extent)}"
            + (f"; so do {len(missing) - 1} more" if len(missing) > 1 else "")
        )
    return matrix


def _checked(points: Any, dimension: int, label: str) -> Array:
    demand = f"{label} must be a list of points with {dimension} finite coordinates each"
    try:
        values = np.array(points, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{demand}, not {points!r:.60}") from None
    if dimension == 1 and values.ndim == 1:
        values = values[:, None]
    if values.shape[1:] != (dimension,) or not len(values) or not np.isfinite(values).all():
        raise InputError(f"{demand}, not {points!r:.60}")
    return values


def _interpolation(
    space: Space, count: int, rows: Indices, nodes: Indices, reference: Array
) -> Matrix:
    values = lagrange(nodes.shape[1], reference.T)[0].T.ravel()
    places = np.repeat(rows, nodes.shape[1]), nodes.ravel()
    return sparse.csr_array((values, places), shape=(count, space.size))


def _in_cells(space: Space, points: Array) -> tuple[Indices, Indices, Array]:
    """The points that lie in a cell, these cells, and the points' coordinates ξ there."""
    point, cell = _near(space.geometry, points)
    origin, dimension = space.geometry[cell, :1], points.shape[1]
    inverse = np.linalg.inv(space.geometry[cell, 1 : dimension + 1] - origin)
    reference = ((points[point, None] - origin) @ inverse)[:, 0]
    miss = np.zeros(len(cell))
    if space.mesh.midpoints is not None:
        reference, miss = _unbend((space.geometry[cell] - origin) @ inverse, reference)
    outside = np.maximum(-reference.min(axis=1), reference.sum(axis=1) - 1) + miss
    best = _least(point, outside, outside <= ROUNDED)
    return point[best], cell[best], reference[best]


def _unbend(geometry: Array, targets: Array) -> tuple[Array, Array]:
    """ξ with x(ξ) = target by Newton's method, and its miss, in cells with unit corners."""
    reference = targets
    shift = 1e-12 * np.eye(targets.shape[1])  # beyond a cell, x may fold
    for _ in range(12):
        reference = np.clip(reference, -0.1, 1.1)
        values, gradients = lagrange(geometry.shape[1], reference.T)
        defect = values.T[:, None] @ geometry - targets[:, None]
        slopes = gradients.T @ geometry
        reference -= np.linalg.solve(slopes @ slopes.mT + shift, slopes @ defect.mT)[..., 0]
    return reference, np.abs(defect).max(axis=(1, 2))


def _beside_chords(space: Space, points: Array) -> tuple[Indices, Indices, Array]:
    """The points that are next to a bent part of the boundary, its facets' nodes, and ξ on them."""
    mesh = space.mesh
    facets = space.mesh.skfem.boundary_facets()
    nodes = space.on_facets(facets).elements
    vertices = nodes[:, : mesh.dimension]
    corners = mesh.points[vertices]
    inner = mesh.points[mesh.cells[mesh.skfem.f2t[0, facets]]].mean(axis=1)
    # An arc that turns by φ is h φ / 8 from its chord. Twice that allows for uneven neighbours.
    length = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
    allowed = length * _turning(vertices, corners, inner) / 4
    point, facet = _near(corners, points)
    weights, distance = _nearest(corners[facet], points[point])
    best = _least(point, distance, distance <= allowed[facet])
    return point[best], nodes[facet[best]], weights[best, 1:]


def _turning(vertices: Indices, corners: Array, inner: Array) -> Array:
    """(facets,) the largest angle, short of a corner, to the facets that each one touches."""
    normals = np.linalg.svd(corners[:, 1:] - corners[:, :1])[2][:, -1]
    normals *= np.sign(np.vecdot(normals, corners[:, 0] - inner))[:, None]
    starts = np.arange(0, vertices.size + 1, vertices.shape[1])
    members = sparse.csr_array((np.ones(vertices.size), vertices.ravel(), starts))
    own, other = (members @ members.T).tocoo().coords
    angles = np.arccos(np.clip(np.vecdot(normals[own], normals[other]), -1, 1))
    turning = np.zeros(len(vertices))
    np.maximum.at(turning, own, np.where(angles < CORNER, angles, 0))
    return turning


def _nearest(corners: Array, points: Array) -> tuple[Array, Array]:
    """The barycentric coordinates of each simplex's point nearest to its point, and how near."""
    count = corners.shape[1]
    weights = np.zeros(corners.shape[:2])
    distance = np.full(len(points), np.inf)
    for first, *others in chain(*(combinations(range(count), n + 1) for n in range(count))):
        sides = corners[:, others] - corners[:, [first]]
        trial = np.zeros(weights.shape)
        offset = (points - corners[:, first])[..., None]
        along = np.linalg.solve(sides @ sides.mT, sides @ offset)
        trial[:, others] = along[..., 0]
        trial[:, first] = 1 - along.sum(axis=(1, 2))
        gap = np.linalg.norm(sides.mT @ along - offset, axis=(1, 2))
        better = (trial.min(axis=1) >= 0) & (gap < distance)
        weights[better], distance[better] = trial[better], gap[better]
    return weights, distance


def _near(simplices: Array, points: Array) -> tuple[Indices, Indices]:
    """All pairs of a point and a simplex (n, nodes, dimension) whose ball, enlarged, holds it."""
    from scipy.spatial import KDTree

    tree = KDTree(points)
    centres = simplices.mean(axis=1)
    spokes = simplices - centres[:, None]
    radii = 1.25 * np.sqrt(np.einsum("snx,snx->sn", spokes, spokes).max(axis=1))
    hit = np.flatnonzero(tree.query(centres, distance_upper_bound=radii.max())[0] <= radii)
    held = tree.query_ball_point(centres[hit], radii[hit])
    return np.fromiter(chain.from_iterable(held), int), np.repeat(hit, list(map(len, held)))


def _least(point: Indices, measure: Array, admitted: Array) -> Indices:
    """For each point that has an admitted pair, the pair with the least measure."""
    order = np.argsort(measure, kind="stable")
    order = order[admitted[order]]
    return order[np.unique(point[order], return_index=True)[1]]
