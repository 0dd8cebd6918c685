"""Nastran bulk data. meshio lacks names, local systems, replication and many elements."""

import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from newtonpod.arrays import Array, Indices
from newtonpod.errors import InputError
from newtonpod.formats.mesh_formats import nastran_surfaces
from newtonpod.formats.mesh_formats.blocks import (
    SHAPES,
    CellBlock,
    Contents,
    Numbering,
    rows_by_value,
    unsupported,
)
from newtonpod.formats.mesh_formats.naming import PROPERTY
from newtonpod.formats.mesh_formats.nastran_cards import cards_of, real
from newtonpod.formats.mesh_formats.nastran_names import SET_CARDS, with_names
from newtonpod.formats.mesh_formats.streams import with_includes

INCLUDE = re.compile(
    r"""^[ \t]{0,7}include[ \t]*(?P<file>'[^']+'|"[^"]+"|(?<=[ \t])\S+)""",
    re.IGNORECASE | re.MULTILINE,
)
# The shape of some cards, and the most nodes that they have, without one in the centre.
CARDS = {
    "CROD CONROD CBAR CBEAM CTUBE": ("line", 2),
    "CTRIA3 CTRIAR CTRAX3 CPLSTN3 CPLSTS3 CTRIA1 CTRIA2 CTRMEM": ("triangle", 3),
    "CTRIA6 CTRIAX CTRAX6 CPLSTN6 CPLSTS6 CTRIAX6": ("triangle", 6),
    "CQUAD4 CQUADR CSHEAR CQUADX4 CPLSTN4 CPLSTS4 CQUAD1 CQUAD2 CQDMEM": ("quadrilateral", 4),
    "CQUAD8 CQUADX8 CPLSTN8 CPLSTS8 CQUAD CQUAD9 CQUADX": ("quadrilateral", 8),
    "CTETRA": ("tetrahedron", 10),
    "CPYRAM CPYRA": ("pyramid", 13),
    "CPENTA CWEDGE": ("prism", 15),
    "CHEXA": ("hexahedron", 20),
    "CHEXA1 CHEXA2 CIHEX1": ("hexahedron", 8),
}
ELEMENTS = {card: kind for cards, kind in CARDS.items() for card in cards.split()}
AXISYMMETRIC = ("CTRAX", "CTRIAX", "CQUADX")
# The corners, from 1, between which each mid-edge node lies.
MID_EDGES = {
    "triangle": "12 23 31",
    "quadrilateral": "12 23 34 41",
    "tetrahedron": "12 23 31 14 24 34",
    "pyramid": "12 23 34 41 15 25 35 45",
    "prism": "12 23 31 14 25 36 45 56 64",
    "hexahedron": "12 23 34 41 15 26 37 48 56 67 78 85",
}
OTHER_ELEMENTS = re.compile(r"C(TRI|QUAD|TET|PYR|PENT|I?HEX|TRAP|[TQ]AXI)")
# All cards that may make, move or join cells. Elements start with C, but so do some others.
OF_THE_MESH = re.compile(
    r"C(?!ELAS|DAMP|MASS|ONM|BUSH|GAP|VISC|ONV.|ONT|AERO|SET|SSCHD|LOAD|Y|REEP|BARAO|END|AMPBLL)"
    r"|GRID|GRDSET|EGRID|QBDY[13]|SELOC|SEMPLN|BGSET|TIE$|SET3?$"
)
ELEMENT_CARD = re.compile(rf"(?m)^(?:{'|'.join(ELEMENTS)})[ \t,*]+\d")


@dataclass(frozen=True)
class System:
    """Rectangular, cylindrical or spherical; the rows of its origin, a point on z and one in xz."""

    kind: str
    rows: Indices


def companions(path: Path) -> list[Path]:
    return with_includes(path, INCLUDE)[1]


def read(path: Path, content: bytes) -> Contents:
    text = with_includes(path, INCLUDE)[0]
    deck = _Deck()
    *control, bulk = re.split(r"(?m)^[ \t]*BEGIN[ \t]*BULK.*", text.upper(), maxsplit=1)
    bulk, *end = re.split(r"\n[ \t]*ENDDATA", bulk, maxsplit=1)
    if control and not end:
        deck.doubts.append("no ENDDATA follows BEGIN BULK; check that the file is not cut short")
    for place, outside in {"before BEGIN BULK": control, "after ENDDATA": end}.items():
        if any(map(ELEMENT_CARD.search, outside)):
            deck.doubts.append(f"the elements {place} are left out")
    for card, *fields in cards_of(bulk, OF_THE_MESH.match):
        try:
            deck.add(card, fields)
        except InputError:
            raise
        except ValueError as error:
            listed = ",".join([card, *fields]).rstrip(",")[:100]
            raise InputError(f"the card {listed} has a field that is no fitting number") from error
    return deck.contents(text)


