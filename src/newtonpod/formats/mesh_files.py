"""Turn a mesh file into a checked simplicial mesh. What cannot be kept is refused, not dropped."""

from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from newtonpod import limits
from newtonpod.arrays import Array, Indices
from newtonpod.errors import InputError
from newtonpod.fem.mesh import EDGES, Mesh, are_faces, label_simplices, position
from newtonpod.formats.mesh_formats import Block, load
from newtonpod.formats.text import read_bytes

ROUNDING = 1e-7  # relative; files often hold single precision

# (dimension, nodes per cell) → corners, for each family of meshio's cell types.
SIMPLEX = {(0, 1): 1, (1, 2): 2, (1, 3): 2, (2, 3): 3, (2, 6): 3, (3, 4): 4, (3, 10): 4}
QUADRILATERAL = {(2, 4): 4, (2, 8): 4, (2, 9): 4}
CORNERS = {
    **dict.fromkeys(("vertex", "line", "triangle", "tetra"), SIMPLEX),
    **{f"VTK_LAGRANGE_{kind}": SIMPLEX for kind in ("CURVE", "TRIANGLE", "TETRAHEDRON")},
    **dict.fromkeys(("quad", "VTK_LAGRANGE_QUADRILATERAL"), QUADRILATERAL),
    "polygon": {(2, 3): 3, (2, 4): 4},
}
QUAD_EDGES = [(0, 1), (1, 2), (2, 3), (3, 0)]
# The two ways to halve a quadrilateral: the corners of each half, and its edges, where 4 is the cut
HALVES = np.array([[[0, 1, 2], [2, 3, 0]], [[1, 2, 3], [3, 0, 1]]])
HALF_EDGES = np.array([[[0, 1, 4], [2, 3, 4]], [[1, 2, 4], [3, 0, 4]]])


def read_mesh(path: str | Path) -> Mesh:
    """Read a gmsh (2.2 or 4.1), VTK, VTU or XDMF file.

    Cells of the highest dimension make the domain and their groups its subdomains. Groups of
    one dimension less are its boundaries. A group without a name goes by its number.
    """
    path = Path(path)
    content = read_bytes(path, limits.MESH_BYTES)
    try:
        return _assemble(*load(path, content))
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _assemble(points: Array, blocks: list[Block]) -> Mesh:
    blocks = [block for block in blocks if len(block.nodes)]
    dimension = max((block.dimension for block in blocks), default=0)
    if dimension == 0 or np.ndim(points) != 2:
        raise InputError("the file holds no lines, triangles, quadrilaterals or tetrahedra")
    blocks = _merged(sorted(blocks, key=lambda block: -block.dimension), len(points))
    domain = [block for block in blocks if block.dimension == dimension]
    points = np.asarray(points, dtype=float)
    axes = _axes(points[np.concatenate([block.nodes.ravel() for block in domain])], dimension)

    pieces = [_simplices(points[:, axes], block) for block in domain]
    cells = np.vstack([cells for cells, _, _ in pieces])
    bulges = np.vstack([bulges for _, bulges, _ in pieces])
    subdomains, start = defaultdict(list), 0
    for piece, _, groups in pieces:
        for name, rows in groups.items():
            subdomains[name].append(start + rows)
        start += len(piece)

    boundaries = defaultdict(list)
    for block in blocks[len(domain) :]:
        _check_attached(points, block, cells)
        if block.dimension == dimension - 1:
            for name, rows in block.groups.items():
                boundaries[name].append(block.nodes[rows, :dimension])

    used = np.unique(cells)
    mesh = Mesh(
        points[used][:, axes],
        np.searchsorted(used, cells),
        {name: np.searchsorted(used, np.vstack(parts)) for name, parts in boundaries.items()},
        {name: np.concatenate(parts) for name, parts in subdomains.items()},
        _midpoints(points[:, axes][cells], bulges),
    )
    _check_joined(mesh)
    return mesh


def _corners(block: Block) -> int:
    family = CORNERS.get(block.kind.rstrip("0123456789"), {})
    corners = family.get((block.dimension, np.shape(block.nodes)[-1])) if family else None
    if corners is None:
        kind = block.kind.replace("wedge", "prism")
        raise InputError(
            f"cells of type {kind!r} are not supported; use lines, triangles, quadrilaterals or "
            "tetrahedra, of order 1 or 2"
        )
    return corners


def _merged(blocks: list[Block], points: int) -> list[Block]:
    """One block per shape, with each cell once: gmsh 2.2 repeats a cell for each of its groups."""
    alike = defaultdict(list)
    for block in blocks:
        alike[block.dimension, _corners(block), block.nodes.shape[1]].append(block)
    merged = []
    for (_, corners, _), parts in alike.items():
        nodes = np.vstack([part.nodes for part in parts]).astype(np.int64)
        if nodes.min() < 0 or nodes.max() >= points:
            raise InputError("the mesh has cells that refer to points that do not exist")
        label = label_simplices(nodes[:, :corners])
        first = np.unique(label, return_index=True)[1]
        kept = np.sort(first)
        row = np.searchsorted(kept, first)[label]
        members, start = defaultdict(list), 0
        for part in parts:
            for name, rows in part.groups.items():
                members[name].append(row[start + rows])
            start += len(part.nodes)
        groups = {name: np.unique(np.concatenate(rows)) for name, rows in members.items()}
        merged.append(replace(parts[0], nodes=nodes[kept], groups=groups))
    return merged


