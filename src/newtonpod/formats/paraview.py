"""Write nodal fields in the formats that ParaView opens."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent
from xml.sax.saxutils import escape

import numpy as np

from newtonpod.arrays import Array, Indices
from newtonpod.errors import InputError

# (dimension, nodes per cell) → meshio's name, XDMF's name, and the nodes of the mirrored cell.
CELLS = {
    (1, 2): ("line", "Polyline", [1, 0]),
    (1, 3): ("line3", "Edge_3", [1, 0, 2]),
    (2, 3): ("triangle", "Triangle", [0, 2, 1]),
    (2, 6): ("triangle6", "Tri_6", [0, 2, 1, 5, 4, 3]),
    (3, 4): ("tetra", "Tetrahedron", [0, 2, 1, 3]),
    (3, 10): ("tetra10", "Tet_10", [0, 2, 1, 3, 6, 5, 4, 7, 9, 8]),
}


@dataclass(frozen=True)
class _Grid:
    points: Array  # (nodes, 3)
    cells: Indices
    meshio_type: str
    xdmf_type: str


def write_fields(
    output: Path,
    nodes: Array,
    elements: Indices,
    fields: Mapping[str, Array],
    times: Array | None = None,
) -> list[Path]:
    """Write fields to a .vtu, .vtk, .pvd or .xdmf file. Return the files written, `output` first.

    Args:
        output: in .vtu and .vtk a series becomes one array per time. A .pvd file gets a folder
            of .vtu files beside it, and an .xdmf file an .h5 file.
        nodes: (nodes, dimension) coordinates.
        elements: (cells, nodes per cell) P1 or P2 Lagrange cells in VTK's node order.
        fields: name → (nodes,) values, or (times, nodes) for a series.
        times: (times,) increasing.
    """
    if output.suffix.lower() not in WRITERS:
        raise InputError(f"{output}: the name must end in one of {', '.join(WRITERS)}")
    grid = _grid(np.asarray(nodes, dtype=float), np.asarray(elements))
    fields = {name: np.asarray(values, dtype=np.float64) for name, values in fields.items()}
    shapes: list[tuple[int, ...]] = [(len(nodes),)]
    if times is not None:
        times = np.asarray(times, dtype=float)
        if times.ndim != 1 or not len(times) or not (np.diff(times, prepend=-np.inf) > 0).all():
            raise InputError("times must be a list of increasing numbers")
        shapes.append((len(times), len(nodes)))
    for name, values in fields.items():
        if values.shape not in shapes:
            expected = " or ".join(map(str, shapes))
            raise InputError(f"field {name!r} must have shape {expected}, not {values.shape}")
    try:
        output.parent.mkdir(parents=True, exist_ok=True)
        writer = WRITERS[output.suffix.lower()]
        return writer(output, grid, fields, np.zeros(1) if times is None else times)
    except OSError as error:
        raise InputError(f"{output}: cannot be written: {error}") from error


def _grid(nodes: Array, elements: Indices) -> _Grid:
    shape = (*nodes.shape[1:], *elements.shape[1:])
    if nodes.ndim != 2 or shape not in CELLS:
        raise InputError(
            f"nodes of shape {nodes.shape} and elements of shape {elements.shape} "
            "are no P1 or P2 simplices"
        )
    if not len(elements) or elements.min() < 0 or elements.max() >= len(nodes):
        raise InputError("elements must be given, and refer only to nodes that exist")
    dimension = nodes.shape[1]
    meshio_type, xdmf_type, mirrored = CELLS[dimension, elements.shape[1]]
    # VTK's integrals count a left-handed tetrahedron as negative volume.
    corners = nodes[elements[:, : dimension + 1]]
    negative = np.linalg.det(corners[:, 1:] - corners[:, :1]) < 0
    cells = np.where(negative[:, None], elements[:, mirrored], elements).astype(np.int64)
    return _Grid(np.pad(nodes, ((0, 0), (0, 3 - dimension))), cells, meshio_type, xdmf_type)


def _write_file(output: Path, grid: _Grid, fields: Mapping[str, Array], times: Array) -> list[Path]:
    import meshio

    arrays = {}
    for name, values in fields.items():
        if values.ndim == 1:
            arrays[name] = values
        else:  # ParaView sorts arrays by name
            arrays |= {f"{name}_{_step(k, times)}_t={t:g}": values[k] for k, t in enumerate(times)}
    # meshio writes names as they are, though each format reserves some characters.
    legacy = output.suffix.lower() == ".vtk"
    arrays = {quote(k, safe="=+") if legacy else _attribute(k): v for k, v in arrays.items()}
    mesh = meshio.Mesh(grid.points, [(grid.meshio_type, grid.cells)], point_data=arrays)
    if legacy:
        meshio.vtk.write(output, mesh, fmt_version="4.2")
    else:
        meshio.vtu.write(output, mesh)
    return [output]


def _write_pvd(output: Path, grid: _Grid, fields: Mapping[str, Array], times: Array) -> list[Path]:
    folder = output.with_name(f"{output.stem}_steps")
    folder.mkdir(exist_ok=True)
    root = Element("VTKFile", type="Collection", version="0.1")
    collection = SubElement(root, "Collection")
    written = [output]
    for k, time in enumerate(times):
        file = folder / f"{_step(k, times)}.vtu"
        now = {name: values[k] if values.ndim == 2 else values for name, values in fields.items()}
        written += _write_file(file, grid, now, times)
        relative = f"{folder.name}/{file.name}"
        SubElement(collection, "DataSet", timestep=repr(float(time)), part="0", file=relative)
    _write_xml(output, root)
    return written


def _write_xdmf(output: Path, grid: _Grid, fields: Mapping[str, Array], times: Array) -> list[Path]:
    """Written directly, since meshio puts a series' heavy data in the working directory."""
    import h5py

    # In XDMF a colon ends the file's name, and VTK trims a leading space or accented letter.
    stem = re.sub(r":|^[^!-~]", lambda match: quote(match[0]), output.stem)
    heavy = output.with_name(f"{stem}.h5")
    root = Element("Xdmf", Version="3.0")
    parent = SubElement(root, "Domain")
    series = any(values.ndim == 2 for values in fields.values())
    if series:
        parent = SubElement(parent, "Grid", GridType="Collection", CollectionType="Temporal")
    with h5py.File(heavy, "w") as store:

        def add(element: Element, key: str, values: Array) -> None:
            if key not in store:
                store[key] = values
            SubElement(
                element,
                "DataItem",
                Dimensions=" ".join(map(str, values.shape)),
                DataType="Float" if values.dtype.kind == "f" else "Int",
                Precision="8",
                Format="HDF",
            ).text = f"{heavy.name}:/{key}"

        for k, time in enumerate(times if series else times[:1]):
            step = SubElement(parent, "Grid", Name="mesh", GridType="Uniform")
            if series:
                SubElement(step, "Time", Value=repr(float(time)))
            topology = SubElement(step, "Topology", TopologyType=grid.xdmf_type)
            topology.set("NumberOfElements", str(len(grid.cells)))
            topology.set("NodesPerElement", str(grid.cells.shape[1]))
            add(topology, "cells", grid.cells)
            add(SubElement(step, "Geometry", GeometryType="XYZ"), "points", grid.points)
            for i, (name, values) in enumerate(fields.items()):
                key, now = (
                    (f"field{i}/{k}", values[k]) if values.ndim == 2 else (f"field{i}", values)
                )
                array = SubElement(step, "Attribute", Name=name, Center="Node")
                add(array, key, now)
    _write_xml(output, root)
    return [output, heavy]


def _step(k: int, times: Array) -> str:
    return str(k).zfill(len(str(len(times) - 1)))


def _attribute(name: str) -> str:
    return escape(name, {'"': "&quot;"}).encode("ascii", "xmlcharrefreplace").decode()


def _write_xml(output: Path, root: Element) -> None:
    indent(root)
    ElementTree(root).write(output, encoding="utf-8", xml_declaration=True)


WRITERS = {".vtu": _write_file, ".vtk": _write_file, ".pvd": _write_pvd, ".xdmf": _write_xdmf}