class _Deck:
    def __init__(self) -> None:
        self.doubts: list[str] = []
        self._grids: list[tuple[float, ...]] = []  # number, system or -1, and coordinates
        self._default_system = 0
        self._systems: dict[int, System] = {}
        self._systems_on_nodes: dict[int, tuple[str, Indices]] = {}
        self._cells: dict[tuple[str, int], list[list[int]]] = defaultdict(list)
        self._rings: set[int] = set()
        self._surfaces = nastran_surfaces.Surfaces()
        self._sets: list[list[str]] = []

    def add(self, card: str, fields: list[str]) -> None:
        if card == "GRID":
            self._grids.append((int(fields[0]), int(fields[1] or -1), *map(real, fields[2:5])))
        elif card in ELEMENTS:
            self._add_element(card, fields)
        elif card == "GRDSET":
            self._default_system = int(fields[1] or 0)
        elif card in ("CORD2R", "CORD2C", "CORD2S"):
            # Its three points are read as nodes of the system in which they are given.
            self._systems[int(fields[0])] = System(card[-1], len(self._grids) + np.arange(3))
            self._grids += [
                (-1, int(fields[1] or 0), *map(real, fields[i : i + 3])) for i in (2, 5, 8)
            ]
        elif card in ("CORD1R", "CORD1C", "CORD1S"):
            for number, *nodes in (fields[i : i + 4] for i in (0, 4) if fields[i]):
                self._systems_on_nodes[int(number)] = card[-1], np.array(nodes, dtype=np.int64)
        elif card in nastran_surfaces.CARDS:
            self._surfaces.add(card, fields)
        elif card in SET_CARDS:
            self._sets.append(fields)
        elif OTHER_ELEMENTS.match(card):
            raise unsupported(repr(card))
        elif not card.startswith("CORD"):  # such a system is missed only if a node uses it
            self.doubts.append(f"the {card} cards are not read, and add nothing to the domain")

    def _add_element(self, card: str, fields: list[str]) -> None:
        if card == "CONROD":
            fields = [fields[0], "", *fields[1:]]
        shape, most = ELEMENTS[card]
        dimension, (corners, *_) = SHAPES[shape]
        nodes = [int(node or 0) for node in fields[2 : 2 + most]]
        if card == "CTRIAX6":
            nodes = nodes[::2] + nodes[1::2]
        if not all(nodes[:corners]):
            raise InputError(f"{card} {fields[0]} lacks some of its {corners} corners")
        if card.startswith(AXISYMMETRIC):
            self._rings.add(dimension)
        nodes = nodes if any(nodes[corners:]) else nodes[:corners]
        self._cells[shape, len(nodes)].append([int(fields[0]), int(fields[1] or -1), *nodes])

    def contents(self, text: str) -> Contents:
        """With the names in the comments of the `text`."""
        if not self._grids:
            raise InputError("the file is no Nastran mesh: it has no GRID card")
        grids = np.array(self._grids)
        numbers, system = grids[:, :2].T.astype(np.int64)
        nodes = Numbering(numbers)
        if (grids[nodes.rows(numbers), 2:] != grids[:, 2:])[numbers >= 0].any():
            raise InputError("two nodes have the same number; export the parts as one model")
        systems = self._systems | {
            number: System(kind, rows)
            for number, (kind, listed) in self._systems_on_nodes.items()
            if (rows := nodes.rows(listed)).min() >= 0
        }
        points = _basic(grids[:, 2:], np.where(system < 0, self._default_system, system), systems)
        blocks = []
        elements = []
        for (shape, _), cells in self._cells.items():
            table = np.array(cells)
            points, rows = _completed(points, shape, nodes.rows(table[:, 2:]), table[:, 2:] == 0)
            blocks.append(CellBlock(shape, rows, arrays={PROPERTY: table[:, 1]}))
            elements.append(table[:, 0])
        contents = Contents(points, blocks, {}, {}, frozenset(self._rings), tuple(self.doubts))
        contents = with_names(contents, text, self._sets, nodes, elements)
        return self._surfaces.marked(contents, nodes, elements)


def _completed(points: Array, shape: str, rows: Indices, missing: Array) -> tuple[Array, Indices]:
    """The points and the cells, with a node in the middle of each edge that has none."""
    cell, column = np.nonzero(missing)
    if not len(cell):
        return points, rows
    edges = np.array([[int(a) - 1, int(b) - 1] for a, b in map(tuple, MID_EDGES[shape].split())])
    ends = rows[cell[:, None], edges[column - rows.shape[1]]]
    rows[cell, column] = len(points) + np.arange(len(cell))
    return np.vstack([points, points[ends].mean(axis=1)]), rows


def _basic(points: Array, system: Indices, systems: dict[int, System]) -> Array:
    """The points in the basic system, if each is given in its `system`."""
    pending = {number: rows for number, rows in rows_by_value(system) if number}
    while pending:
        known = (n for n in pending if n in systems)
        ready = [n for n in known if not pending.keys() & set(system[systems[n].rows].tolist())]
        if not ready:
            number = min(pending.keys() - systems or pending)
            raise InputError(
                f"some nodes are given in the coordinate system {number}, which no CORD1 or CORD2 "
                "card defines; export the mesh in the basic system"
            )
        local = systems[ready[0]]
        origin, on_z, in_xz = points[local.rows]
        y = np.cross(on_z - origin, in_xz - origin)
        axes = np.array([np.cross(y, on_z - origin), y, on_z - origin])
        a, b, c = points[rows := pending.pop(ready[0])].T
        if local.kind == "S":
            a, b, c = a * np.sin(np.radians(b)), c, a * np.cos(np.radians(b))
        if local.kind != "R":
            a, b = a * np.cos(np.radians(b)), a * np.sin(np.radians(b))
        points[rows] = origin + np.c_[a, b, c] @ (axes / np.linalg.norm(axes, axis=1)[:, None])
    return points
