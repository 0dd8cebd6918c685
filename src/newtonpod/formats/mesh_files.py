"""Turn a mesh file into a checked simplicial mesh. What cannot be kept is refused, not dropped."""

import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from newtonpod.arrays import Array, Indices
from newtonpod.errors import InputError
from newtonpod.fem.joints import check_joints, first_copies
from newtonpod.fem.mesh import EDGES, Mesh, are_faces, check_size, label_simplices, position
from newtonpod.fem.splitting import Pieces, split, split_faces
from newtonpod.formats.mesh_formats.blocks import CellBlock, Contents, Groups, joined, outer_sides
from newtonpod.formats.mesh_formats.loading import load
from newtonpod.formats.mesh_formats.naming import named, node_boundaries
from newtonpod.problem import checks

ROUNDING = 1e-7  # relative; files often hold single precision
NEARLY = 1e-2  # of its length: cells whose nodes on an edge are this close mean the same edge
DOUBTS = 10
PIECES = {"hexahedron": 6, "prism": 3, "pyramid": 2}
FROM_FILE = "\0"  # in a group's name, follows the number of the file of tags that it comes from


def read_mesh(path: str | Path, tags: Iterable[str | Path] = (), *, scale: float = 1) -> Mesh:
    """Read a gmsh, VTK, XDMF, Abaqus, MED, Exodus, Medit or Nastran file.

    Cells of the highest dimension make the domain and their groups its subdomains. Groups of
    one dimension less are its boundaries. A group without a name goes by its number. `tags` are
    further files with groups of the same mesh's cells or sides, as FEniCS keeps them.
    All coordinates are multiplied by `scale`: 0.001 turns millimetres into metres.

    Warns of parts that do not touch, of hanging nodes, and of what the file leaves in doubt.
    """
    path = Path(path)
    scale = checks.positive(scale, "scale")
    files = [Path(file) for file in ([tags] if isinstance(tags, str | PathLike) else tags)]
    with _blaming(path):
        contents = _merged(named(load(path)))
        if not contents.dimension:
            causes = ["the file holds no lines, surface cells or volume cells", *contents.doubts]
            raise InputError("; ".join(_few(causes)))
    for number, file in enumerate(files):
        with _blaming(file):
            contents = _tagged(contents, named(load(file), floats=True), number)
    contents = replace(contents, points=scale * contents.points)
    with _blaming(path, *files):
        mesh = _assemble(contents, files)
        faults = [*_few(contents.doubts), *check_joints(mesh)]
    for fault in faults:
        warnings.warn(f"{path}: {fault}", stacklevel=2)
    return mesh


def _few(doubts: Iterable[str]) -> list[str]:
    """Each once, and not too many."""
    listed = list(dict.fromkeys(doubts))
    if len(listed) <= DOUBTS:
        return listed
    return [*listed[: DOUBTS - 1], f"{len(listed) - DOUBTS + 1:,} more things are left out"]


