"""XDMF. meshio reads a single grid, while FEniCS keeps tags in further ones."""

import re
from collections.abc import Iterator
from functools import reduce
from math import prod
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from newtonpod.arrays import Array, Indices
from newtonpod.errors import InputError
from newtonpod.formats.mesh_formats.blocks import (
    SHAPES,
    CellBlock,
    Contents,
    Names,
    arrays_at,
    joined,
    rows_by_value,
    shape_named,
    unsupported,
)
from newtonpod.formats.mesh_formats.foreign import PARAVIEW
from newtonpod.formats.mesh_formats.streams import Allowance, beside, parsed, record_starts

# The shape and the nodes of each type in a mixed topology. The first three list their own count.
MIXED = {1: ("vertex", 0), 2: ("line", 0), 3: ("polygon", 0), 4: ("triangle", 3)}
MIXED |= {5: ("quadrilateral", 4), 6: ("tetrahedron", 4), 7: ("pyramid", 5), 8: ("prism", 6)}
MIXED |= {9: ("hexahedron", 8), 34: ("line", 3), 35: ("quadrilateral", 9), 36: ("triangle", 6)}
MIXED |= {37: ("quadrilateral", 8), 38: ("tetrahedron", 10), 39: ("pyramid", 13)}
MIXED |= {40: ("prism", 15), 41: ("prism", 18), 48: ("hexahedron", 20), 50: ("hexahedron", 27)}


def read(path: Path, content: bytes) -> Contents:
    document = _Document(path, content)
    grids = [document.contents(grid) for grid in _grids(document.root)]
    return reduce(joined, grids, Contents(np.empty((0, 3)), [], doubts=_unread(document.root)))


def _unread(root: Element) -> tuple[str, ...]:
    files = (include.get("href") for include in root.iterfind(".//{*}include"))
    return (
        *(f"what the file includes from {file} is left out" for file in files if file),
        *(f"the set {item.get('Name', '')!r} is left out" for item in root.iter("Set")),
    )


def companions(path: Path) -> list[Path]:
    """The files that hold the numbers."""
    items = ElementTree.fromstring(path.read_bytes().lstrip()).iter("DataItem")
    return [_location(path, item)[0] for item in items if _format(item) != "XML"]


def _format(item: Element) -> str:
    return item.get("Format", "XML").upper() if (item.text or "").strip() else "XML"


def _location(path: Path, item: Element) -> tuple[Path, str]:
    text = (item.text or "").strip()
    file, _, dataset = text.rpartition(":") if _format(item) == "HDF" else (text, "", "")
    return beside(path, file), dataset


def _grids(parent: Element) -> Iterator[Element]:
    """The grids that hold cells; of a series in time, the first."""
    children = parent.findall("Domain") + parent.findall("Grid")
    if parent.tag == "Grid" and not children:
        yield parent
    for child in children[: 1 if parent.get("CollectionType") == "Temporal" else None]:
        yield from _grids(child)


