"""Make named groups of the tags, scikit-fem's arrays and the sets of points of a file."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from newtonpod.arrays import Array
from newtonpod.fem.splitting import SIDES
from newtonpod.formats.mesh_formats.blocks import (
    CellBlock,
    Contents,
    group_of,
    outer_sides,
    rows_by_value,
)

MAX_TAGS = 1_000  # an integer array with more values numbers the cells instead of grouping them
NOT_TAGS = ("gmsh:", "skfem:", "vtk", "GlobalIds", "GlobalCellIds")
PHYSICAL = "gmsh:physical"
PROPERTY = "nastran:property"
UNSET = (-1, 2**32 - 1)  # FEniCS fills unsigned arrays with their largest value
# The side in SIDES for which each bit of scikit-fem's boundary arrays stands, where they differ.
SKFEM_SIDES = {
    "tetrahedron": [0, 1, 3, 2],
    "hexahedron": [5, 0, 2, 4, 1, 3],
    "prism": [2, 3, 4, 0, 1],
}


def named(contents: Contents, floats: bool = False) -> Contents:
    """With groups in place of arrays. With `floats`, whole floats do for want of integers."""
    kept = _tag_arrays(contents.blocks, "iu")
    if floats and not kept:
        kept = _tag_arrays(contents.blocks, "f")
    blocks = []
    for block in contents.blocks:
        groups = defaultdict(list)
        arrays = kept.get(block.dimension, set())
        for name, rows in block.groups.items():
            groups[name].append(rows)
        for array in sorted(arrays & block.arrays.keys()):
            for tag, rows in rows_by_value(block.arrays[array].astype(np.int64)):
                if tag not in ((0,) if array == PHYSICAL else UNSET):
                    name = contents.names.get((block.dimension, tag), str(tag))
                    groups[name if len(arrays) == 1 else f"{array}_{tag}"].append(rows)
        members = {name: np.concatenate(rows) for name, rows in groups.items()}
        blocks.append(
            CellBlock(block.shape, block.nodes, {k: v for k, v in members.items() if len(v)})
        )
        blocks.extend(_saved_by_skfem(block))
    return replace(contents, blocks=blocks, doubts=(*contents.doubts, *_crowded(contents, kept)))


def _crowded(contents: Contents, kept: dict[int, set[str]]) -> Iterator[str]:
    """A doubt for each array with too many tags, unless most of its values belong to one cell."""
    for block in contents.blocks:
        if PHYSICAL in (arrays := kept.get(block.dimension, set())):
            continue
        for name, values in block.arrays.items():
            if name in arrays or name.startswith(NOT_TAGS) or values.dtype.kind not in "iu":
                continue
            if MAX_TAGS < len(np.unique(values)) <= len(values) / 2:
                yield f"the array {name!r} makes no groups: it has over {MAX_TAGS:,} values"


def _tag_arrays(blocks: list[CellBlock], kinds: str) -> dict[int, set[str]]:
    """For each dimension, gmsh's physical numbers or else all arrays of tags."""
    unfit = {k for block in blocks for k, v in block.arrays.items() if not _are_tags(k, v, kinds)}
    found: dict[int, set[str]] = defaultdict(set)
    for block in blocks:
        found[block.dimension] |= block.arrays.keys() - unfit
    return {d: {PHYSICAL} if PHYSICAL in names else names for d, names in found.items() if names}


def _are_tags(name: str, values: Array, kinds: str) -> bool:
    return name in (PHYSICAL, PROPERTY) or (
        not name.startswith(NOT_TAGS)
        and values.dtype.kind in kinds
        and (
            values.dtype.kind != "f"
            or bool((np.isfinite(values) & (values == values.round())).all())
        )
        and len(np.unique(values)) <= MAX_TAGS
    )


def _saved_by_skfem(block: CellBlock) -> Iterator[CellBlock]:
    """It marks a subdomain's cells with 1, and a boundary with one bit for each side of a cell."""
    for array, values in block.arrays.items():
        name = array[len("skfem:s:") :]
        if array.startswith("skfem:s:") and values.any():
            cells = block.nodes[values != 0]
            yield CellBlock(block.shape, cells, {name: np.arange(len(cells))})
        elif array.startswith("skfem:b:") and block.shape in SIDES:
            for bit, side in enumerate(
                SKFEM_SIDES.get(block.shape, range(len(SIDES[block.shape])))
            ):
                yield group_of(name, block.side(values.astype(np.int64) >> bit & 1 > 0, side))


def node_boundaries(contents: Contents) -> Iterator[CellBlock]:
    """The sets of points that are just the corners of some outer sides.

    A set is left out if a boundary has its name, or a subdomain whose points it lists.
    """
    lower = contents.blocks[len(contents.domain) :]
    taken = {name for block in lower for name in block.groups}
    if not (sets := {k: rows for k, rows in contents.node_sets.items() if k not in taken}):
        return
    outer = outer_sides(contents.domain)
    corner = np.zeros(len(contents.points), dtype=bool)
    for block in contents.domain:
        corner[block.nodes[:, : block.corners]] = True
    for name, rows in sets.items():
        member = np.zeros(len(corner), dtype=bool)
        member[rows] = True
        cells = [b.nodes[b.groups[name], : b.corners] for b in contents.domain if name in b.groups]
        if cells and all(member[corners].all() for corners in cells):
            continue
        found = [faces[member[faces].all(axis=1)] for faces in outer]
        for faces in found:
            member[faces] = False
        if not (member & corner).any():
            yield from (group_of(name, faces) for faces in found if len(faces))
