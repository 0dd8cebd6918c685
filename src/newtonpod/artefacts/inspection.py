"""What an artefact or a mesh file is, in a screenful."""

import json
import textwrap
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from newtonpod.artefacts.netcdf import TABLE, config_of, load, mesh_variables, stored_mesh
from newtonpod.artefacts.states import by_field, stored_outputs
from newtonpod.fem.mesh import Mesh
from newtonpod.fem.space import Space
from newtonpod.formats.mesh_files import read_mesh
from newtonpod.problem.expressions import SPACE

LEADING = ("kind", "title", "format_version", "newtonpod_version", "mesh_fingerprint")
HIDDEN = ("config", "boundary_names", "subdomain_names", "axisymmetric")
SHOWN_VALUES = 8


def open_file(path: Path) -> tuple[xr.Dataset, Mesh]:
    """An artefact, or a mesh file in the form of a mesh artefact."""
    if path.suffix.lower() == ".nc":
        dataset = load(path)
        return dataset, stored_mesh(dataset)
    mesh = read_mesh(path)
    attributes = {"kind": "mesh", "title": "a mesh file", "mesh_fingerprint": mesh.fingerprint}
    return xr.Dataset(mesh_variables(mesh), attrs=attributes), mesh


def summary(dataset: xr.Dataset, mesh: Mesh) -> dict[str, Any]:
    """Plain data that JSON can hold."""
    attributes = {key: _plain(value) for key, value in dataset.attrs.items() if key not in HIDDEN}
    facts = {key: attributes.pop(key) for key in LEADING if key in attributes}
    facts.update(
        dimension=mesh.dimension,
        cells=len(mesh.cells),
        parts=mesh.parts,
        extent=_extent(mesh),
        measure=mesh.measure,
        boundaries=list(mesh.boundaries),
        subdomains=list(mesh.subdomains),
    )
    if mesh.axisymmetric:
        facts["axisymmetric"] = True
    if "elements" in dataset:
        sizes = ("node", "field", "time", "mode", "control")
        facts["sizes"] = {name: dataset.sizes[name] for name in sizes if name in dataset.sizes}
        space = _space(dataset, mesh)
        if space.coordinates != "cartesian":
            facts.update(coordinates=space.coordinates, volume=float(space.cells.weights.sum()))
        facts["norms"] = _norms(dataset, space)
        facts.update({key: part for key, part in _named_parts(dataset).items() if part})
    if "singular_values" in dataset:
        facts["singular_values"] = dataset["singular_values"].values.tolist()
    if attributes:
        facts["results"] = attributes
    if "config" in dataset.attrs:
        facts["config"] = _plain(config_of(dataset))
    return facts


def as_text(facts: dict[str, Any]) -> str:
    """The summary for a terminal, with long entries shortened."""
    lines = []
    for key, value in facts.items():
        nested = key in ("norms", "tables", "outputs", "config")
        for name, entry in value.items() if nested else [("", value)]:
            text = textwrap.shorten(_text(entry, key == "singular_values"), 300, placeholder=" …")
            label = f"{key} {name}".strip().ljust(21) + " "
            lines += textwrap.wrap(text, 100, initial_indent=label, subsequent_indent=" " * 22)
    return "\n".join(lines)


def _extent(mesh: Mesh) -> dict[str, list[float]]:
    """The least and the largest coordinate on each axis, which show the unit of length."""
    axes = zip(SPACE, mesh.points.T, strict=False)
    return {name: [float(f"{end:.10g}") for end in (x.min(), x.max())] for name, x in axes}


def _space(dataset: xr.Dataset, mesh: Mesh) -> Space:
    """That of the artefact's nodal values, with the problem's measure and contacts."""
    problem = config_of(dataset).get("problem", {})
    degree = 1 if dataset.sizes["cell_node"] == mesh.dimension + 1 else 2
    contacts = [tuple(contact["between"]) for contact in problem.get("contacts", [])]
    return Space(mesh, degree, 2 * degree + 2, problem.get("coordinates", "cartesian"), contacts)


def _named_parts(dataset: xr.Dataset) -> dict[str, Any]:
    """The problem's units, the extent of its tables, and the course of its outputs."""
    problem = config_of(dataset).get("problem", {})
    tables = {}
    outputs = {}
    for name in problem.get("tables", {}):
        arguments = dataset[TABLE + name].values[:, 0]
        tables[name] = {"rows": len(arguments), "from": arguments[0], "to": arguments[-1]}
    for name, output in stored_outputs(dataset).items():
        values = output.values
        outputs[name] = {"min": values.min(), "max": values.max(), "final": values[-1]}
    return _plain({"units": problem.get("units"), "tables": tables, "outputs": outputs})


def _norms(dataset: xr.Dataset, space: Space) -> dict[str, dict[str, float]]:
    """The largest norms of each field, over its times or modes."""
    norms = {}
    for name, array in dataset.data_vars.items():
        for field, part in by_field(array).items() if "node" in array.dims and array.size else ():
            rows = part.values.reshape(-1, space.size)
            norms[f"{name} {field}".strip()] = {
                "L2": float(np.sqrt(np.vecdot(rows, rows @ space.mass).max())),
                "H1": float(np.sqrt(np.vecdot(rows, rows @ space.h1).max())),
                "max": float(np.abs(rows).max()),
            }
    return norms


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value


def _text(value: Any, abridged: bool = False) -> str:
    if isinstance(value, dict):
        nested = {
            k: json.dumps(v) if isinstance(v, dict | list) else _text(v) for k, v in value.items()
        }
        return ", ".join(f"{key} {text}" for key, text in nested.items()) or "none"
    if isinstance(value, list):
        texts = [f"{item:.4g}" if abridged else _text(item) for item in value]
        if abridged and len(texts) > SHOWN_VALUES:
            texts = [*texts[: SHOWN_VALUES - 2], "…", f"{texts[-1]} ({len(texts)} in all)"]
        return ", ".join(texts) or "none"
    return f"{value:.10g}" if isinstance(value, float) else str(value)
