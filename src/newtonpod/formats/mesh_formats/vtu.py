"""VTK's XML format for unstructured grids.

meshio unpacks without a limit, lacks LZ4, keeps one piece, and fails on padded offsets.
"""

import base64
import lzma
import re
import zlib
from functools import reduce
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from newtonpod.arrays import Array
from newtonpod.errors import InputError
from newtonpod.formats.mesh_formats.blocks import Contents, joined
from newtonpod.formats.mesh_formats.streams import Allowance, parsed
from newtonpod.formats.mesh_formats.vtk_cells import blocks_of, names_of, unread

APPENDED = re.compile(rb"<AppendedData([^>]*)>[^_<]*_?")
NUMERIC = re.compile(r"U?Int\d+|Float\d+", re.IGNORECASE)


class _Arrays:
    """Decodes the arrays of one file."""

    def __init__(self, content: bytes) -> None:
        appended = APPENDED.search(content)  # raw bytes are no XML
        head = content[: appended.start()] + b"</VTKFile>" if appended else content
        self.root = ElementTree.fromstring(head.lstrip())
        self._appended = memoryview(content)[appended.end() if appended else 0 :]
        self._raw = bool(appended and b"raw" in appended[1])
        offsets = {int(item.attrib["offset"]) for item in self.root.iterfind(".//*[@offset]")}
        starts = sorted(offsets)
        self._ends = dict(zip(starts, [*starts[1:], None], strict=False))
        self._order: Any = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self._header = self._type(self.root.get("header_type", "UInt32"))
        self._allowance = Allowance()

    def _type(self, name: str) -> np.dtype:
        return np.dtype(name.lower()).newbyteorder(self._order)

    def values(self, item: Element | None, count: int) -> Array:
        if item is None or count < 0:
            raise EOFError
        self._allowance.numbers(count)
        dtype = self._type(item.attrib["type"])
        form = item.get("format", "ascii").lower()
        text = "".join([item.text or "", *(child.tail or "" for child in item)])
        if form == "ascii" or not count:
            exact = dtype.kind != "f" and "." not in text
            values = parsed(text if form == "ascii" else "", dtype.name if exact else float)[:count]
        else:
            stored = self._stored(item) if form == "appended" else _base64(text.encode())
            values = np.frombuffer(self._unpacked(stored, count * dtype.itemsize), dtype, count)
        if len(values) < count:
            raise EOFError
        return values.astype(dtype.name)

    def listed(self, parent: Element | None, count: int | None = None) -> dict[str, Array]:
        """The numeric arrays with one component, of `count` values or else of a field's two."""
        return {
            item.get("Name", ""): self.values(item, 2 if count is None else count)
            for item in ([] if parent is None else parent)
            if NUMERIC.fullmatch(item.get("type", ""))
            and int(item.get("NumberOfComponents") or 1) == 1
            and (count is not None or int(item.get("NumberOfTuples", 0)) == 2)
        }

    def _stored(self, item: Element) -> bytes | memoryview:
        start = int(item.attrib["offset"])
        if self._raw:
            return self._appended[start:]
        return _base64(bytes(self._appended[start : self._ends[start]]).partition(b"<")[0])

    def _unpacked(self, stored: bytes | memoryview, size: int) -> bytes | memoryview:
        """At least `size` bytes. No block unpacks to more than it declares."""
        width = self._header.itemsize
        if not (compressor := self.root.get("compressor")):
            return stored[width:]
        count, usual, last = np.frombuffer(stored, self._header, 3).tolist()
        lengths = np.frombuffer(stored, self._header, count, 3 * width).tolist()
        self._allowance.spend(usual * (count - 1) + (last or usual) - size)
        blocks = []
        at = (3 + count) * width
        for number, length in enumerate(lengths, 1):
            declared = last if last and number == count else usual
            blocks.append(_decompressed(compressor, stored[at : at + length], max(declared, 1)))
            at += length
        return b"".join(blocks)


def _base64(text: bytes) -> bytes:
    """The header may be encoded apart from the data, with its own padding."""
    return b"".join(base64.b64decode(run + b"==") for run in text.split(b"=") if run.strip())


def _decompressed(compressor: str, block: bytes | memoryview, size: int) -> bytes:
    if compressor == "vtkZLibDataCompressor":
        return zlib.decompressobj().decompress(block, size)
    if compressor == "vtkLZMADataCompressor":
        return lzma.LZMADecompressor().decompress(block, size)
    if compressor == "vtkLZ4DataCompressor":
        import lz4.block

        return lz4.block.decompress(block, uncompressed_size=size)
    raise InputError(f"{compressor} is not supported; save the file with ZLib, LZ4 or LZMA")


def read(path: Path, content: bytes) -> Contents:
    arrays = _Arrays(content)
    names = names_of(arrays.listed(arrays.root.find("UnstructuredGrid/FieldData")))
    pieces = [Contents(np.empty((0, 3)), [], names)]
    for piece in arrays.root.iterfind("UnstructuredGrid/Piece"):
        if not (count := int(piece.attrib["NumberOfCells"])):
            continue
        item = piece.findall("Points/DataArray")[0]
        columns = int(item.get("NumberOfComponents", 3))
        points = arrays.values(item, int(piece.attrib["NumberOfPoints"]) * columns)
        cells = {item.get("Name", "").lower(): item for item in piece.iterfind("Cells/DataArray")}
        ends = arrays.values(cells.get("offsets"), count).astype(np.int64)
        nodes = arrays.values(cells.get("connectivity"), int(ends[-1]))
        types = arrays.values(cells.get("types"), count)
        sizes = np.diff(ends, prepend=0)
        data = arrays.listed(piece.find("CellData"), count)
        blocks = blocks_of(types.astype(np.int64), ends - sizes, sizes, nodes, data)
        texts = (item.get("Name", "") for item in piece.iterfind("CellData/*[@type='String']"))
        pieces.append(Contents(points.reshape(-1, columns), blocks, doubts=unread(texts)))
    return reduce(joined, pieces)
