"""Fields on a mesh as two tables, from which a figure can draw them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from newtonpod.arrays import Array, Indices

TETRAHEDRON_FACES = [(0, 1, 2, 4, 5, 6), (0, 1, 3, 4, 8, 7), (1, 2, 3, 5, 9, 8), (0, 2, 3, 6, 9, 7)]


class FieldTables(NamedTuple):
    """`nodes` has the coordinates and one column per field; `cells` has node numbers.

    In three dimensions the cells are the triangles of the surface.
    """

    nodes: pd.DataFrame
    cells: pd.DataFrame


def geometry_of(dataset: xr.Dataset) -> tuple[Array, Indices]:
    """The nodes (nodes, dimension) and elements of any artefact."""
    if "elements" not in dataset:
        return dataset["points"].values, dataset["cells"].values
    axes = [dataset[f"x{axis + 1}"].values for axis in range(dataset.sizes["axis"])]
    return np.column_stack(axes), dataset["elements"].values


def field_tables(dataset: xr.Dataset, fields: Mapping[str, Array]) -> FieldTables:
    nodes, cells = geometry_of(dataset)
    if nodes.shape[1] == 3:
        per_face = 3 if cells.shape[1] == 4 else 6
        faces = np.vstack([cells[:, list(face[:per_face])] for face in TETRAHEDRON_FACES])
        _, first, count = np.unique(
            np.sort(faces[:, :3]), axis=0, return_index=True, return_counts=True
        )
        cells = faces[first[count == 1]]
    coordinates = {f"x{axis + 1}": values for axis, values in enumerate(nodes.T)}
    columns = [f"node{i + 1}" for i in range(cells.shape[1])]
    return FieldTables(
        pd.DataFrame({**coordinates, **fields}), pd.DataFrame(cells, columns=columns)
    )


def leading_modes(dataset: xr.Dataset, count: int = 4) -> dict[str, Array]:
    """ȳ and the first POD modes of a basis."""
    modes = dataset["modes"].values
    if dataset.attrs["kind"] == "basis" and dataset.attrs["method"] != "paper":
        modes = modes[len(modes) - dataset.sizes["rank"] :]
    named = {f"mode {i + 1}": mode for i, mode in enumerate(modes[:count])}
    return {"y_bar": dataset["y_bar"].values, **named}


def at_some_times(series: xr.DataArray, count: int = 4) -> dict[str, Array]:
    """A field (time, node) at evenly spread times that end with the last."""
    levels = np.unique(np.linspace(0, len(series) - 1, count + 1).round().astype(int)[1:])
    return {f"t = {float(series['time'][k]):.3g}": series.values[k] for k in levels}
