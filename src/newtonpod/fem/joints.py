"""Find where the cells of a mesh meet without being joined, so that heat cannot cross."""

import numpy as np

from newtonpod.arrays import Array, Indices
from newtonpod.errors import InputError
from newtonpod.fem.mesh import Mesh, components, position

NEAREST = 8  # points near the centre of an outer facet that are tested for lying on it
ON_FACET = 1e-3  # in barycentric coordinates of the facet's cell
SHOWN = 5
JOIN = "BooleanFragments in gmsh, Partition in Salome, or imprint and merge in Cubit"


def check_joints(mesh: Mesh) -> list[str]:
    """What to warn of. Parts with coinciding points are refused, but slits may stay."""
    faults = []
    if mesh.parts > 1:
        _refuse_coinciding(mesh)
        faults.append(
            f"the mesh has {mesh.parts} parts that are not joined, and no heat crosses between "
            f"them: {_listing(mesh, mesh.part_of_cell)}. If they should touch, join the geometry "
            f"before meshing, with {JOIN}"
        )
    if len(hanging := hanging_nodes(mesh)):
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


def hanging_nodes(mesh: Mesh) -> Indices:
    """Points that lie on an outer facet, apart from its corners."""
    from scipy.spatial import KDTree

    if mesh.dimension == 1:
        return np.empty(0, dtype=np.int64)
    cell, opposite = np.nonzero(mesh.neighbours < 0)
    order = (opposite[:, None] + np.arange(mesh.dimension + 1)) % (mesh.dimension + 1)
    cells = np.take_along_axis(mesh.cells[cell], order, axis=1)  # the facet follows corner 0
    outer = np.unique(cells[:, 1:])
    tree, found = KDTree(mesh.points[outer]), []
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


def _refuse_coinciding(mesh: Mesh) -> None:
    from scipy.spatial import KDTree

    part = np.empty(len(mesh.points), dtype=np.int64)
    part[mesh.cells] = mesh.part_of_cell[:, None]
    reach = 1e-9 * np.ptp(mesh.points, axis=0).max()
    pairs = KDTree(mesh.points).query_pairs(reach, output_type="ndarray")
    if len(pairs := pairs[part[pairs[:, 0]] != part[pairs[:, 1]]]):
        raise InputError(
            f"parts of the mesh touch at {position(mesh.points[pairs[0]])} without sharing their "
            f"points: {_listing(mesh, mesh.part_of_cell)}. Join them, with {JOIN}, or merge the "
            "points with Clean to Grid in ParaView"
        )


def _listing(mesh: Mesh, label: Array) -> str:
    """The largest parts, each with its size, its place and the subdomains in it."""
    sizes, entries = np.bincount(label), []
    for part in np.argsort(-sizes, kind="stable")[:SHOWN]:
        inside = label == part
        names = [repr(name) for name, cells in mesh.subdomains.items() if inside[cells].any()]
        entries.append(
            f"{sizes[part]:,} cells around {position(mesh.points[mesh.cells[inside, 0]])} with "
            + (", ".join(names) or "no named subdomain")
        )
    return "; ".join(entries) + (f"; and {len(sizes) - SHOWN:,} more" if len(sizes) > SHOWN else "")