class _Document:
    def __init__(self, path: Path, content: bytes) -> None:
        self.root = ElementTree.fromstring(content.lstrip())
        self._path = path
        self._allowance = Allowance()
        self._known = dict[Element, Array]()
        if self.root.tag != "Xdmf":
            raise InputError(
                f"the file is no XDMF mesh, but XML that starts with <{self.root.tag}>"
            )

    def contents(self, grid: Element) -> Contents:
        topology = self._part(grid, "Topology")
        geometry = self._part(grid, "Geometry")
        if topology is None:
            return Contents(np.empty((0, 3)), [])
        arrays = {
            attribute.get("Name", ""): self._values(item).ravel()
            for attribute in grid.iterfind("Attribute")
            if attribute.get("Center") == "Cell"
            and attribute.get("AttributeType", attribute.get("Type")) not in ("Vector", "Tensor")
            for item in attribute.findall("DataItem")[:1]
            if item.get("ItemType", "Uniform") == "Uniform"
        }
        blocks = self._blocks(topology, arrays)
        points = np.empty((0, 3)) if geometry is None else self._points(geometry)
        return Contents(points, blocks, _names(grid))

    def _find(self, xpath: str) -> list[Element]:
        xpath = re.sub(r"^/Xdmf(\[1\])?|\[self::.*", "", xpath.strip())
        return self.root.findall(f".{xpath}")

    def _resolved(self, element: Element) -> Element:
        if (reference := element.get("Reference")) is None:
            return element
        return self._resolved(
            self._find(element.text or "" if reference == "XML" else reference)[0]
        )

    def _part(self, grid: Element, tag: str) -> Element | None:
        """A grid's own topology or geometry, or one that it includes from this file."""
        parts = list(grid)
        for include in grid.iterfind("{*}include"):
            xpath = re.fullmatch(r"xpointer\((.*)\)", include.get("xpointer", ""))
            if xpath and not include.get("href"):
                parts += self._find(xpath[1])
        return next((self._resolved(part) for part in parts if part.tag == tag), None)

    def _points(self, geometry: Element) -> Array:
        kind = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
        arrays = [self._values(item) for item in geometry.iterfind("DataItem")]
        if kind in ("X_Y", "X_Y_Z"):
            return np.column_stack([array.ravel() for array in arrays])
        return arrays[0] if arrays[0].ndim == 2 else arrays[0].reshape(-1, len(kind))

    def _blocks(self, topology: Element, arrays: dict[str, Array]) -> list[CellBlock]:
        kind = topology.get("TopologyType", topology.get("Type", ""))
        if kind.lower().endswith("mesh"):
            raise InputError(f"the file holds a structured XDMF grid ({kind}); {PARAVIEW}")
        if (item := topology.find("DataItem")) is None:
            raise InputError(f"the file's Topology has no DataItem of its own; {PARAVIEW}")
        data = self._values(item).astype(np.int64)
        base = int(topology.get("BaseOffset", 0))
        if kind.lower() == "mixed":
            parts = list(_mixed(data.ravel()))
        else:
            shape = shape_named(re.sub("^poly(?!gon)", "", kind.lower()))
            if shape not in SHAPES:
                raise unsupported(repr(kind))
            nodes = topology.get("NodesPerElement") or kind.partition("_")[2]
            usual = data.shape[1] if data.ndim == 2 else SHAPES[shape][1][0]
            cells = data.reshape(-1, usual if data.ndim == 2 and usual > 1 else int(nodes or usual))
            parts = [(shape, np.arange(len(cells)), cells)]
        count = sum(len(rows) for _, rows, _ in parts)
        arrays = {name: values for name, values in arrays.items() if len(values) == count}
        return [
            CellBlock(s, cells - base, arrays=arrays_at(arrays, rows)) for s, rows, cells in parts
        ]

    def _values(self, item: Element) -> Array:
        item = self._resolved(item)
        if item.get("ItemType", "Uniform") != "Uniform":
            raise InputError(
                f"XDMF data of type {item.get('ItemType')} is not supported; {PARAVIEW}"
            )
        if item not in self._known:
            self._known[item] = self._hdf(item) if _format(item) == "HDF" else self._plain(item)
        self._allowance.numbers(self._known[item].size)  # each use is copied
        return self._known[item]

    def _file(self, item: Element) -> tuple[Path, str]:
        file, dataset = _location(self._path, item)
        if not file.is_file():
            raise InputError(f"the numbers are kept in {file}, but there is no such file")
        return file, dataset

    def _hdf(self, item: Element) -> Array:
        import h5py

        file, name = self._file(item)
        with h5py.File(file, "r") as opened:
            if name not in opened:
                raise InputError(f"{file} holds no {name}; it was not written with this file")
            Allowance().spend(opened[name].size * max(opened[name].dtype.itemsize, 8))
            return opened[name][()]

    def _plain(self, item: Element) -> Array:
        shape = [int(length) for length in item.get("Dimensions", "-1").split()]
        kind = item.get("NumberType", item.get("DataType", "")).lower()
        letter = "i" if kind in ("int", "char") else "f"
        if kind.startswith("u"):
            letter = "u"
        size = item.get("Precision", "1" if "char" in kind else "4")
        dtype: Any = letter + size
        if _format(item) == "BINARY":
            Allowance().numbers(prod(shape))
            dtype = {"Big": ">", "Little": "<"}.get(item.get("Endian", ""), "=") + dtype
            values = np.fromfile(
                self._file(item)[0], dtype, prod(shape), offset=int(item.get("Seek", 0))
            )
        elif letter != "f" or not (kind or re.search(r"[^\d\s-]", item.text or "")):
            # DOLFINx gives its tags no type.
            values = parsed(item.text or "", np.uint64 if letter == "u" else np.int64)
        else:
            values = parsed(item.text or "", dtype if "Precision" in item.attrib else float)
        return values.reshape(shape)


def _mixed(data: Indices) -> Iterator[tuple[str, Indices, Indices]]:
    """The shape, the rows and the nodes of each kind of cell."""

    def length(numbers: Any, i: int) -> int:
        if numbers[i] not in MIXED:
            raise unsupported(f"{numbers[i]} in XDMF's numbering")
        return 1 + (MIXED[numbers[i]][1] or 1 + numbers[i + 1])

    starts = record_starts(data, length)
    counted = data[starts] <= 3
    sizes = np.diff(starts, append=len(data)) - 1 - counted
    for _, rows in rows_by_value(sizes * 256 + data[starts]):
        nodes = data[(starts + 1 + counted)[rows, None] + np.arange(sizes[rows[0]])]
        yield MIXED[data[starts[rows[0]]]][0], rows, nodes


def _names(grid: Element) -> Names:
    """meshio's list of the names of physical groups."""
    texts = "".join(information.text or "" for information in grid.iterfind("Information"))
    maps = (ElementTree.fromstring(entry) for entry in re.findall(r"<map .*?</map>", texts))
    return {(int(m.attrib["dim"]), int(m.text or "")): m.attrib["key"] for m in maps}
