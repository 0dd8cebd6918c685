"""The tables that a report opens with: goals, errors and failures, from what runs have stored."""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

Runs = Sequence[tuple[str, xr.Dataset]]
MOVING_BOUND = "bound: "  # starts the name of a series that is one
BOUNDS = ["low", "high", "final_low", "final_high"]
CURVE_COLUMNS = ["quantity", "series", "t", "value", *BOUNDS, "kind", "unit"]


def stored_table(mesh: str, run: xr.Dataset, dimension: str) -> pd.DataFrame:
    """The variables DIMENSION_COLUMN of a run, after the columns that say which run it is."""
    columns = {
        str(name).removeprefix(f"{dimension}_"): values.values
        for name, values in run.data_vars.items()
        if values.dims == (dimension,)
    }
    labels = {"mesh": mesh, "model": run.attrs["model"], "size": run.attrs["size"]}
    return pd.DataFrame({**labels, **columns}, index=range(run.sizes.get(dimension, 0)))


def curve_table(run: xr.Dataset) -> pd.DataFrame:
    """A row for each time of each curve: tracked means, RMS errors, outputs and constraints."""
    curves, times = stored_table("", run, "curve"), run["time"].values
    if curves.empty:
        return pd.DataFrame(columns=CURVE_COLUMNS)
    rows = curves.loc[curves.index.repeat(len(times))]
    rows = rows.assign(t=np.tile(times, len(curves)), value=run["curves"].values.ravel())
    return rows[CURVE_COLUMNS]


def pass_warnings_on(*tables: pd.DataFrame) -> None:
    """Those of the run that is the answer. The others of a sweep would only repeat them."""
    for table in tables:
        for cell in table.get("warning", ()):
            for line in cell.splitlines():
                warnings.warn(line, stacklevel=2)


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
