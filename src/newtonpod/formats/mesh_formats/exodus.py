"""Exodus II. meshio loses the blocks' names and the side sets, and fails on TETRA4 and WEDGE6."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from newtonpod.arrays import Array, Indices
from newtonpod.errors import InputError
from newtonpod.fem.mesh import find_simplices
from newtonpod.formats.mesh_formats.blocks import (
    SHAPES,
    CellBlock,
    Contents,
    group_of,
    outer_sides,
    polygons,
    rows_by_value,
    shape_named,
    unsupported,
)
from newtonpod.formats.mesh_formats.streams import Allowance
from newtonpod.formats.text import label_of

SYNONYMS = {"bar|beam|truss|rod": "line", "shell": "quad", "sphere|circle": "vertex"}
SYNONYMS |= {"nsided": "polygon"}
# The side in SIDES for each side of a solid in Exodus.
SOLID_SIDES = {
    "tetrahedron": [1, 2, 3, 0],
    "pyramid": [1, 2, 3, 4, 0],
    "prism": [2, 3, 4, 0, 1],
    "hexahedron": [2, 3, 4, 5, 0, 1],
}
UNREAD = {
    "num_edge_sets": "the edge sets are left out; export them as side sets",
    "num_face_sets": "the face sets are left out; export them as side sets",
    "num_ed_blk": "the edge blocks are left out; export them as side sets",
    "num_fa_blk": "the face blocks are left out; export them as side sets",
}
A_PIECE = "the file holds one processor's piece of a mesh; join the pieces with SEACAS's epu"
Sides = tuple[str, int, int, Indices]  # of a set's name, a block and a side's number: the rows


class _Variables:
    def __init__(self, dataset: Any) -> None:
        dataset.set_auto_mask(False)
        dataset.set_auto_chartostring(False)
        self.all = dataset.variables
        self._allowance = Allowance()

    def __getitem__(self, name: str) -> Array:
        self._allowance.numbers(self.all[name].size)
        return self.all[name][:]

    def sets(self, kind: str, variable: str, prefix: str = "") -> Iterator[tuple[int, str]]:
        """The place in the file and the name of each block or set that is not empty."""
        numbers: Any = self[f"{kind}_prop1"] if f"{kind}_prop1" in self.all else []
        names: Any = self[f"{kind}_names"] if f"{kind}_names" in self.all else []
        matches = (re.fullmatch(rf"{variable}(\d+)", name) for name in self.all)
        for i in sorted(int(match[1]) for match in matches if match):
            name = label_of(names[i - 1].tobytes()) if i <= len(names) else ""
            yield i, name or f"{prefix}{numbers[i - 1] if i <= len(numbers) else i}"


def read(path: Path, content: bytes) -> Contents:
    import netCDF4

    with netCDF4.Dataset(path) as dataset:
        file = _Variables(dataset)
        if "coord" in file.all:
            points = file["coord"].T
        elif "coordx" in file.all:
            points = np.column_stack([file[f"coord{x}"] for x in "xyz" if f"coord{x}" in file.all])
        else:
            raise InputError("the file is netCDF, but no Exodus mesh: it has no coordinates")
        elements = _Elements(file)
        for i, name in file.sets("els", "elem_els", "elemset_"):
            for index, _, rows in elements.found(file[f"elem_els{i}"] - 1):
                elements.blocks[index].groups[name] = rows
        sides = [
            (name, file[f"elem_ss{i}"] - 1, file[f"side_ss{i}"])
            for i, name in file.sets("ss", "elem_ss")
        ]
        sets = {name: file[f"node_ns{i}"] - 1 for i, name in file.sets("ns", "node_ns", "nodeset_")}
        doubts = tuple(doubt for name, doubt in UNREAD.items() if name in dataset.dimensions)
        if len(dataset.dimensions.get("num_nodes_global", ())) > len(points):
            doubts += (A_PIECE,)
    if any(((rows < 0) | (rows >= len(points))).any() for rows in sets.values()):
        raise InputError("a node set refers to points that do not exist")
    listed = [
        (name, index, side, rows[same])
        for name, cells, numbers in sides
        for index, picked, rows in elements.found(cells)
        for side, same in rows_by_value(numbers[picked])
    ]
    shells, guesses = _are_triangles_shells(elements, listed, in_space=points.shape[1] == 3)
    blocks = elements.blocks + list(_side_sets(elements, listed, shells))
    return Contents(points, blocks, node_sets=sets, doubts=doubts + guesses)


class _Elements:
    """The blocks, each with its type and its cells' places in the file."""

    def __init__(self, file: _Variables) -> None:
        self.blocks: list[CellBlock] = []
        self.kinds: list[str] = []
        places = [np.empty(0, dtype=np.int64)]
        count = 0
        for i, name in file.sets("eb", "connect"):
            kind = file.all[f"connect{i}"].elem_type.strip().lower()
            nodes = file[f"connect{i}"] - 1
            parts = [(np.arange(len(nodes)), nodes)]
            if kind == "nsided":
                parts = list(polygons(nodes, file[f"ebepecnt{i}"]))
            for rows, cells in parts:
                self.blocks.append(
                    CellBlock(_shape(kind, cells), cells, {name: np.arange(len(rows))})
                )
                self.kinds.append(kind)
                places.append(count + rows)
            count += sum(len(rows) for rows, _ in parts)
        self._rows = np.argsort(np.concatenate(places))
        self._starts = np.cumsum([len(rows) for rows in places])

    def found(self, places: Indices) -> Iterator[tuple[int, Indices, Indices]]:
        """Each block with some of these cells, their rows in `places`, and those in the block."""
        if ((places < 0) | (places >= len(self._rows))).any():
            raise InputError("a set refers to cells that do not exist")
        rows = self._rows[places]
        for index, picked in rows_by_value(np.searchsorted(self._starts, rows, side="right") - 1):
            yield index, picked, rows[picked] - self._starts[index]


