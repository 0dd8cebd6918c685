"""Medit's files, as FreeFEM, Mmg and TetGen write them, through meshio."""

import re
import tempfile
from pathlib import Path

from newtonpod.errors import InputError
from newtonpod.formats.mesh_formats import through_meshio
from newtonpod.formats.mesh_formats.blocks import Contents, unsupported
from newtonpod.formats.mesh_formats.streams import text_of

KEYWORD = re.compile(r"(?<!\S)([A-Za-z]\w\w+)(?!\S)")
CELLS = ("Edges", "Triangles", "Quadrilaterals", "Tetrahedra", "Prisms", "Pyramids", "Hexahedra")
SPELLINGS = {name.lower(): name for name in ("Dimension", "Vertices", *CELLS)}
SPELLINGS |= {"hexaedra": "Hexahedra", "pentahedra": "Prisms", "quadrangles": "Quadrilaterals"}
HIGHER_ORDER = re.compile(rf"(?:{'|'.join(CELLS)})[PQ]\d\b|Polyhedra|Polygons")


def read(path: Path, content: bytes) -> Contents:
    binary = content[:4] in (b"\1\0\0\0", b"\0\0\0\1")
    with tempfile.TemporaryDirectory() as folder:  # meshio needs a file, and goes by its suffix
        copy = Path(folder, "mesh.meshb" if binary else "mesh.mesh")
        copy.write_bytes(content if binary else _plain(text_of(content, path)).encode())
        raw, printed = through_meshio.read("medit", str(copy))
    _check_order(printed)
    return Contents(raw.points, through_meshio.blocks_of(raw, "medit:ref"))


def _check_order(text: str) -> None:
    if kind := HIGHER_ORDER.search(text):
        raise unsupported(f"{kind[0]!r} in a Medit file (use gmsh's format for order 2)")


def _plain(text: str) -> str:
    """Only the points and cells, in double precision and in the one layout that meshio reads."""
    pieces = KEYWORD.split(re.sub(r'#.*|"[^"]*"', "", text))
    _check_order(" ".join(pieces[1::2]))
    sections = ["MeshVersionFormatted 2"]
    for keyword, body in zip(pieces[1::2], pieces[2::2], strict=True):
        if keyword.lower() in SPELLINGS:
            sections += [SPELLINGS[keyword.lower()], *body.split(maxsplit=1)]
    if "Vertices" not in sections:
        raise InputError("the file is no Medit mesh: it has no section Vertices")
    return "\n".join([*sections, "End\n"])
