"""The types of elements of Abaqus and CalculiX, and their labels of sides."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from newtonpod.arrays import Indices
from newtonpod.errors import InputError
from newtonpod.formats.mesh_formats.streams import parsed

# What a label may stand for besides one side: the cell itself, its outer or its inner sides.
WHOLE, OUTER, INNER = 6, 7, 8
SOLID = {f"S{i + 1}": i for i in range(6)} | {"": OUTER, "INTERIOR": INNER}
SHEET = {f"E{i + 1}": i for i in range(4)} | dict.fromkeys(("SPOS", "SNEG", "SP", "SN"), WHOLE)
PLANE = SOLID | SHEET | {"S5": WHOLE, "S6": WHOLE}
# CalculiX numbers the sides of shells and beams like those of the bricks that it makes of them.
SHELL = SHEET | {f"S{i + 3}": i for i in range(4)} | {"EDGE": OUTER}
SHELL |= dict.fromkeys(("", "S1", "S2"), WHOLE)
BEAM = {"END1": 0, "END2": 1, "S6": 0, "S4": 1}
BEAM |= dict.fromkeys(("", "S1", "S2", "S3", "S5", "SPOS", "SNEG"), WHOLE)
LINK = BEAM | {"S1": 0, "S2": 1, "": OUTER}

SOLIDS = {4: "tetrahedron", 5: "pyramid", 6: "prism", 8: "hexahedron", 10: "tetrahedron"}
SOLIDS |= {13: "pyramid", 15: "prism", 20: "hexahedron", 27: "hexahedron"}
FLAT = dict.fromkeys((3, 6), "triangle") | dict.fromkeys((4, 8, 9), "quadrilateral")
LINES = dict.fromkeys((2, 3), "line")
# The start of a type up to its number of nodes, the shape for each number, and the labels.
FAMILIES = [
    (r"(?:[A-Z]*C3D|COH3D|F3D|SC|CSS|Q3D)(\d+)", SOLIDS, SOLID),
    (r"GK3D(6|8)N?$", SOLIDS, SOLID),
    (r"(?:CPEG|CP[ES]|[A-Z]*CG?AX|[A-Z]*C2D|COH(?:2D|AX)|WARP2D)(\d)", FLAT, PLANE),
    (r"GK(?:P[ES]|AX)(4)", FLAT, PLANE),
    (r"(?:[DU]?S|STRI|(?:SF)?M3D|R3D)(\d)", FLAT, SHELL),
    (r"(?:[A-Z]*C1D|DCCAX)(\d)", LINES, LINK),
    (r"(?:T[23]D|R2D|RB[23]D|RAX)(\d)", LINES, BEAM),
]
# These count their order instead; cubic beams have two nodes.
BY_ORDER = re.compile(r"(?:B|PIPE|ELBOW)[23]([123])|(?:D?S|(?:SF)?MG?)AX([12])|FRAME[23]D")
WITHOUT_EXTENT = re.compile(r"MASS|ROTARYI|HEATCAP|SPRING|DASHPOT|CONN|DCOUP|D?GAP|JOINT|IT[ST]")
NO_PART = re.compile(r"D$|FPC?[23]D|CIN|ACIN")  # fluid networks and infinite elements


@dataclass(frozen=True)
class ElementType:
    name: str
    shape: str
    nodes: int
    labels: Mapping[str, int]

    def table(self, data: str) -> tuple[Indices, bool]:
        """(elements, 1 + nodes) numbers, and whether some line lists further nodes."""
        data = data.replace(",", " ")
        width = 1 + self.nodes
        starts = []
        at = 0
        listed = 0
        for count in (len(line.split()) for line in data.split("\n")):
            if count and not listed:
                starts.append(at)
            elif listed + count > width:
                break
            at += count
            listed = listed + count if listed + count < width else 0
        numbers = parsed(data, np.int64)
        if listed:
            raise InputError(
                f"element {numbers[starts[-1]]} does not have the {self.nodes} nodes of {self.name}"
            )
        columns = np.array([0, 1, 3, 2] if (self.shape, width) == ("line", 4) else range(width))
        return numbers[np.array(starts, dtype=int)[:, None] + columns], at > len(starts) * width


# gmsh gives its cells of order 2 with nodes inside their faces the types of order 1.
OF_GMSH = {
    "C3D5": ElementType("C3D5", "pyramid", 14, SOLID),
    "C3D6": ElementType("C3D6", "prism", 18, SOLID),
}


def kind_of(name: str, data: str) -> ElementType:
    """Of the elements of this type that are listed in `data`."""
    if name in OF_GMSH:
        first = re.split(r"(?<=\d)[ \t]*\n", data, maxsplit=1)[0]  # a comma continues a line
        if len(first.replace(",", " ").split()) == 1 + OF_GMSH[name].nodes:
            return OF_GMSH[name]
    if beam := BY_ORDER.match(name):
        return ElementType(name, "line", 3 if "2" in beam.groups() else 2, BEAM)
    for pattern, shapes, labels in FAMILIES:
        if (match := re.match(pattern, name)) and int(match[1]) in shapes:
            return ElementType(name, shapes[int(match[1])], int(match[1]), labels)
    raise InputError(
        f"elements of type {name!r} are not supported; remove them, or give them the type of a "
        "solid, plane, shell or beam element with the same nodes, such as C3D8"
    )