def _axes(points: Array, dimension: int) -> Indices:
    """The coordinates that vary. Turning a slanted mesh would change what x1 and x2 mean."""
    if not np.isfinite(points).all():
        raise InputError("the mesh has points whose coordinates are not finite")
    extent = np.ptp(points, axis=0)
    order = np.argsort(-extent, kind="stable")
    if (extent[order[dimension:]] > ROUNDING * extent.max()).any():
        fault, larger = {
            1: ("the lines do not lie along one coordinate axis", "Surface"),
            2: ("the surface is not flat, or not parallel to a coordinate plane", "Volume"),
        }[dimension]
        raise InputError(
            f"{fault}; if this is only the boundary of the domain, mesh the inside too "
            f"(gmsh saves it only if it is in a Physical {larger})"
        )
    return np.sort(order[:dimension])


def _simplices(points: Array, block: Block) -> tuple[Indices, Array, dict[str, Indices]]:
    """Cells, (cells, edges, dimension) offsets of their mid-edge nodes, and their groups."""
    corners = _corners(block)
    cells = block.nodes[:, :corners]
    simplex = corners == block.dimension + 1
    edges = EDGES[block.dimension] if simplex else QUAD_EDGES
    bulges = np.zeros((len(cells), len(edges), points.shape[1]))
    if block.nodes.shape[1] > corners and block.dimension > 1:
        middle = points[block.nodes[:, corners : corners + len(edges)]]
        bulges = middle - points[cells[:, edges]].mean(axis=2)
    if simplex:
        return cells, bulges, block.groups

    cut = _best_cut(points[cells])
    each = np.arange(len(cells))[:, None, None]
    # The cut bends with the centre of the eight-node quadrilateral that has these edges.
    bulges = np.concatenate([bulges, bulges.sum(axis=1, keepdims=True) / 2], axis=1)
    return (
        cells[each, HALVES[cut]].reshape(-1, 3),
        bulges[each, HALF_EDGES[cut]].reshape(-1, 3, 2),
        {name: (2 * rows[:, None] + [0, 1]).ravel() for name, rows in block.groups.items()},
    )


def _best_cut(corners: Array) -> Indices:
    """(quadrilaterals,) rows of HALVES: the inner diagonal whose worse half has the best shape."""
    halves = corners[:, HALVES]
    sides = halves - np.roll(halves, 1, axis=3)
    area = np.linalg.det(sides[..., :2, :])
    area *= np.sign(area.sum(axis=2, keepdims=True))  # negative for a half outside the cell
    quality = (area / np.maximum((sides**2).sum(axis=(3, 4)), np.finfo(float).tiny)).min(axis=2)
    if (twisted := quality.max(axis=1) <= 0).any():
        raise InputError(
            f"{twisted.sum()} quadrilaterals are twisted or collapsed, the first at "
            f"{position(corners[twisted.argmax()])}; mesh the domain again"
        )
    return quality.argmax(axis=1)


def _midpoints(corners: Array, bulges: Array) -> Array | None:
    """None where second-order cells are straight, since affine cells are cheaper to work with."""
    if not bulges.any():
        return None
    ends = corners[:, EDGES[corners.shape[2]]]
    length = np.linalg.norm(ends[:, :, 1] - ends[:, :, 0], axis=2)
    curved = np.linalg.norm(bulges, axis=2) > ROUNDING * length
    return ends.mean(axis=2) + bulges if curved.any() else None


def _check_attached(points: Array, block: Block, cells: Indices) -> None:
    """Cells of lower dimension may only mark sides, edges or vertices of the domain's cells."""
    corners = block.nodes[:, : _corners(block)]
    if block.dimension == 0:
        if cells.shape[1] > 2 or not block.groups:
            return  # lone points, such as the centres of arcs, have no extent to lose
        corners = corners[np.concatenate(list(block.groups.values()))]
    simplex = corners.shape[1] == block.dimension + 1
    stray = ~are_faces(corners, cells) if simplex else np.ones(len(corners), dtype=bool)
    if stray.any():
        raise InputError(
            f"{stray.sum()} cells of type {block.kind!r} are no side or edge of any cell of the "
            f"domain and would be lost, the first at {position(points[corners[stray.argmax()]])}; "
            "remove them, or embed them in the domain and save all of it"
        )


def _check_joined(mesh: Mesh) -> None:
    """Parts that touch without sharing points would silently exchange no heat. Slits may stay."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    links = np.repeat(mesh.cells[:, 0], mesh.dimension), mesh.cells[:, 1:].ravel()
    graph = coo_array((np.ones(len(links[0])), links), shape=(len(mesh.points),) * 2)
    parts, part = connected_components(graph, directed=False)
    if parts == 1:
        return
    reach = 1e-9 * np.ptp(mesh.points, axis=0).max()
    pairs = KDTree(mesh.points).query_pairs(reach, output_type="ndarray")
    if len(pairs := pairs[part[pairs[:, 0]] != part[pairs[:, 1]]]):
        raise InputError(
            f"parts of the mesh touch at {position(mesh.points[pairs[0]])} without sharing their "
            "points; join them, with BooleanFragments in gmsh or Clean to Grid in ParaView"
        )
