"""VTK's legacy format. meshio misreads the integers of version 5.1, and lacks keywords."""

import re
from math import prod
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from newtonpod.arrays import Array, Indices
from newtonpod.errors import InputError
from newtonpod.fem.mesh import check_size
from newtonpod.formats.mesh_formats.blocks import Contents
from newtonpod.formats.mesh_formats.streams import parsed, record_starts
from newtonpod.formats.mesh_formats.vtk_cells import PIXEL, VOXEL, blocks_of, names_of, unread

HEADER = re.compile(rb"\A.*\n(?:.*\n)??\s*(ASCII|BINARY)\s+DATASET\s+(\w+)", re.IGNORECASE)
WORD = re.compile(rb"\s*(\S*)")
AFTER_METADATA = re.compile(rb"\n\s*\n(?=(?!INFORMATION|NAME )[A-Z_]{5,} \S|\S+ \d+ \d+ \w)")
TYPES = {"float": "f4", "double": "f8", "vtkidtype": "i4", "signed_char": "i1", "bit": "u1"}
for _name, _size in {"char": 1, "short": 2, "int": 4, "long": 8, "long_long": 8}.items():
    TYPES |= {_name: f"i{_size}", f"unsigned_{_name}": f"u{_size}"}
POLYDATA = {"VERTICES": 2, "LINES": 4, "POLYGONS": 7, "TRIANGLE_STRIPS": 6}  # in the cells' order
COMPONENTS = {"VECTORS": 3, "NORMALS": 3, "TENSORS": 9, "TENSORS6": 6}
COMPONENTS |= dict.fromkeys(("GLOBAL_IDS", "PEDIGREE_IDS", "EDGE_FLAGS"), 1)
Cells = tuple[Indices, Indices, Indices]  # starts, sizes and nodes


class _LegacyFile:
    """Its words and arrays, in turn."""

    def __init__(self, content: bytes, start: int, binary: bool) -> None:
        self.content = content
        self.at = start
        self.binary = binary

    def word(self) -> str:
        match = WORD.match(self.content, self.at)
        assert match
        self.at = match.end()
        return match[1].decode(errors="replace")

    def line(self) -> bytes:
        """The rest of the line."""
        start = self.at
        self.at = self.content.index(b"\n", self.at) + 1
        return self.content[start : self.at]

    def skip(self, keyword: bytes) -> bool:
        """Passes the keyword, if it comes next."""
        match = re.compile(rb"\s*%b\b" % keyword, re.IGNORECASE).match(self.content, self.at)
        self.at = match.end() if match else self.at
        return bool(match)

    def array(self, kind: str, count: int) -> Array:
        """The numbers that follow a line of keywords; text is passed over."""
        kind = kind.lower()
        if not 0 <= count <= 8 * len(self.content):
            raise EOFError
        if kind in ("string", "utf8_string", "variant"):
            values = self._skip_text(count, self.binary and kind != "variant")
        else:
            dtype = np.dtype(TYPES.get(kind) or kind.removeprefix("vtktype"))
            values = self._bytes(dtype, count, kind) if self.binary else self._text(dtype, count)
        if self.skip(b"METADATA"):
            self._skip_metadata()
        return values

    def _bytes(self, dtype: np.dtype, count: int, kind: str) -> Array:
        self.line()
        stored = (count + 7) // 8 if kind == "bit" else count
        values = np.frombuffer(self.content, dtype.newbyteorder(">"), stored, self.at)
        self.at += values.nbytes
        return np.unpackbits(values)[:count] if kind == "bit" else values.astype(dtype)

    def _text(self, dtype: np.dtype, count: int) -> Array:
        if not (match := re.compile(rb"(?:\s*+\S++){%d}+" % count).match(self.content, self.at)):
            raise EOFError
        self.at = match.end()
        if dtype.kind == "f" or b"." in match[0]:
            return parsed(match[0]).astype(dtype)
        return parsed(match[0], np.uint64 if dtype == np.uint64 else np.int64)

    def _skip_text(self, count: int, binary: bool) -> Array:
        self.line()
        for _ in range(count):
            if binary:  # the first two bits tell how many bytes hold the length
                size = 8 >> (self.content[self.at] >> 6)
                length = int.from_bytes(self.content[self.at : self.at + size])
                self.at += size + length % (1 << 8 * size - 2)
            else:
                self.line()
        return np.empty(0, dtype=str)

    def _skip_metadata(self) -> None:
        """It ends with an empty line, but so do the names of components that have none."""
        end = AFTER_METADATA.search(self.content, self.at)
        self.at = end.end() if end else len(self.content)

    def cells(self) -> Cells:
        count = int(self.word())
        size = int(self.word())
        if self.skip(b"OFFSETS"):
            offsets = self.array(self.word(), count).astype(np.int64)
            self.skip(b"CONNECTIVITY")
            return offsets[:-1], np.diff(offsets), self.array(self.word(), size)
        data = self.array("int", size)
        starts = record_starts(data, lambda numbers, i: 1 + numbers[i])
        return starts + 1, data[starts], data

    def attribute(self, keyword: str, count: int) -> dict[str, Array]:
        """The arrays after this keyword that may hold tags or names."""
        name = unquote(self.word())
        kind = self.word()
        if keyword == "FIELD":
            fields = {}
            for _ in range(int(kind)):
                if (name := unquote(self.word())) != "NULL_ARRAY":
                    size = int(self.word()) * int(self.word())
                    fields[name] = self.array(self.word(), size)
            return fields
        if keyword == "SCALARS":
            counted = re.match(rb"[ \t]+\d", self.content[self.at : self.at + 80])
            components = int(self.word()) if counted else 1
            if self.skip(b"LOOKUP_TABLE"):
                self.word()
            return {name: self.array(kind, count * components)}
        if keyword in ("COLOR_SCALARS", "LOOKUP_TABLE"):
            size = int(kind) * (count if keyword == "COLOR_SCALARS" else 4)
            self.array("char" if self.binary else "float", size)
        elif keyword == "TEXTURE_COORDINATES":
            self.array(self.word(), count * int(kind))
        else:
            self.array(kind, count * COMPONENTS[keyword])
        return {}