@contextmanager
def _blaming(*paths: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        cause = str(error).removeprefix(f"{paths[0]}: ")
        raise InputError(f"{' with '.join(map(str, paths))}: {cause}") from error


def _merged(contents: Contents) -> Contents:
    """One block per shape, with each cell once: gmsh 2.2 repeats a cell for each of its groups."""
    alike = defaultdict(list)
    for block in sorted(contents.blocks, key=lambda block: -block.dimension):
        alike[block.shape, block.nodes.shape[1]].append(block)
    merged = []
    for parts in alike.values():
        nodes = np.vstack([part.nodes for part in parts])
        if nodes.min() < 0 or nodes.max() >= len(contents.points):
            raise InputError(
                "the mesh has cells that refer to points that do not exist"
                if len(contents.points)
                else "the file has no points; if it holds the tags of a mesh, give it as `tags`"
            )
        label = label_simplices(nodes[:, : parts[0].corners])
        first = np.unique(label, return_index=True)[1]
        kept = np.zeros(len(nodes), dtype=bool)
        kept[first] = True
        row = (np.cumsum(kept) - 1)[first][label]
        rows = _stacked([(len(part.nodes), part.groups) for part in parts])
        groups = {name: _ascending(row[members]) for name, members in rows.items()}
        merged.append(CellBlock(parts[0].shape, nodes[kept], groups))
    return replace(contents, blocks=merged)


def _ascending(numbers: Indices) -> Indices:
    """Like np.unique, which is slow for millions of different numbers."""
    numbers = np.sort(numbers)
    return numbers[np.diff(numbers, prepend=-1) > 0]


def _stacked(parts: list[tuple[int, Groups]]) -> Groups:
    """The groups of blocks with these lengths, put one after the other."""
    members = defaultdict(list)
    start = 0
    for length, groups in parts:
        for name, rows in groups.items():
            members[name].append(start + rows)
        start += length
    return {name: np.concatenate(rows) for name, rows in members.items()}


def _tagged(contents: Contents, tags: Contents, number: int) -> Contents:
    """With the groups of another file, which must add no point and no cell to the domain."""
    blocks = [
        replace(block, groups={f"{number}{FROM_FILE}{k}": v for k, v in block.groups.items()})
        for block in tags.blocks
    ]
    if not any(block.groups for block in blocks):
        raise InputError("the file holds no tags: none of its cells has a group or a whole number")
    both = _merged(joined(contents, Contents(tags.points, blocks, doubts=tags.doubts)))
    sizes = [(c.dimension, sum(len(block.nodes) for block in c.domain)) for c in (contents, both)]
    if sizes[0] != sizes[1] or any(b.nodes.max() >= len(contents.points) for b in both.blocks):
        raise InputError(
            "these tags belong to another mesh: they have cells or points that the mesh lacks"
        )
    return both


def _assemble(contents: Contents, files: list[Path]) -> Mesh:
    dimension = contents.dimension
    domain = contents.domain
    counts = (len(b.nodes) * PIECES.get(b.shape, b.corners - dimension) for b in domain)
    check_size(sum(counts), "cells, counted as simplices")
    axes = _axes(contents.points[_used(len(contents.points), [b.nodes for b in domain])], dimension)
    contents = _copies_in_turn(contents)
    points = contents.points[:, axes]
    domain = contents.domain
    solid = [block.nodes[:, :4] for block in domain if block.shape == "tetrahedron"]
    tetrahedra = np.vstack([np.empty((0, 4), dtype=np.int64), *solid])

    pieces = []
    groups = []
    for block in domain:
        pieces.append(piece := split(points, block.shape, block.nodes, block.corners, tetrahedra))
        groups.append((len(piece.cells), _inherited(block.groups, piece)))
        points = piece.points
    cells = np.vstack([piece.cells for piece in pieces])

    sides = defaultdict(list)
    for block in [*contents.blocks[len(domain) :], *node_boundaries(contents)]:
        facets = block.nodes[:, : block.corners]
        members = block.groups
        if block.shape == "quadrilateral":
            piece = split_faces(points, facets, tetrahedra)
            facets = piece.cells
            members = _inherited(members, piece)
        _check_attached(contents.points, block, facets, cells)
        if block.dimension == dimension - 1:
            for name, rows in members.items():
                sides[name].append(facets[rows])

    used = _used(len(points), [cells])
    number = np.cumsum(used) - 1
    return Mesh(
        points[used],
        number[cells],
        _plain_names({name: number[np.vstack(parts)] for name, parts in sides.items()}, files),
        _plain_names(_stacked(groups), files),
        _midpoints(pieces),
        dimension in contents.axisymmetric,
    )


def _copies_in_turn(contents: Contents) -> Contents:
    """Renumbered so that coinciding points follow one another.

    The numbers decide how a face is split, so two solids that touch then split it alike.
    """
    solids = [block for block in contents.domain if block.dimension == 3 and block.corners > 4]
    faces = [sides for sides in outer_sides(solids) if sides.shape[1] == 4 and len(sides)]
    if not faces:
        return contents
    order = np.argsort(first_copies(contents.points, faces[0]), kind="stable")
    number = np.argsort(order)
    return replace(
        contents,
        points=contents.points[order],
        blocks=[replace(block, nodes=number[block.nodes]) for block in contents.blocks],
        node_sets={name: number[rows] for name, rows in contents.node_sets.items()},
    )


def _used(points: int, cells: list[Indices]) -> Array:
    used = np.zeros(points, dtype=bool)
    for nodes in cells:
        used[nodes] = True
    return used


def _inherited(groups: Groups, pieces: Pieces) -> Groups:
    """The rows of the pieces of each group's cells."""
    inherited = {}
    for name, rows in groups.items():
        first, last = np.searchsorted(pieces.parents, [rows, rows + 1])
        counts = last - first
        inherited[name] = np.repeat(last - np.cumsum(counts), counts) + np.arange(counts.sum())
    return inherited


def _plain_names(groups: Groups, files: list[Path]) -> Groups:
    """A file's tags keep their names, unless one is taken: then the file's name comes first."""
    plain = {name: members for name, members in groups.items() if FROM_FILE not in name}
    for number, file in enumerate(files):
        mark = f"{number}{FROM_FILE}"
        own = {k.removeprefix(mark): v for k, v in groups.items() if k.startswith(mark)}
        while any(not np.array_equal(plain.get(name, own[name]), own[name]) for name in own):
            own = {f"{file.stem}_{name}": members for name, members in own.items()}
        plain |= own
    return plain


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
            f"(gmsh saves it only if it is in a Physical {larger}), or give this file as the "
            "`tags` of the domain's"
        )
    return np.sort(order[:dimension])


