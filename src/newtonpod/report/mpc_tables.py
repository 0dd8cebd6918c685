"""The tables of closed loops."""

import pandas as pd

from newtonpod.report.answer_tables import curve_table, stored_table
from newtonpod.report.csv_files import control_table
from newtonpod.report.runs import Runs

STEP_COLUMNS = (
    *("cost", "tracking_error", "projection_error", "outside_basis", "failed", "seconds"),
    *("state_excess", "unexplained", "bound", "peak", "estimated_peak"),
)


def closed_loop_table(runs: Runs) -> pd.DataFrame:
    """One row per model and step. Sensor 2, on the field y, has true_y_2, reading_y_2 and so on."""
    parts = []
    for mesh, run in runs:
        labels = {"mesh": mesh, "model": run.attrs["model"], "size": run.attrs["size"]}
        series = {name: run[name].values for name in STEP_COLUMNS if name in run}
        for i, field in enumerate(run.attrs.get("sensor_fields", "").split()):
            for kind in ("true", "reading", "estimate"):
                series[f"{kind}_{field}_{i + 1}"] = run[kind].values[:, i]
        parts.append(pd.DataFrame({**labels, **control_table(run), **series}))
    return pd.concat(parts)


def loop_goals(runs: Runs) -> pd.DataFrame:
    """Those of each controller, with the full-order one first."""
    ordered = sorted(runs, key=lambda pair: pair[1].attrs["model"] != "fem")
    return pd.concat(stored_table(mesh, run, "goal") for mesh, run in ordered)


def loop_course(runs: Runs) -> pd.DataFrame:
    return pd.concat(curve_table(run).assign(model=run.attrs["model"]) for _, run in runs)


def mpc_table(steps: pd.DataFrame) -> pd.DataFrame:
    """One row per model of `closed_loop_table`, compared with full-order MPC if that ran."""
    table = steps.groupby(["mesh", "model", "size"], sort=False, as_index=False).agg(
        cost=("cost", "sum"),
        steps_outside_basis=("outside_basis", "sum"),
        steps_failed=("failed", "sum"),
        median_seconds=("seconds", "median"),
        worst_seconds=("seconds", "max"),
        state_excess=("state_excess", "max"),
        steps_unexplained=("unexplained", "sum"),
    )
    reference = table.loc[table["model"] == "fem", "cost"].max()
    table.insert(4, "cost_excess", (table["cost"] - reference) / (reference or 1.0))
    return table
