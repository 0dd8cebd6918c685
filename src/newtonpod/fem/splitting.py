"""Split polygons into triangles, and solids into tetrahedra that conform across faces."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from newtonpod.arrays import Array, Indices
from newtonpod.errors import InputError
from newtonpod.fem.mesh import EDGES, are_faces, find_simplices, position

# The corners of each side. All sides of a solid turn the same way, seen from outside.
SIDES: dict[str, list[list[int]]] = {
    "line": [[0], [1]],
    "triangle": [[0, 1], [1, 2], [2, 0]],
    "quadrilateral": [[0, 1], [1, 2], [2, 3], [3, 0]],
    "tetrahedron": [[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]],
    "pyramid": [[0, 1, 2, 3], [0, 4, 1], [1, 4, 2], [2, 4, 3], [3, 4, 0]],
    "prism": [[0, 1, 2], [3, 5, 4], [0, 3, 4, 1], [1, 4, 5, 2], [2, 5, 3, 0]],
    "hexahedron": [
        *([0, 1, 2, 3], [4, 7, 6, 5]),
        *([0, 4, 5, 1], [1, 5, 6, 2], [2, 6, 7, 3], [3, 7, 4, 0]),
    ],
}
HALVES = np.array([[[0, 1, 2], [2, 3, 0]], [[1, 2, 3], [3, 0, 1]]])  # by diagonal
SLIVER = 0.02  # a piece with a smaller share of its face or cell makes us look for another split
TINY = np.finfo(float).tiny


@dataclass(frozen=True)
class Pieces:
    """The simplices of some cells.

    Attributes:
        points: the given points, followed by any that were added inside cells.
        cells: (pieces, dimension + 1) vertex numbers.
        parents: (pieces,) the cell that each is cut from, in ascending order.
        bulges: (pieces, edges, dimension) offsets of the mid-edge nodes; None for order 1.
    """

    points: Array
    cells: Indices
    parents: Indices
    bulges: Array | None


def split(points: Array, shape: str, nodes: Indices, corners: int, tetrahedra: Indices) -> Pieces:
    """Simplices for (cells, nodes) of one shape, which fit the sides of the mesh's `tetrahedra`.

    A cell may list a corner several times, as when a prism is stored as a hexahedron.
    """
    dimension, cells = points.shape[1], nodes[:, :corners]
    curved = nodes.shape[1] >= 2 * corners and dimension > 1
    if corners == dimension + 1:
        bulges = _bulges(points, nodes, corners, EDGES[dimension]) if curved else None
        return Pieces(points, cells, np.arange(len(cells)), bulges)
    if dimension == 3:
        points, pieces = _cones(points, shape, cells, tetrahedra)
    elif corners == 4:
        pieces = _halves(cells, _best_cut(points, cells))
    else:
        pieces = _ears(points, cells)
    proper = _distinct(pieces)
    pieces = pieces[proper]
    bulges = _bulges_of_pieces(points, shape, nodes, corners, pieces) if curved else None
    return Pieces(points, pieces, np.nonzero(proper)[0], bulges)


def split_faces(points: Array, faces: Indices, tetrahedra: Indices) -> Pieces:
    """The triangles into which `split` cuts these (faces, 4) sides of solids."""
    halves = _halves(faces, _face_cut(points, faces, tetrahedra))
    proper = _distinct(halves)
    return Pieces(points, halves[proper], np.nonzero(proper)[0], None)


def _distinct(simplices: Indices) -> Array:
    pairs = combinations(range(simplices.shape[-1]), 2)
    return np.all([simplices[..., i] != simplices[..., j] for i, j in pairs], axis=0)


def _halves(quadrilaterals: Indices, cut: Indices) -> Indices:
    return quadrilaterals[np.arange(len(cut))[:, None, None], HALVES[cut]]


def _refuse(twisted: Array, points: Array, cells: Indices, kind: str) -> None:
    if twisted.any():
        raise InputError(
            f"{twisted.sum()} cells of type {kind!r} are twisted or collapsed, the first at "
            f"{position(points[cells[twisted.argmax()]])}; mesh the domain again"
        )


def _areas(triangles: Array) -> tuple[Array, Array]:
    """Twice the signed areas of (..., 3, 2) corners, and the sums of their squared sides."""
    sides = triangles - np.roll(triangles, 1, axis=-2)
    return np.linalg.det(sides[..., :2, :]), np.maximum((sides**2).sum(axis=(-2, -1)), TINY)


def _best_cut(points: Array, cells: Indices) -> Indices:
    """(quadrilaterals,) rows of HALVES: the inner diagonal whose worse half has the best shape."""
    halves = cells[:, HALVES]
    area, size = _areas(points[halves])
    area *= np.sign(area.sum(axis=2, keepdims=True))  # negative for a half outside the cell
    proper = _distinct(halves)
    quality = np.where(proper, area / size, np.inf).min(axis=2)
    quality[~proper.any(axis=2)] = 0
    _refuse(quality.max(axis=1) <= 0, points, cells, "quadrilateral")
    return quality.argmax(axis=1)


def _ears(points: Array, cells: Indices) -> Indices:
    """(polygons, corners - 2, 3): again and again, cut off the best corner that holds no other."""
    rest = cells
    each = np.arange(len(cells))
    pieces = []
    fan = np.stack(np.broadcast_arrays(cells[:, :1], cells, np.roll(cells, -1, axis=1)), axis=2)
    turn = np.sign(_areas(points[fan])[0].sum(axis=1, keepdims=True))
    for corners in range(cells.shape[1], 2, -1):
        ears = np.stack([np.roll(rest, shift, axis=1) for shift in (1, 0, -1)], axis=2)
        tips = points[ears]
        area, size = _areas(tips)
        quality, sides = turn * area / size, np.roll(tips, -1, axis=2) - tips
        for shift in range(2, corners - 1):
            to = points[np.roll(rest, shift, axis=1)][:, :, None] - tips
            left = turn[..., None] * (sides[..., 0] * to[..., 1] - sides[..., 1] * to[..., 0])
            quality[left.min(axis=2) >= -1e-6 * np.abs(area)] = 0
        _refuse(quality.max(axis=1) <= 0, points, cells, "polygon")
        best = quality.argmax(axis=1)
        pieces.append(ears[each, best])
        rest = rest[np.arange(corners) != best[:, None]].reshape(len(cells), -1)
    return np.stack(pieces, axis=1)


def _face_cut(points: Array, faces: Indices, tetrahedra: Indices) -> Indices:
    """(faces,) rows of HALVES. They depend on the face alone, so that both of its cells agree.

    The diagonal starts at the lowest vertex number, which lets a convex cell be split without a
    new point, unless it would leave the face or cross an edge of a tetrahedron.
    """
    first = faces.argmin(axis=1)
    a, b, c, d = (faces[np.arange(len(faces)), (first + i) % 4] for i in range(4))
    b, d = np.minimum(b, d), np.maximum(b, d)  # the same round-off from either side
    ab, ac, ad = (points[corner] - points[a] for corner in (b, c, d))
    normal = np.cross(ac, ad - ab)
    normal /= np.maximum(np.vecdot(normal, normal), TINY)[:, None]
    shares = np.vecdot(np.cross(ab, ac), normal), np.vecdot(np.cross(ab, ad), normal)
    usual, other = (np.minimum(share, 1 - share) for share in shares)
    flip = (usual < SLIVER) & (other > 2 * np.maximum(usual, 0))
    if len(tetrahedra):
        flip |= are_faces(np.column_stack([a, b, d]), tetrahedra)
        flip &= ~are_faces(np.column_stack([a, b, c]), tetrahedra)
    return (first + flip) % 2


def _cones(points: Array, shape: str, cells: Indices, tetrahedra: Indices) -> tuple[Array, Indices]:
    """The points, and (cells, triangles, 4): a cell's outer triangles joined to one apex."""
    sides = (cells[:, side] for side in SIDES[shape])
    surface = np.hstack(
        [
            side[:, None]
            if side.shape[1] == 3
            else _halves(side, _face_cut(points, side, tetrahedra))
            for side in sides
        ]
    )
    apex, place = np.empty(len(cells), dtype=np.int64), np.empty((len(cells), 3))
    best = np.zeros(len(cells))
    proper = _distinct(surface)
    for weights in _apexes(cells):
        rows = np.flatnonzero(best < SLIVER)
        if not len(rows):
            break
        weight = np.broadcast_to(weights, cells.shape)[rows]
        tip = np.einsum("ck,ckx->cx", weight, points[cells[rows]])
        number = np.where(weight.max(axis=1) == 1, cells[rows, weight.argmax(axis=1)], -1)
        real = proper[rows] & (surface[rows] != number[:, None, None]).all(axis=2)
        share = _least_share(points, surface[rows], real, tip)
        better = share > best[rows]
        rows = rows[better]
        best[rows], apex[rows], place[rows] = share[better], number[better], tip[better]
    _refuse(best < 1e-9, points, cells, shape)
    inner = apex < 0
    apex[inner] = len(points) + np.arange(inner.sum())
    tips = np.broadcast_to(apex[:, None, None], (*surface.shape[:2], 1))
    return np.vstack([points, place[inner]]), np.concatenate([surface, tips], axis=2)


