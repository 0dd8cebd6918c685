"""The tables of the section `mixed_integer`."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from newtonpod.config.sweep import may_be_the_answer
from newtonpod.report.csv_files import control_table, signal_table
from newtonpod.report.runs import Runs

SWITCHING_COLUMNS = [
    *("model", "method", "intervals", "size", "objective", "model_objective", "bound", "gap"),
    *("eta", "switches", "nodes", "status", "seconds"),
]


def switching_table(runs: Runs) -> pd.DataFrame:
    rows = [
        {"mesh": mesh, **{key: run.attrs[key] for key in SWITCHING_COLUMNS}} for mesh, run in runs
    ]
    table = pd.DataFrame(rows)
    searched = table["method"] == "branch_and_bound"
    return table.assign(nodes_per_second=(table["nodes"] / table["seconds"]).where(searched))


def best_switching(runs: Runs) -> tuple[str, xr.Dataset]:
    own = [(mesh, run) for mesh, run in runs if may_be_the_answer(run.attrs)]
    return min(own, key=lambda pair: pair[1].attrs["objective"])


def activation_table(runs: Runs) -> pd.DataFrame:
    """The binary (u) and relaxed activations of each run, one row per time step."""
    parts = []
    for _, run in runs:
        labels: Mapping[str, Any] = {
            key: run.attrs[key] for key in ("model", "method", "intervals")
        }
        relaxed = signal_table(run["interval"].values, run["relaxed"].values, "relaxed")
        parts.append(pd.DataFrame({**labels, **control_table(run), **relaxed}))
    return pd.concat(parts)
