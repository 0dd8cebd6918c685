"""Nastran's surface elements for heat transfer, which mark sides or cells of the domain."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from newtonpod.arrays import Indices
from newtonpod.fem.mesh import find_simplices
from newtonpod.formats.mesh_formats.blocks import CellBlock, Contents, Numbering, group_of
from newtonpod.formats.mesh_formats.nastran_cards import listed

CARDS = ("CHBDYE", "CHBDYG", "CHBDYP", "CONV", "QBDY1", "QBDY3")
CORNERS = {"AREA3": 3, "AREA6": 3, "AREA4": 4, "AREA8": 4, "REV": 2}
CORNERS |= {"POINT": 1, "LINE": 2, "ELCYL": 2, "TUBE": 2}
# The side in SIDES for each side of a CHBDYE, from 1. A shell's first and last are its faces.
SIDE_NUMBERS: dict[str, list[int | None]] = {
    "tetrahedron": [0, 1, 2, 3],
    "prism": [0, 2, 3, 4, 1],
    "hexahedron": [0, 2, 3, 4, 5, 1],
    "triangle": [None, 0, 1, 2, None],
    "quadrilateral": [None, 0, 1, 2, 3, None],
}


class Surfaces:
    """Each is named by its card, and by its convection, its radiation and its loads."""

    def __init__(self) -> None:
        self._nodes: dict[int, list[int]] = {}
        self._sides: dict[int, tuple[int, int]] = {}
        self._members: dict[str, list[str]] = defaultdict(list)

    def add(self, card: str, fields: list[str]) -> None:
        number = int(fields[0])
        if card.startswith("QBDY"):
            self._members[f"QBDY_{number}"] += filter(None, fields[2 if card == "QBDY1" else 3 :])
            return
        if card == "CONV":
            names = [f"PCONV_{fields[1]}"]
        else:
            materials = fields[8:10] if card == "CHBDYP" else fields[5:7]
            names = [card, *(f"RADM_{entry}" for entry in materials if int(entry or 0))]
        for name in names:
            self._members[name].append(fields[0])
        if card == "CHBDYE":
            self._sides[number] = int(fields[1]), int(fields[2])
        elif card != "CONV":
            nodes = fields[8:] if card == "CHBDYG" else fields[5:]
            self._nodes[number] = [int(node) for node in nodes[: CORNERS.get(fields[2], 0)]]

    def marked(self, contents: Contents, nodes: Numbering, elements: list[Indices]) -> Contents:
        """With the surfaces' names. `elements` has the numbers of each block's cells."""
        corners = {number: nodes.rows(np.array(own)) for number, own in self._nodes.items()}
        corners |= self._corners_of_sides(contents.blocks, elements)
        known = Numbering(np.array([*self._nodes, *self._sides], dtype=np.int64))
        members = {name: listed(entries, known) for name, entries in self._members.items()}
        sides = []
        lost = {*self._nodes, *self._sides}
        for count in sorted({len(own) for own in corners.values()} - {0}):
            numbers = np.array([n for n, v in corners.items() if len(v) == count and v.min() >= 0])
            if not len(numbers):
                continue
            faces = np.array([corners[number] for number in numbers])
            for block, whole, rows in _places(contents.domain, faces):
                lost -= set(numbers[rows >= 0].tolist())
                for name, own in members.items():
                    if not (picked := (rows >= 0) & np.isin(numbers, own)).any():
                        continue
                    if whole:
                        block.groups[name] = rows[picked]
                    else:
                        sides.append(group_of(name, faces[picked]))
        doubts = [*contents.doubts]
        if lost:
            doubts.append(
                f"{len(lost):,} CHBDY surfaces are left out, the first is {min(lost)}: they could "
                "not be matched with a cell of the domain or with a side of one"
            )
        return replace(contents, blocks=contents.blocks + sides, doubts=tuple(doubts))

    def _corners_of_sides(
        self, blocks: list[CellBlock], elements: list[Indices]
    ) -> dict[int, Indices]:
        corners = {}
        owners = np.array([owner for owner, _ in self._sides.values()])
        for block, numbers in zip(blocks, elements, strict=True):
            order = dict(enumerate(SIDE_NUMBERS.get(block.shape, []), 1))
            rows = Numbering(numbers).rows(owners)
            for (number, (_, side)), row in zip(self._sides.items(), rows, strict=True):
                if row >= 0 and side in order:
                    own = order[side]
                    columns = slice(block.corners) if own is None else block.sides[own]
                    corners[number] = block.nodes[row, columns]
        return corners


def _places(domain: list[CellBlock], faces: Indices) -> Iterator[tuple[CellBlock, bool, Indices]]:
    """For each block's cells and sides: whether it is the cells, and each face's row or -1."""
    for block in domain:
        if block.corners == faces.shape[1] and block.dimension < 3:
            yield block, True, find_simplices(faces, block.nodes[:, : block.corners])
        near = block.nodes[np.isin(block.nodes, faces).any(axis=1)]
        if sides := [near[:, side] for side in block.sides if len(side) == faces.shape[1]]:
            yield block, False, find_simplices(faces, np.vstack(sides))
