"""gmsh's formats 2 and 4.1.

meshio loses repeated sections and groups, and fails on parametric nodes and on some cells of
order 2, so only its table of cell types is used.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from newtonpod.arrays import Array, Indices
from newtonpod.errors import InputError
from newtonpod.formats.mesh_formats import foreign
from newtonpod.formats.mesh_formats.blocks import (
    CellBlock,
    Contents,
    Names,
    Numbering,
    rows_by_value,
    shape_named,
    unsupported,
)
from newtonpod.formats.mesh_formats.naming import PHYSICAL
from newtonpod.formats.mesh_formats.streams import Stream, parsed, record_starts, text_of

HEADER = re.compile(rb"\$MeshFormat\s+([\d.]+)\s+([01])\s+([48])[ \t\r]*\n(.{4})", re.DOTALL)
SECTION = re.compile(rb"\$(\w+)[ \t\r]*\n")
NUMBER = "gmsh:number"
UNGROUPED = (
    "the file names physical groups, but puts no cell in any, so the names are lost; gmsh does "
    "this in format 2.2 when Mesh.SaveAll is set, so save the mesh in format 4.1"
)
Nodes = tuple[Indices, Array]  # their numbers and their (nodes, 3) coordinates


def read(path: Path, content: bytes) -> Contents:
    if not (header := HEADER.search(content)):
        raise InputError("the file is no gmsh mesh: it has no valid $MeshFormat section")
    version = header[1].decode()
    size = f"u{int(header[3])}"
    if version != "4.1" and not version.startswith("2"):
        raise InputError(f"gmsh format {version} is not supported; {foreign.GMSH}")
    if b"$PartitionedEntities" in content:
        raise InputError("the mesh is partitioned; save it without partitions")
    order = None
    if header[2] == b"1":  # a binary file shows its byte order by the number 1
        order = ">" if header[4] == b"\0\0\0\1" else "<"
    sections = _sections(content)
    if version == "4.1":
        nodes = [n for body in sections["Nodes"] for n in _nodes_4(Stream(body, order), size)]
    else:
        nodes = [_nodes_2(body, order) for body in sections["Nodes"]]
        nodes += [_parametric_nodes_2(body, order) for body in sections["ParametricNodes"]]
    if not nodes or not sections["Elements"]:
        missing = "Elements" if nodes else "Nodes"
        raise InputError(f"the file is empty or cut short: it has no whole ${missing} section")
    numbers, points = (np.concatenate(part) for part in zip(*nodes, strict=True))
    numbering = Numbering(numbers)
    if not np.array_equal(points[numbering.rows(numbers)], points, equal_nan=True):
        raise InputError("two nodes have the same number; save one mesh in a file")

    names = _names(text_of(b"\n".join(sections["PhysicalNames"]), Path(path.name)))
    if version == "4.1":
        groups = _entities(sections["Entities"], order, size, names)
        streams = (Stream(body, order, int) for body in sections["Elements"])
        blocks = [block for stream in streams for block in _elements_4(stream, size, groups)]
    else:
        blocks = [block for body in sections["Elements"] for block in _elements_2(body, order)]
    for name, cells, values in _skfem_arrays(sections["ElementData"], order):
        for block in blocks:
            block.arrays[name] = np.append(values, 0)[cells.rows(block.arrays[NUMBER])]
    blocks = [replace(block, nodes=numbering.rows(block.nodes)) for block in blocks]
    grouped = any(block.groups or np.any(block.arrays.get(PHYSICAL, 0)) for block in blocks)
    return Contents(points, blocks, names, doubts=(UNGROUPED,) if names and not grouped else ())


def _sections(content: bytes) -> dict[str, list[bytes]]:
    sections = defaultdict(list)
    at = 0
    while start := SECTION.search(content, at):
        name = start[1].decode()
        at = start.end()
        if (end := content.find(b"$End" + start[1], at)) >= 0:
            sections[name].append(content[at:end])
            at = end + 1
        elif name in ("Nodes", "ParametricNodes", "Elements", "Entities"):
            raise InputError(f"the file is cut short: its ${name} section has no end")
    return sections


def _names(listed: str) -> Names:
    """What follows a name in quotes is no part of it. Before format 2.1 there is no dimension."""
    entries = re.findall(r'(?m)^[ \t]*(?:(\d)[ \t]+)?-?(\d+)[ \t]+(?:"([^"\n]*)|(.*\S))', listed)
    return {
        (int(dimension), int(tag)): quoted or bare
        for given, tag, quoted, bare in entries
        for dimension in given or "0123"
        if quoted or (bare and given)
    }


@cache
def _kind(code: int) -> tuple[str, int]:
    """The shape and the number of nodes."""
    from meshio._common import num_nodes_per_cell
    from meshio.gmsh import gmsh_to_meshio_type

    if code not in gmsh_to_meshio_type:
        raise unsupported(f"{code} in gmsh's numbering")
    return shape_named(gmsh_to_meshio_type[code]), num_nodes_per_cell[gmsh_to_meshio_type[code]]


def _block(code: int, nodes: Indices, groups: dict, arrays: dict) -> CellBlock:
    ten_node_tetrahedron = code == 11
    nodes = nodes[:, [*range(8), 9, 8]] if ten_node_tetrahedron else nodes
    return CellBlock(_kind(code)[0], nodes, groups, arrays)


def _table(body: bytes, order: str | None, count: int, columns: int) -> Nodes:
    """Rows of a number and some floats."""
    if order:
        rows = np.frombuffer(body, [("i", f"{order}i4"), ("x", f"{order}f8", (columns,))], count)
        return rows["i"], rows["x"]
    rows = parsed(body).reshape(count, 1 + columns)
    return rows[:, 0].astype(np.int64), rows[:, 1:]


def _nodes_2(section: bytes, order: str | None) -> Nodes:
    count, _, body = section.lstrip().partition(b"\n")
    return _table(body, order, int(count), 3)


def _parametric_nodes_2(section: bytes, order: str | None) -> Nodes:
    count, _, body = section.lstrip().partition(b"\n")
    stream = Stream(body, order)
    numbers = []
    points = []
    for _ in range(int(count)):
        numbers.append(stream.take("i4", 1))
        points.append(stream.take("f8", 3))
        stream.take("f8", stream.take("i4", 2)[0] % 3)  # one parameter on a curve, two on a surface
    return np.concatenate(numbers), np.array(points)


def _nodes_4(stream: Stream, size: str) -> Iterator[Nodes]:
    for _ in range(stream.take(size, 4)[0]):
        dimension, _, parametric = stream.take("i4", 3)
        count = stream.take(size, 1)[0]
        columns = 3 + dimension * bool(parametric)
        numbers = stream.take(size, count)
        yield numbers, stream.take("f8", count * columns).reshape(count, columns)[:, :3]


def _elements_2(section: bytes, order: str | None) -> Iterator[CellBlock]:
    """A row is number, type, count of tags, tags, nodes. Binary runs share type and count."""
    declared, _, body = section.lstrip().partition(b"\n")
    if order:
        data = np.frombuffer(body, f"{order}i4", len(body) // 4).astype(np.int64)
        runs = record_starts(data, lambda d, i: 3 + d[i + 1] * (1 + d[i + 2] + _kind(d[i])[1]))
        counts = data[runs + 1]
        codes = np.repeat(data[runs], counts)
        tags = np.repeat(data[runs + 2], counts)
        within = np.arange(len(codes)) - np.repeat(np.cumsum(counts) - counts, counts)
        width = np.repeat((np.diff(runs, append=len(data)) - 3) // np.maximum(counts, 1), counts)
        starts = np.repeat(runs + 3, counts) + within * width
        first_tag = starts + 1
    else:
        data = parsed(body, np.int64)
        starts = record_starts(data, lambda d, i: 3 + d[i + 2] + _kind(d[i + 1])[1])
        codes = data[starts + 1]
        tags = data[starts + 2]
        first_tag = starts + 3
    if len(starts) < int(declared):
        raise EOFError
    for code, rows in rows_by_value(codes):
        nodes = data[(first_tag + tags)[rows, None] + np.arange(_kind(code)[1])]
        physical = np.where(tags[rows] > 0, data[first_tag[rows]], 0)
        yield _block(code, nodes, {}, {PHYSICAL: physical, NUMBER: data[starts[rows]]})


def _elements_4(stream: Stream, size: str, groups: dict[tuple, list[str]]) -> Iterator[CellBlock]:
    for _ in range(stream.take(size, 4)[0]):
        dimension, entity, code = stream.take("i4", 3).tolist()
        count = stream.take(size, 1)[0]
        columns = 1 + _kind(code)[1]
        rows = stream.take(size, count * columns).reshape(count, columns)
        members = dict.fromkeys(groups.get((dimension, entity), []), np.arange(count))
        yield _block(code, rows[:, 1:], members, {NUMBER: rows[:, 0]})


def _entities(
    sections: list[bytes], order: str | None, size: str, names: Names
) -> dict[tuple, list[str]]:
    """(dimension, entity) → the names of its physical groups."""
    groups = {}
    try:
        for stream in (Stream(section, order) for section in sections if section.strip()):
            for dimension, count in enumerate(stream.take(size, 4)):
                for _ in range(count):
                    entity = int(stream.take("i4", 1)[0])
                    stream.take("f8", 6 if dimension else 3)  # bounding box
                    # The sign of a tag is an orientation.
                    tags = np.abs(stream.take("i4", stream.take(size, 1)[0])).tolist()
                    if dimension:
                        stream.take("i4", stream.take(size, 1)[0])  # bounding entities
                    groups[dimension, entity] = [names.get((dimension, t), str(t)) for t in tags]
    except (ValueError, EOFError) as error:
        raise InputError("the $Entities section is damaged") from error
    return groups


def _skfem_arrays(
    sections: list[bytes], order: str | None
) -> Iterator[tuple[str, Numbering, Array]]:
    for section in sections:
        if not re.match(rb'\s*\d+\s+"skfem:', section):
            continue
        lists = []
        for _list in ("names", "times", "sizes"):
            count, _, section = section.partition(b"\n")
            *entries, section = section.split(b"\n", int(count))
            lists.append(entries)
        # With NumPy 2, meshio writes each value of a text file as np.int64(1).
        body = section if order else re.sub(rb"np\.\w+\(|\)", b"", section)
        numbers, values = _table(body, order, int(lists[2][2]), 1)
        yield lists[0][0].decode().strip().strip('"'), Numbering(numbers), values[:, 0]
