"""Nastran bulk data. meshio gets the cards in one plain form; names and local systems are added."""

import io
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from newtonpod.arrays import Array, Indices
from newtonpod.errors import InputError
from newtonpod.formats.mesh_formats import through_meshio
from newtonpod.formats.mesh_formats.blocks import (
    Contents,
    Names,
    Numbering,
    rows_by_value,
    unsupported,
)
from newtonpod.formats.mesh_formats.streams import with_includes

INCLUDE = re.compile(
    r"""^include[ \t]+(?P<file>'[^']+'|"[^"]+"|\S+)""", re.IGNORECASE | re.MULTILINE
)
# For the cards of one shape: meshio's card for each number of nodes.
CARDS = {
    "CROD CBAR CBEAM CTUBE": {2: "CROD"},
    "CTRIA3 CTRIAR CTRAX3 CPLSTN3 CPLSTS3": {3: "CTRIA3"},
    "CTRIA6 CTRIAX CTRAX6 CPLSTN6 CPLSTS6": {3: "CTRIA3", 6: "CTRIA6"},
    "CTRIAX6": {6: "CTRIAX6"},
    "CQUAD4 CQUADR CSHEAR CQUADX4 CPLSTN4 CPLSTS4": {4: "CQUAD4"},
    "CQUAD8 CQUADX8 CPLSTN8 CPLSTS8": {4: "CQUAD4", 8: "CQUAD8"},
    "CQUAD CQUAD9 CQUADX": {4: "CQUAD4", 8: "CQUAD8", 9: "CQUAD9"},
    "CTETRA": {4: "CTETRA", 10: "CTETRA"},
    "CPYRAM CPYRA": {5: "CPYRA", 13: "CPYRA"},
    "CPENTA": {6: "CPENTA", 15: "CPENTA"},
    "CHEXA": {8: "CHEXA", 20: "CHEXA"},
}
ELEMENTS = {card: plain for cards, plain in CARDS.items() for card in cards.split()}
OTHER_ELEMENTS = re.compile(r"C(TRI|QUAD|TET|PYR|PENT|HEX)")
# Nastran has no names, so ANSA, HyperMesh, Femap and Patran put them in comments. Later ones win.
COMMENTS = [
    r'\$HMNAME COMP\w*\s+(?P<number>\d+)\s*"(?P<name>[^"]+)"',
    r'\$HMNAME PROP\w*\s+(?P<number>\d+)\s*"(?P<name>[^"]+)"',
    r"\$ANSA_NAME(?:_COMMENT)?;(?P<number>\d+);P\w+;(?:~\n\$)?(?P<name>[^;\n]+)",
    r"\$ Femap.* Property (?P<number>\d+) : (?P<name>.+)",
    r"\$ Elements and Element Properties for region : (?P<name>.+)\n(?:\$.*\n)*"
    r"P[A-Z]+\*?[ ,]+(?P<number>\d{1,8})",
]


def companions(path: Path) -> list[Path]:
    return with_includes(path, INCLUDE)[1]


def read(path: Path, content: bytes) -> Contents:
    text = with_includes(path, INCLUDE)[0]
    grids, cells, systems, default = [], defaultdict(list), {}, "0"
    for card, *fields in _cards(text):
        if card == "CONROD":
            card, fields = "CROD", [fields[0], "", *fields[1:]]
        if card == "GRID":
            grids.append(fields[:5])
        elif card == "GRDSET":
            default = fields[1] or "0"
        elif card in ELEMENTS:
            plain, nodes = _element(card, fields)
            cells[plain, len(nodes)].append(",".join([plain, fields[0], fields[1] or "-1", *nodes]))
        elif card in ("CORD2R", "CORD2C", "CORD2S"):
            # Its three points are read as nodes of the system in which they are given.
            systems[int(fields[0])] = card[-1], len(grids)
            grids += [["0", fields[1] or "0", *fields[i : i + 3]] for i in (2, 5, 8)]
        elif OTHER_ELEMENTS.match(card):
            raise unsupported(repr(card))
    if not grids:
        raise InputError("the file is no Nastran mesh: it has no GRID card")
    lines = [
        ",".join(["GRID", number, system or default, *(x.replace("D", "E") or "0" for x in place)])
        for number, system, *place in grids
    ]
    lines += [line for alike in cells.values() for line in alike]
    bulk = io.StringIO("\n".join(["BEGIN BULK", *lines, "ENDDATA\n"]))
    raw, _ = through_meshio.read("nastran", bulk)
    rows = Numbering(raw.points_id).rows(raw.points_id)
    if (raw.points != raw.points[rows])[raw.points_id > 0].any():
        raise InputError("two nodes have the same number; export the parts as one model")
    points = _basic(raw.points, raw.point_data["nastran:ref"], systems)
    return Contents(points, through_meshio.blocks_of(raw, "nastran:ref"), _names(text))


