"""Load the points, cells and groups of a mesh file, making up for what meshio loses."""

import contextlib
import io
import re
import tempfile
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from newtonpod.arrays import Array, Indices
from newtonpod.errors import InputError
from newtonpod.formats.text import decode

Names = dict[tuple[int, int], str]  # (dimension, number) → name; numbers repeat across dimensions

MAX_TAGS = 1_000  # an integer array with more values numbers the cells instead of grouping them
NOT_TAGS = ("gmsh:", "skfem:", "vtk", "GlobalIds", "GlobalCellIds")


@dataclass(frozen=True)
class Block:
    """Cells of one of meshio's types: (cells, nodes per cell), and name → rows of its groups."""

    kind: str
    dimension: int
    nodes: Indices
    groups: dict[str, Indices]


def load(path: Path, content: bytes) -> tuple[Array, list[Block]]:
    """The (points, 2 or 3) coordinates and the cells of the file at `path`, holding `content`."""
    suffix = path.suffix.lower()
    if suffix == ".msh":
        return _load_gmsh(path, content)
    if suffix == ".vtu":
        raw = _read_copy("vtu", _plain_vtu(content))
    elif suffix == ".vtk":
        raw = _read_copy("vtk", content + b"\n")  # gmsh omits it, and meshio insists on it
    elif suffix in (".xdmf", ".xmf"):
        raw = _read_xdmf(path, content)
    else:
        raise InputError("a mesh file must end in .msh, .vtk, .vtu, .xdmf or .xmf")
    names = {
        (int(value[1]), int(value[0])): name
        for name, value in raw.field_data.items()
        if np.shape(value) == (2,) and np.asarray(value).dtype.kind in "iu"
    }
    return raw.points, _tagged_blocks(raw, names)


def _read(file_format: str, path: Path) -> Any:
    import meshio

    printed = io.StringIO()
    try:
        with (
            contextlib.redirect_stdout(printed),
            contextlib.redirect_stderr(printed),
            warnings.catch_warnings(action="ignore"),
        ):
            # Unlike meshio.read, a format's own reader raises its reason instead of exiting.
            raw = getattr(meshio, file_format).read(str(path))
    except (Exception, SystemExit) as error:  # damaged files fail in every conceivable way
        reason = f" ({type(error).__name__}: {str(error)[:200]})" if str(error) else ""
        raise InputError(f"the file cannot be read as a {file_format} mesh{reason}") from error
    if skipped := re.search(r"cannot\s+handle\s+\(type\s+\D*(\d+)", _plain(printed.getvalue())):
        raise InputError(f"cells of VTK type {skipped[1]} are not supported; use simplices")
    return raw


def _plain(printed: str) -> str:
    return re.sub(r"\x1b\[[\d;]*m", "", printed)


def _read_copy(file_format: str, content: bytes) -> Any:
    with tempfile.TemporaryDirectory() as folder:  # meshio needs a real file
        copy = Path(folder, "mesh")
        copy.write_bytes(content)
        return _read(file_format, copy)


def _read_xdmf(path: Path, content: bytes) -> Any:
    try:
        return _read("xdmf", path)
    except InputError as error:
        if b'"Mixed"' not in content or not isinstance(error.__cause__, KeyError | IndexError):
            raise
        raise InputError(
            "a mixed XDMF topology cannot be read if it holds points or second-order cells; "
            "save the mesh as .msh or .vtu"
        ) from error


def _plain_vtu(content: bytes) -> bytes:
    if content.partition(b"<AppendedData")[0].count(b"<Piece") > 1:  # meshio keeps only the last
        raise InputError("the grid is in several pieces; join them, as with Clean to Grid")
    # meshio rejects version 2, which is the same for the cells that are supported here.
    return re.sub(rb'(<VTKFile[^>]*\sversion=")2\.\d', rb"\g<1>1.0", content, count=1)


def _tagged_blocks(raw: Any, names: Names) -> list[Block]:
    """Blocks grouped by gmsh's physical numbers or else by every array of integer tags."""
    if "gmsh:physical" in raw.cell_data:
        arrays, untagged = {"": raw.cell_data["gmsh:physical"]}, 0
    else:
        arrays, untagged = {k: v for k, v in raw.cell_data.items() if _are_tags(k, v)}, -1
    blocks = []
    for index, cells in enumerate(raw.cells):
        groups: dict[str, Indices] = {}
        for array, values in arrays.items():
            tags = np.ravel(values[index])
            for tag in map(int, np.unique(tags[tags != untagged])):
                name = names.get((cells.dim, tag), str(tag))
                name = name if len(arrays) == 1 else f"{array}_{tag}"
                rows = np.flatnonzero(tags == tag)
                groups[name] = np.union1d(groups.get(name, rows), rows)
        blocks.append(Block(cells.type, cells.dim, cells.data, groups))
    return blocks