def _apexes(cells: Indices) -> Iterator[Array]:
    """Weights of the corners: the lowest one, each other one, then points inside the cell."""
    corners = np.eye(cells.shape[1])
    centre = corners.mean(axis=0)
    yield corners[cells.argmin(axis=1)]
    yield from corners
    yield centre
    for share in (0.5, 0.8):
        yield from centre + share * (corners - centre)


def _least_share(points: Array, surface: Indices, real: Array, tip: Array) -> Array:
    """(cells,): the smallest tetrahedron's share of the volume, negative if it is inverted."""
    volume = np.zeros(real.shape)
    for k in range(real.shape[1]):
        rows = np.flatnonzero(real[:, k])
        a, b, c = (points[corner] - tip[rows] for corner in surface[rows, k].T)
        volume[rows, k] = np.vecdot(np.cross(a, b), c)
    total = volume.sum(axis=1, keepdims=True)
    share = np.where(real, volume / np.where(total == 0, np.inf, total), 1)
    return np.where(real.any(axis=1), share.min(axis=1), 0)


def _bulges(points: Array, nodes: Indices, corners: int, edges: list) -> Array:
    return points[nodes[:, corners : corners + len(edges)]] - points[nodes[:, edges]].mean(axis=2)


def _bulges_of_pieces(
    points: Array, shape: str, nodes: Indices, corners: int, pieces: Indices
) -> Array:
    """Edges keep their curve, and a diagonal bends with the centre of the serendipity cell."""
    if shape == "quadrilateral":
        edges = SIDES[shape]
        faces = [[0, 1, 2, 3]]
    else:
        edges = _edge_order(points, shape, nodes, corners)
        faces = SIDES[shape]
    bulges = _bulges(points, nodes, corners, edges)
    chords = []
    if shape == "hexahedron":
        chords += [(ends, bulges.sum(axis=1) / 4) for ends in ([0, 6], [1, 7], [2, 4], [3, 5])]
    for face in (face for face in faces if len(face) == 4):
        around = bulges[:, [set(edge) <= set(face) for edge in edges]].sum(axis=1) / 2
        chords += [(face[::2], around), (face[1::2], around)]
    # Edges come last and so prevail where a collapsed cell has one in the place of a diagonal.
    chords += zip(edges, bulges.swapaxes(0, 1), strict=True)
    dimension = points.shape[1]
    known = np.vstack([nodes[:, ends] for ends, _ in chords])
    row = find_simplices(pieces[:, EDGES[dimension]].reshape(-1, 2), known)
    offsets = np.vstack([*(offset for _, offset in chords), np.zeros(dimension)])
    return offsets[row].reshape(len(pieces), -1, dimension)


def _edge_order(points: Array, shape: str, nodes: Indices, corners: int) -> list[list[int]]:
    """The edge of each mid-edge node, found from their places: every format has its own order."""
    from scipy.optimize import linear_sum_assignment

    edges = np.array([[a, side[i - 1]] for side in SIDES[shape] for i, a in enumerate(side)])
    edges = edges[edges[:, 0] < edges[:, 1]]
    sample = points[nodes[:: len(nodes) // 1000 + 1]]
    middles = sample[:, edges].mean(axis=2)
    apart = sample[:, corners : corners + len(edges), None] - middles[:, None]
    return edges[linear_sum_assignment((apart**2).sum(axis=(0, 3)))[1]].tolist()
