"""Tables as CSV files, at full precision."""

from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from newtonpod.arrays import Array
from newtonpod.artefacts.remedy import broken
from newtonpod.formats.atomic import writing

if TYPE_CHECKING:
    import xarray as xr


def write_table(table: pd.DataFrame, path: str | Path) -> None:
    with writing(path) as partial:
        table.to_csv(partial, index=False, lineterminator="\n", compression=None)


def read_table(path: str | Path) -> pd.DataFrame:
    """A table of the study. Mesh names stay text, even `1` or `NA`."""
    try:
        if Path(path).read_bytes().endswith(b"\n"):
            return pd.read_csv(path, converters={"mesh": str})
    except (OSError, ValueError):
        pass
    raise broken(path, "is truncated or no table")


def signal_table(times: Array, control: Array, prefix: str = "u") -> pd.DataFrame:
    """Columns t, u1, u2, … for a control (steps, controls) at the intervals' middles."""
    return pd.DataFrame({"t": times, **{f"{prefix}{i + 1}": u for i, u in enumerate(control.T)}})


def control_table(dataset: "xr.Dataset") -> pd.DataFrame:
    """The control of a trajectory, in the form that a config can name as a signal."""
    return signal_table(dataset["interval"].values, dataset["u"].values)