def _are_tags(name: str, values: list[Array]) -> bool:
    return (
        not name.startswith(NOT_TAGS)
        and all(v.dtype.kind in "iu" and v.size == len(v) for v in values)
        and all(len(np.unique(v)) <= MAX_TAGS for v in values)
    )


def _load_gmsh(path: Path, content: bytes) -> tuple[Array, list[Block]]:
    """Let meshio read the nodes and elements, but not the groups.

    It keeps one dimension per name and one unnamed group per entity, misses entities that enter
    a group reversed, and fails when only some entities are in a group.
    """
    header = re.search(rb"\$MeshFormat\s+([\d.]+)\s+([01])\s+([48])\s", content)
    if not header:
        raise InputError("the file is no gmsh mesh: it has no valid $MeshFormat section")
    version = header[1].decode()
    if version != "4.1" and not version.startswith("2"):
        raise InputError(f"gmsh format {version} is not supported; save as version 4.1 or 2.2")
    if b"$PartitionedEntities" in content:
        raise InputError("the mesh is partitioned; save it without partitions")
    sections = {name: _section(content, name) for name in ("MeshFormat", "Nodes", "Elements")}
    if missing := [name for name, body in sections.items() if not body]:
        raise InputError(f"the file is empty or cut short: it has no whole ${missing[0]} section")
    bare = (b"$%b\n%b$End%b\n" % (k.encode(), v, k.encode()) for k, v in sections.items())
    raw = _read_copy("gmsh", b"".join(bare))

    listed = decode(_section(content, "PhysicalNames"), Path(path.name))
    names = {
        (int(dimension), int(number)): name.strip('"')
        for dimension, number, name in re.findall(r"(?m)^ *(\d)[ \t]+(\d+)[ \t]+(.*\S)", listed)
        if name.strip('"')
    }
    if version != "4.1":
        return raw.points, _tagged_blocks(raw, names)
    try:
        numbers = dict(_entities(_section(content, "Entities"), header[2] == b"1", int(header[3])))
    except (ValueError, IndexError, OverflowError) as error:
        raise InputError("the $Entities section is damaged") from error
    blocks = []
    for cells, entity in zip(raw.cells, raw.cell_data.get("gmsh:geometrical", []), strict=True):
        tags = numbers.get((cells.dim, int(entity[0])), []) if len(cells) else []
        groups = {names.get((cells.dim, tag), str(tag)): np.arange(len(cells)) for tag in tags}
        blocks.append(Block(cells.type, cells.dim, cells.data, groups))
    return raw.points, blocks


def _section(content: bytes, name: str) -> bytes:
    start = re.search(rb"\$%b[ \t\r]*\n" % name.encode(), content)
    end = content.find(b"$End" + name.encode(), start.end()) if start else -1
    return content[start.end() : end] if start and end >= 0 else b""


def _entities(section: bytes, binary: bool, size: int) -> Iterator[tuple[tuple[int, int], list]]:
    """(dimension, entity) and its physical numbers, from the $Entities section of format 4.1."""
    if not section:
        return
    take, counter = _taker(section, binary), f"u{size}"
    for dimension, count in enumerate(take(counter, 4)):
        for _ in range(count):
            entity = take("i4", 1)[0]
            take("f8", 6 if dimension else 3)  # bounding box
            physical = take("i4", take(counter, 1)[0])
            if dimension:
                take("i4", take(counter, 1)[0])  # bounding entities
            yield (dimension, entity), [abs(tag) for tag in physical]  # the sign is an orientation


def _taker(section: bytes, binary: bool) -> Callable[[str, int], list]:
    """A function that returns the next `count` numbers of a section."""
    stream, words = io.BytesIO(section), iter(section.split())

    def take(dtype: str, count: int) -> list:
        if binary:
            return np.frombuffer(stream.read(count * np.dtype(dtype).itemsize), dtype).tolist()
        return [(float if dtype == "f8" else int)(next(words, b"")) for _ in range(count)]

    return take