def read(path: Path, content: bytes) -> Contents:
    if not (header := HEADER.match(content.lstrip()[:2000])):
        raise InputError(
            "the file is no VTK mesh: it does not start with VTK's header and a DATASET"
        )
    file = _LegacyFile(content.lstrip() + b"\n", header.end(), header[1].upper() == b"BINARY")
    found: dict[str, Array] = {}
    cells: dict[str, Cells] = {}
    data: dict[str, dict[str, Array]] = {"": {}, "POINT_DATA": {}, "CELL_DATA": {}}
    owner = ""
    count = 0
    while keyword := file.word().upper():
        if keyword in ("POINTS", "X_COORDINATES", "Y_COORDINATES", "Z_COORDINATES"):
            size = int(file.word()) * (3 if keyword == "POINTS" else 1)
            found[keyword] = file.array(file.word(), size)
        elif keyword in ("DIMENSIONS", "ORIGIN", "SPACING", "ASPECT_RATIO", "EXTENT", "DIRECTION"):
            size = {"EXTENT": 6, "DIRECTION": 9}.get(keyword, 3)
            found[keyword] = np.array([float(file.word()) for _ in range(size)])
        elif keyword == "CELLS" or keyword in POLYDATA:
            cells[keyword] = file.cells()
        elif keyword == "CELL_TYPES":
            found[keyword] = file.array("int", int(file.word()))
        elif keyword in data:
            owner = keyword
            count = int(file.word())
        else:
            data[owner] |= file.attribute(keyword, count)

    dataset = header[2].decode().upper()
    if dataset == "UNSTRUCTURED_GRID":
        points = found["POINTS"]
        types = found.get("CELL_TYPES", np.empty(0, int))
        listed = cells.get("CELLS", _listed([]))
    elif dataset == "POLYDATA":
        points = found["POINTS"]
        kinds = [kind for kind in POLYDATA if kind in cells]
        types = np.repeat([POLYDATA[k] for k in kinds], [len(cells[k][0]) for k in kinds])
        listed = _listed([cells[kind] for kind in kinds])
    else:
        points, types, listed = _structured(found)
    blocks = blocks_of(types, *listed, data["CELL_DATA"])
    texts = (name for name, values in data["CELL_DATA"].items() if values.dtype.kind == "U")
    return Contents(points.reshape(-1, 3), blocks, names_of(data[""]), doubts=unread(texts))


def _listed(lists: list[Cells]) -> Cells:
    """Several lists of cells as one."""
    starts, sizes, nodes = (np.empty(0, dtype=np.int64),) * 3
    for more in lists:
        starts = np.append(starts, more[0] + len(nodes))
        sizes = np.append(sizes, more[1])
        nodes = np.append(nodes, more[2])
    return starts, sizes, nodes


def _structured(found: dict[str, Array]) -> tuple[Array, Indices, Cells]:
    first = found.get("EXTENT", np.zeros(6))[::2]
    lengths = found["EXTENT"][1::2] - first + 1 if "EXTENT" in found else found["DIMENSIONS"]
    shape = [int(length) for length in lengths]
    if min(shape) < 1:
        raise ValueError("a grid without points")
    check_size(prod(max(length - 1, 1) for length in shape))
    if "POINTS" in found:
        points = found["POINTS"]
    else:
        spacing = found.get("SPACING", found.get("ASPECT_RATIO", np.ones(3)))
        axes = [
            found.get(f"{axis}_COORDINATES", step * (start + np.arange(length)))
            for axis, step, start, length in zip("XYZ", spacing, first, shape, strict=True)
        ]
        points = np.stack(np.meshgrid(*axes[::-1], indexing="ij")[::-1], axis=-1).reshape(-1, 3)
        turn = found.get("DIRECTION", np.eye(3)).reshape(3, 3)
        points = found.get("ORIGIN", 0) + points @ turn.T
    lengths = [length for length in shape[::-1] if length > 1]
    numbers = np.arange(prod(shape)).reshape(lengths)
    nodes = np.lib.stride_tricks.sliding_window_view(numbers, (2,) * len(lengths)).ravel()
    size = 2 ** len(lengths)
    starts = np.arange(0, len(nodes), size)
    types = np.full(len(starts), (1, 3, PIXEL, VOXEL)[len(lengths)])
    return points, types, (starts, np.full(len(starts), size), nodes)
