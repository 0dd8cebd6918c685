"""Exodus II. meshio loses the blocks' names and the side sets, and fails on TETRA4 and WEDGE6."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from newtonpod.arrays import Array, Indices
from newtonpod.errors import InputError
from newtonpod.formats.mesh_formats.blocks import (
    SHAPES,
    Block,
    Contents,
    group_of,
    rows_by_value,
    shape_named,
    unsupported,
)
from newtonpod.formats.mesh_formats.streams import Allowance
from newtonpod.formats.text import label_of

SYNONYMS = {"bar|beam|truss|rod": "line", "shell": "quad", "sphere|circle": "vertex"}
# The side in SIDES for each side of a solid in Exodus.
SOLID_SIDES = {
    "tetrahedron": [1, 2, 3, 0],
    "pyramid": [1, 2, 3, 4, 0],
    "prism": [2, 3, 4, 0, 1],
    "hexahedron": [2, 3, 4, 5, 0, 1],
}


class _Variables:
    def __init__(self, dataset: Any) -> None:
        dataset.set_auto_mask(False)
        dataset.set_auto_chartostring(False)
        self.all, self._allowance = dataset.variables, Allowance()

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
        kinds, blocks = [], []
        for i, name in file.sets("eb", "connect"):
            kinds.append(kind := file.all[f"connect{i}"].elem_type.strip().lower())
            blocks.append(_block(kind, file[f"connect{i}"] - 1, name))
        sides = [
            (name, file[f"elem_ss{i}"] - 1, file[f"side_ss{i}"])
            for i, name in file.sets("ss", "elem_ss")
        ]
        sets = {name: file[f"node_ns{i}"] - 1 for i, name in file.sets("ns", "node_ns", "nodeset_")}
    if any(((rows < 0) | (rows >= len(points))).any() for rows in sets.values()):
        raise InputError("a node set refers to points that do not exist")
    return Contents(points, blocks + list(_side_sets(blocks, kinds, sides)), node_sets=sets)


def _block(kind: str, nodes: Indices, name: str) -> Block:
    shape = shape_named(next((v for k, v in SYNONYMS.items() if re.match(k, kind)), kind))
    if shape not in SHAPES:
        raise unsupported(repr(kind.upper()))
    if kind.startswith("shell"):
        shape = {2: "line", 3: "triangle", 6: "triangle"}.get(nodes.shape[1], shape)
    return Block(shape, nodes, {name: np.arange(len(nodes))})


def _side_sets(
    blocks: list[Block], kinds: list[str], sets: list[tuple[str, Indices, Indices]]
) -> Iterator[Block]:
    starts = np.cumsum([0, *(len(block.nodes) for block in blocks)])
    listed = []
    for name, cells, sides in sets:
        owner = np.searchsorted(starts, cells, side="right") - 1
        for key, picked in rows_by_value(owner * 256 + sides):
            listed.append((name, key // 256, key % 256, cells[picked] - starts[key // 256]))
    # Cubit counts a triangle in space as a shell, libMesh does not: only the sides tell.
    shells = any(blocks[i].shape == "triangle" and side > 3 for _, i, side, _ in listed)
    for name, i, side, rows in listed:
        block = blocks[i]
        if block.dimension == 2 and ("shell" in kinds[i] or (shells and block.corners == 3)):
            side -= 2  # its two faces come first
        if side < 1:
            yield Block(block.shape, block.nodes[rows], {name: np.arange(len(rows))})
        else:
            yield group_of(name, block.side(rows, SOLID_SIDES.get(block.shape, range(4))[side - 1]))
