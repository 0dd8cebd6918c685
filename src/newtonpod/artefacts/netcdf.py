"""NetCDF artefacts: what all kinds share. docs/artefacts.md describes the format."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from newtonpod.artefacts.remedy import broken
from newtonpod.errors import InputError
from newtonpod.fem.mesh import Mesh, fingerprint_of
from newtonpod.formats.atomic import writing
from newtonpod.version import __version__

FORMAT = 3
# What the names of their variables start with.
TABLE = "table_"
OUTPUT = "output_"
CONTENTS = {
    "mesh": (),
    "steady": ("y_bar", "initial"),
    "response": ("response",),
    "pod": ("modes", "singular_values", "y_bar"),
    "basis": ("modes", "singular_values", "y_bar", "amplitude", "low", "high"),
    "trajectory": ("state", "u"),
    "failure": (),
}


def variable(dimensions: str, values: Any, description: str, unit: str = "") -> xr.Variable:
    """A described variable; `dimensions` are separated by spaces."""
    attributes = {"long_name": description, "units": unit} if unit else {"long_name": description}
    return xr.Variable(dimensions.split(), values, attributes)


def save(dataset: xr.Dataset, path: str | Path, mesh: Mesh, config: Mapping[str, Any]) -> None:
    """Writes a dataset with its mesh and its provenance, so that it stands on its own."""
    stamped = dataset.assign(mesh_variables(mesh)).assign_attrs(
        format_version=FORMAT,
        newtonpod_version=__version__,
        config=json.dumps(config),
        mesh_fingerprint=mesh.fingerprint,
        boundary_names=json.dumps(list(mesh.boundaries)),
        subdomain_names=json.dumps(list(mesh.subdomains)),
    )
    if mesh.axisymmetric:
        stamped.attrs["axisymmetric"] = 1
    checksums = {
        name: {"fletcher32": True}
        for name, v in stamped.variables.items()
        if v.ndim and v.size and v.dtype.kind not in "OU"  # HDF5 has no checksum for text
    }
    with writing(path) as partial:
        stamped.to_netcdf(partial, engine="netcdf4", encoding=checksums)


def load(path: str | Path, *kinds: str) -> xr.Dataset:
    """An artefact, read whole and checked; of one of `kinds`, if any are given."""
    if not Path(path).is_file():
        raise InputError(f"{path}: there is no such file")
    try:
        dataset = _read(Path(path))
    except PermissionError:
        raise InputError(f"{path}: there is no permission to read it") from None
    except (OSError, RuntimeError, ValueError, KeyError, AttributeError):
        raise broken(path, "is truncated, damaged or no NetCDF file") from None
    version = dataset.attrs.get("format_version")
    kind = str(dataset.attrs.get("kind"))
    if not isinstance(version, int | np.integer) or "newtonpod_version" not in dataset.attrs:
        raise broken(path, "is no artefact of newtonpod")
    if version > FORMAT:
        raise InputError(
            f"{path} has format {version}, from newtonpod {dataset.attrs['newtonpod_version']}; "
            f"this is {__version__}, which reads formats up to {FORMAT}. Upgrade newtonpod"
        )
    if kind not in (kinds or CONTENTS):
        raise broken(
            path, f"holds a {kind}, where a {' or '.join(kinds) or 'known kind'} is needed"
        )
    if not _is_whole(dataset, kind):
        raise broken(path, "has lost part of its content, or its mesh has been changed")
    return dataset


def _is_whole(dataset: xr.Dataset, kind: str) -> bool:
    try:
        tables = config_of(dataset).get("problem", {}).get("tables", {})
        needed = [*CONTENTS[kind], *(TABLE + name for name in tables)]
        same_mesh = fingerprint_of(**_mesh_arrays(dataset)) == dataset.attrs["mesh_fingerprint"]
    except (KeyError, ValueError, TypeError, AttributeError, IndexError):
        return False
    return same_mesh and all(name in dataset for name in needed)


def _read(path: Path) -> xr.Dataset:
    options: dict[str, Any] = {"decode_times": False, "decode_timedelta": False}
    try:
        return xr.load_dataset(path, engine="netcdf4", **options)
    except OSError:
        # HDF5 gives one error for a damaged file and for a lock that the file system refuses.
        # In memory it needs no lock.
        import netCDF4

        store = xr.backends.NetCDF4DataStore(netCDF4.Dataset(path, memory=path.read_bytes()))
        return xr.load_dataset(store, **options)


def config_of(dataset: xr.Dataset) -> dict[str, Any]:
    """The part of the config that an artefact depends on."""
    return json.loads(dataset.attrs["config"])


def stored_mesh(dataset: xr.Dataset) -> Mesh:
    """The mesh in an artefact."""
    return Mesh(**_mesh_arrays(dataset), axisymmetric="axisymmetric" in dataset.attrs)


def _mesh_arrays(dataset: xr.Dataset) -> dict[str, Any]:
    def parts(kind: str, members: str) -> dict[str, Any]:
        names = json.loads(dataset.attrs[f"{kind}_names"])
        labels = dataset[f"{kind}_number"].values if names else None
        return {name: dataset[members].values[labels == i] for i, name in enumerate(names)}

    return {
        "points": dataset["points"].values,
        "cells": dataset["cells"].values,
        "boundaries": parts("boundary", "boundary_facets"),
        "subdomains": parts("subdomain", "subdomain_cells"),
        "midpoints": dataset["midpoints"].values if "midpoints" in dataset else None,
    }


def mesh_variables(mesh: Mesh) -> dict[str, xr.Variable]:
    variables = {
        "points": variable("vertex axis", mesh.points, "coordinates of the mesh's vertices"),
        "cells": variable("cell corner", mesh.cells.astype("i4"), "vertices of each cell, from 0"),
    }
    if mesh.midpoints is not None:
        variables["midpoints"] = variable("cell edge axis", mesh.midpoints, "nodes of curved edges")
    for kind, parts, name, dimensions in (
        ("boundary", mesh.boundaries, "boundary_facets", "facet facet_corner"),
        ("subdomain", mesh.subdomains, "subdomain_cells", "member"),
    ):
        if parts:
            members = np.concatenate(list(parts.values())).astype("i4")
            labels = np.repeat(np.arange(len(parts), dtype="i4"), [len(p) for p in parts.values()])
            variables[name] = variable(dimensions, members, f"the parts of each named {kind}")
            variables[f"{kind}_number"] = variable(
                dimensions.split()[0], labels, f"position in the attribute {kind}_names"
            )
    return variables
