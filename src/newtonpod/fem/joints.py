"""Find where the cells of a mesh meet without being joined, so that heat cannot cross."""

from collections.abc import Iterable, Sequence
from itertools import combinations

import numpy as np

from newtonpod.arrays import Array, Indices
from newtonpod.fem.mesh import Mesh, components, label_simplices, position

NEAREST = 8  # points near the centre of an outer facet that are tested for lying on it
ON_FACET = 1e-3  # in barycentric coordinates of the facet's cell
SAME_PLACE = 1e-6  # of the largest coordinate: files often hold single precision
APART = 1e-3  # of the shortest edge
SHOWN = 5  # parts that a message lists
JOIN = "BooleanFragments in gmsh, Partition in Salome, or imprint and merge in Cubit"


def check_joints(mesh: Mesh) -> list[str]:
    """What to warn of in any problem. Parts whose sides coincide are left to `check_contacts`."""
    faults = []
    if mesh.parts > 1 and (body := _bodies(mesh)).max():
        faults.append(
            f"the mesh has {body.max() + 1} parts that are not joined, and no heat crosses between "
            f"them: {_listing(mesh, body)}. If they should touch, join the geometry "
            f"before meshing, with {JOIN}"
        )
    hanging = hanging_nodes(mesh)
    if len(hanging):
        faults.append(
            f"the mesh has hanging nodes, {len(hanging)} or more, the first at "
            f"{position(mesh.points[hanging[:1]])}: they lie on a side of a cell without being its "
            "corners, and that side acts as a boundary. Refine without hanging nodes, or join the "
            f"geometry before meshing, with {JOIN}"
        )
    elif (piece := _pieces(mesh)).max() >= mesh.parts:
        faults.append(
            f"the mesh has {piece.max() + 1} pieces that share no side of a cell, and heat crosses "
            f"only at points or edges: {_listing(mesh, piece)}. If they should share sides, join "
            f"the geometry before meshing, with {JOIN}"
        )
    return faults


def check_contacts(mesh: Mesh, contacts: Iterable[Sequence[str]] = ()) -> list[str]:
    """What to warn of where parts touch, if only these pairs of subdomains are in contact."""
    if mesh.parts == 1:
        return []
    cells, facets = coinciding_facets(mesh)
    loose = np.not_equal(*mesh.part_of_cell[cells].T)
    for names in contacts:
        first, second = (np.isin(cells, mesh.cells_of(name)) for name in names)
        loose &= ~(first & second[:, ::-1]).any(axis=1)
    if not loose.any():
        return []
    return [
        f"parts of the mesh touch at {position(mesh.points[facets[loose.argmax(), 0]])} without "
        f"sharing their points, and no heat crosses there: {_listing(mesh, mesh.part_of_cell)}. "
        f"Name their subdomains under `contacts`, or join them, with {JOIN}"
    ]


def coinciding_facets(mesh: Mesh) -> tuple[Indices, Indices]:
    """The outer facets that lie on one another, in different parts or on the sides of a slit.

    Returns their (pairs, 2) cells and their (pairs, 2, dimension) vertices, in matching order.
    """
    cells, corners = _outer(mesh)
    facets = corners[:, 1:]
    copies = first_copies(mesh.points, corners)[facets]
    facets = np.take_along_axis(facets, np.argsort(copies, axis=1), axis=1)
    label = label_simplices(copies)
    order = np.argsort(label, kind="stable")
    pairs = order[np.flatnonzero(np.diff(label[order]) == 0)[:, None] + np.arange(2)]
    return cells[pairs], facets[pairs]


def first_copies(points: Array, cells: Indices) -> Indices:
    """(points,): for a corner of these cells, the lowest one in its place; else the point."""
    from scipy.spatial import KDTree

    used = np.unique(cells)
    edges = [np.linalg.norm(points[a] - points[b], axis=1) for a, b in combinations(cells.T, 2)]
    shortest = min(length.min(initial=np.inf, where=length > 0) for length in edges)
    reach = min(SAME_PLACE * np.abs(points[used]).max(), APART * shortest)
    pairs = used[KDTree(points[used]).query_pairs(reach, output_type="ndarray")]
    first = np.arange(len(points))
    np.minimum.at(first, pairs[:, 1], pairs[:, 0])
    return first


def hanging_nodes(mesh: Mesh) -> Indices:
    """Points that lie on an outer facet, apart from its corners."""
    from scipy.spatial import KDTree

    if mesh.dimension == 1:
        return np.empty(0, dtype=np.int64)
    cells = _outer(mesh)[1]
    outer = np.unique(cells[:, 1:])
    tree = KDTree(mesh.points[outer])
    found = []
    for chunk in np.array_split(cells, len(cells) // 100_000 + 1):
        corners = mesh.points[chunk]
        near = outer[tree.query(corners[:, 1:].mean(axis=1), min(NEAREST, len(outer)))[1]]
        weights = (mesh.points[near] - corners[:, :1]) @ np.linalg.inv(
            corners[:, 1:] - corners[:, :1]
        )
        on = (np.abs(weights.sum(axis=2) - 1) < ON_FACET) & (weights.min(axis=2) > -ON_FACET)
        found.append(near[on & (weights.max(axis=2) < 1 - 10 * ON_FACET)])
    return np.unique(np.concatenate(found))


def _pieces(mesh: Mesh) -> Indices:
    """(cells,) labels from 0, equal for cells that a chain of shared sides links."""
    own = np.arange(len(mesh.cells))[:, None]
    return components(np.where(mesh.neighbours < 0, own, mesh.neighbours))


def _bodies(mesh: Mesh) -> Indices:
    """(cells,) labels from 0, equal for parts that a chain of coinciding sides links."""
    touching = mesh.part_of_cell[coinciding_facets(mesh)[0]]
    return components(len(touching) + touching, mesh.parts)[len(touching) + mesh.part_of_cell]


def _outer(mesh: Mesh) -> tuple[Indices, Indices]:
    """The cell of each outer facet, and its (facets, dimension + 1) corners, the facet's last."""
    cell, opposite = np.nonzero(mesh.neighbours < 0)
    order = (opposite[:, None] + np.arange(mesh.dimension + 1)) % (mesh.dimension + 1)
    return cell, np.take_along_axis(mesh.cells[cell], order, axis=1)


def _listing(mesh: Mesh, label: Array) -> str:
    """The largest parts, each with its size, its place and the subdomains in it."""
    sizes = np.bincount(label)
    entries = []
    for part in np.argsort(-sizes, kind="stable")[:SHOWN]:
        inside = label == part
        names = [repr(name) for name, cells in mesh.subdomains.items() if inside[cells].any()]
        entries.append(
            f"{sizes[part]:,} cells around {position(mesh.points[mesh.cells[inside, 0]])} with "
            + (", ".join(names) or "no named subdomain")
        )
    return "; ".join(entries) + (f"; and {len(sizes) - SHOWN:,} more" if len(sizes) > SHOWN else "")