def _shape(kind: str, nodes: Indices) -> str:
    shape = shape_named(next((v for k, v in SYNONYMS.items() if re.match(k, kind)), kind))
    if shape not in SHAPES:
        raise unsupported(repr(kind.upper()))
    if kind.startswith("shell"):
        return {2: "line", 3: "triangle", 6: "triangle"}.get(nodes.shape[1], shape)
    return shape


def _are_triangles_shells(
    elements: _Elements, listed: list[Sides], in_space: bool
) -> tuple[bool, tuple[str, ...]]:
    """Cubit and VTK count a triangle in space as a shell, libMesh does not. Also any doubt."""
    blocks = elements.blocks
    own = [entry for entry in listed if re.match("tri(?!shell)", elements.kinds[entry[1]])]
    numbers = {side for _, _, side, _ in own}
    if not own or not in_space or max(numbers) > 3:
        return max(numbers, default=0) > 3, ()
    # As a shell's, the sides 1 and 2 are faces. They would not all be outer edges by chance, nor
    # share a set with edges.
    [outer] = outer_sides([block for block in blocks if block.dimension == 2])
    edges = np.vstack([blocks[index].side(rows, side - 1) for _, index, side, rows in own])
    of_faces = {name for name, _, side, _ in own if side < 3}
    mixed = any(name in of_faces for name, _, side, _ in own if side == 3)
    shells = not of_faces or not (mixed or (find_simplices(edges, outer) >= 0).all())
    names = ", ".join(sorted({repr(name) for name, *_ in own}))
    reading = (
        "3 to 5 are taken for the edges, as in VTK"
        if shells
        else "1 to 3 are taken for the edges, as in libMesh"
    )
    return shells, (
        f"programs differ in how they number the sides of triangles with three coordinates. Here "
        f"{reading}; check the side sets {names}, or export the mesh with two coordinates",
    )


def _side_sets(elements: _Elements, listed: list[Sides], shells: bool) -> Iterator[CellBlock]:
    for name, index, side, rows in listed:
        block = elements.blocks[index]
        kind = elements.kinds[index]
        if "shell" in kind or (shells and kind.startswith("tri")):
            side -= 2  # its two faces come first
        if side < 1:
            yield CellBlock(block.shape, block.nodes[rows], {name: np.arange(len(rows))})
        else:
            order = SOLID_SIDES.get(block.shape, range(len(block.sides)))
            yield group_of(name, block.side(rows, order[side - 1]))