def _cards(text: str) -> Iterator[list[str]]:
    """The name and the fields of each card, in small, large or free format."""
    *control, bulk = re.split(r"(?m)^[ \t]*BEGIN +BULK.*", text.upper(), maxsplit=1)
    bulk, *end = re.split(r"\n[ \t]*ENDDATA", bulk, maxsplit=1)
    if control and not end:
        raise InputError("the file seems cut short: no ENDDATA follows its BEGIN BULK")
    card: list[str] = []
    for line in bulk.split("\n"):
        if not (line := line.partition("$")[0].rstrip().expandtabs()):
            continue
        free = "," in line[:72]
        head, *fields = line.split(",") if free else [line[:8]]
        count = 4 if "*" in head else 8
        if not free:
            fields = [line[i : i + 64 // count] for i in range(8, 72, 64 // count)]
        elif len(fields) == count + 1 and not fields[-1].strip().isdigit():
            fields.pop()  # the mark of a continuation
        fields = [field.strip() for field in fields] + [""] * (count - len(fields))
        if head.strip()[:1] in ("", "+", "*"):
            card += fields
            continue
        if card:
            yield card + [""] * 8
        card = [head.strip(" *"), *fields]
    if card:
        yield card + [""] * 8


def _element(card: str, fields: list[str]) -> tuple[str, list[str]]:
    """meshio's card, and the nodes without the angles and offsets that follow them."""
    nodes = [node if node != "0" else "" for node in fields[2 : 2 + max(ELEMENTS[card])]]
    while nodes and not nodes[-1]:
        nodes.pop()
    if len(nodes) not in ELEMENTS[card] or not all(nodes):
        raise InputError(f"{card} {fields[0]} lacks some nodes; give it all mid-edge nodes or none")
    return ELEMENTS[card][len(nodes)], nodes


def _basic(points: Array, system: Indices, systems: dict[int, tuple[str, int]]) -> Array:
    """The points in the basic system. Each other one has a kind and the row of its three points."""
    pending = {number: rows for number, rows in rows_by_value(system) if number}
    while pending:
        ready = [n for n in pending if n in systems and system[systems[n][1]] not in pending]
        if not ready:
            raise InputError(
                f"some nodes are given in the coordinate system {min(pending)}, which no CORD2R, "
                "CORD2C or CORD2S card defines; export the mesh in the basic system"
            )
        kind, first = systems[ready[0]]
        origin, on_z, in_xz = points[first : first + 3]
        y = np.cross(on_z - origin, in_xz - origin)
        axes = np.array([np.cross(y, on_z - origin), y, on_z - origin])
        a, b, c = points[rows := pending.pop(ready[0])].T
        if kind == "S":
            a, b, c = a * np.sin(np.radians(b)), c, a * np.cos(np.radians(b))
        if kind != "R":
            a, b = a * np.cos(np.radians(b)), a * np.sin(np.radians(b))
        points[rows] = origin + np.c_[a, b, c] @ (axes / np.linalg.norm(axes, axis=1)[:, None])
    return points


def _names(text: str) -> Names:
    return {
        (dimension, int(match["number"])): match["name"].strip()
        for pattern in COMMENTS
        for match in re.finditer(pattern, text)
        for dimension in (1, 2, 3)
    }
