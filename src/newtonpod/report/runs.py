"""The artefacts that a table is gathered from, some of which may be failed comparisons."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import pandas as pd
import xarray as xr

from newtonpod.artefacts.netcdf import load
from newtonpod.artefacts.remedy import broken
from newtonpod.report.csv_files import read_table

Runs = Sequence[tuple[str, xr.Dataset]]  # each with the name of its mesh


def mesh_folder(path: str) -> Path:
    """results/<name>/<mesh> of a file in it, under any prefix that a Snakemake module has."""
    return next(folder for folder in Path(path).parents if (folder / "mesh.nc").exists())


def on_their_meshes(paths: Iterable[str], *kinds: str) -> list[tuple[str, xr.Dataset]]:
    """Each artefact with its mesh's name, less its fields, which would fill memory."""
    fingerprints: dict[str, str] = {}
    loaded = []
    for path in paths:
        dataset = load(path, *kinds)
        name = mesh_folder(path).name
        if name not in fingerprints:
            fingerprints[name] = load(mesh_folder(path) / "mesh.nc").attrs["mesh_fingerprint"]
        if dataset.attrs["mesh_fingerprint"] != fingerprints[name]:
            raise broken(path, f"belongs to another mesh than {name}")
        large = [key for key, v in dataset.data_vars.items() if "node" in v.dims]
        loaded.append((name, dataset.drop_vars(large)))
    return loaded


def stacked_by_mesh(paths: Iterable[str]) -> pd.DataFrame:
    """The tables of several meshes, one under the other."""
    parts = {mesh_folder(path).name: read_table(path) for path in paths}
    return pd.concat(parts, names=["mesh"]).reset_index(level="mesh")


def finished(runs: Runs) -> Runs:
    """Without the full-order comparisons that have failed."""
    return [(mesh, run) for mesh, run in runs if run.attrs["kind"] != "failure"]


def with_failures(table: pd.DataFrame, runs: Runs) -> pd.DataFrame:
    """A last column `failure`, and a row with no numbers for each comparison that has failed."""
    table = table.assign(failure=table.get("failure", ""))
    failed = [
        {"mesh": mesh, "model": run.attrs["model"], "failure": run.attrs["failure"]}
        for mesh, run in runs
        if run.attrs["kind"] == "failure"
    ]
    if not failed:
        return table
    whole = table.astype(dict.fromkeys(table.select_dtypes("integer"), "Int64"))
    return pd.concat([pd.DataFrame(failed), whole], ignore_index=True)[list(table)]


def with_results(table: pd.DataFrame) -> pd.DataFrame:
    """Without those rows."""
    if not {"failure", "size"} <= set(table):
        return table
    kept = table[table["size"].notna()]
    return kept.astype(dict.fromkeys({"size", "intervals"} & set(table), int))