def _midpoints(pieces: list[Pieces]) -> Array | None:
    """None where second-order cells are straight, since affine cells are cheaper to work with."""
    if not any(piece.bulges is not None and piece.bulges.any() for piece in pieces):
        return None
    midpoints = []
    curved = False
    for piece in pieces:
        ends = piece.points[piece.cells[:, EDGES[piece.points.shape[1]]]]
        middle = ends.mean(axis=2)
        if piece.bulges is not None:
            length = np.linalg.norm(ends[:, :, 1] - ends[:, :, 0], axis=2)
            curved |= (np.linalg.norm(piece.bulges, axis=2) > ROUNDING * length).any()
            middle += piece.bulges
        midpoints.append(middle)
    if not curved:
        return None
    return _agreed(pieces, np.vstack(midpoints))


def _agreed(pieces: list[Pieces], midpoints: Array) -> Array:
    """Where cells nearly agree on an edge, the straightest prevails.

    A node that halves an edge of a cell of order 1 does so only to the digits in the file.
    """
    edges = np.vstack([piece.cells for piece in pieces])[:, EDGES[midpoints.shape[2]]]
    ends = pieces[-1].points[edges.reshape(-1, 2)]
    own = midpoints.reshape(len(ends), -1)
    label = label_simplices(edges.reshape(-1, 2))
    order = np.lexsort([np.linalg.norm(own - ends.mean(axis=1), axis=1), label])
    straightest = own[order[np.diff(label[order], prepend=-1) > 0]][label]
    gap = np.linalg.norm(own - straightest, axis=1)
    length = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    moved = (gap > 1e-9 * length) & (gap < NEARLY * length)  # round-off keeps the fingerprint
    return np.where(moved[:, None], straightest, own).reshape(midpoints.shape)


def _check_attached(points: Array, block: CellBlock, corners: Indices, cells: Indices) -> None:
    """Cells of lower dimension may only mark sides, edges or vertices of the domain's cells."""
    if block.dimension == 0:
        if cells.shape[1] > 2 or not block.groups:
            return  # lone points, such as the centres of arcs, have no extent to lose
        corners = corners[np.concatenate(list(block.groups.values()))]
    simplex = corners.shape[1] == block.dimension + 1
    stray = ~are_faces(corners, cells) if simplex else np.ones(len(corners), dtype=bool)
    if stray.any():
        raise InputError(
            f"{stray.sum()} cells of type {block.shape!r} are no side or edge of any cell of the "
            f"domain and would be lost, the first at {position(points[corners[stray.argmax()]])}; "
            "remove them, or embed them in the domain and save all of it"
        )
