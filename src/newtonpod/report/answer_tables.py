"""The tables that a report opens with: goals, errors and curves, from what runs have stored."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr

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
