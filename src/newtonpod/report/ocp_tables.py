"""The tables of the section `ocp`, and the choice of its best and its advised run."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from newtonpod.amounts import rate_unit
from newtonpod.arrays import Array
from newtonpod.artefacts.states import stored_problem
from newtonpod.problem.problem import Problem
from newtonpod.report.answer_tables import curve_table, stored_table
from newtonpod.report.runs import Runs

OCP_COLUMNS = [
    *("mesh", "model", "added", "size", "objective", "objective_error", "suboptimality"),
    *("iterations", "seconds", "control_error", "control_error_estimate", "hyper_reduction"),
    *("nodal_error", "relative_nodal_error", "state_excess", "best"),
    *("advised", "failure"),
]
POOR = 0.01  # a nodal error of this share of the state's range gets a warning
GOOD = 0.001  # of J and of the state's range: errors that no user would pay more vectors to lose
ORDER = ["fem", "b1", "b12", "joint", "sampled", "trajectories", "auto", "adaptive", "corrected"]


def ocp_table(runs: Runs, best: int) -> pd.DataFrame:
    """One row per run. Errors are relative to the mesh's full-order optimum, if there is one."""
    references = {mesh: run for mesh, run in runs if run.attrs["model"] == "fem"}
    rows = []
    keys = [(mesh, run.attrs["model"], run.attrs["size"]) for mesh, run in runs]
    advised = advised_run(runs, best)
    for (mesh, run), key in zip(runs, keys, strict=True):
        row: dict[str, Any] = {"mesh": mesh, "failure": "", **run.attrs}
        row.update(best=int(key == keys[best]), advised=int(key == keys[advised]))
        if (reference := references.get(mesh)) is not None:
            optimum, dt = reference.attrs["objective"], float(run["time"][1])
            scale = abs(optimum) or 1.0  # an optimum of zero has absolute errors
            row["objective_error"] = abs(row["objective"] - optimum) / scale
            row["suboptimality"] = (row["full_objective"] - optimum) / scale
            row["control_error"] = np.sqrt(
                dt * np.sum((run["u"].values - reference["u"].values) ** 2)
            )
        rows.append(row)
    table = pd.DataFrame(rows).reindex(columns=OCP_COLUMNS).astype({"added": "Int64"})
    ranks = {"mesh": list(dict.fromkeys(table["mesh"])).index, "model": ORDER.index, "size": int}
    table = table.sort_values(list(ranks), key=lambda column: column.map(ranks[column.name]))
    return table.drop_duplicates(["mesh", "model", "size"])


def best_run(runs: Runs) -> int:
    """The position of the last mesh's corrected run, or else of its best reduced one.

    That has the least full-order objective, among those that keep the state bounds about as well
    as any.
    """
    candidates = _candidates(runs)
    if not candidates:  # the full-order model could judge none
        return len(runs) - 1
    allowed = min(max(run["state_excess"], run["nodal_error"]) for run in candidates.values())

    def rank(position: int) -> tuple[bool, bool, float]:
        run = candidates[position]
        return run["model"] != "corrected", run["state_excess"] > allowed, run["full_objective"]

    return min(candidates, key=rank)


def advised_run(runs: Runs, best: int) -> int:
    """The position of the model to take: the smallest that is as good as the best, to `GOOD`."""
    candidates, ideal = _candidates(runs), runs[best][1].attrs
    if ideal["model"] == "corrected":
        return best
    least = ideal["full_objective"]
    good = {
        position: (run["size"], run["model"] != "auto")
        for position, run in candidates.items()
        if max(abs(run[key] - least) for key in ("objective", "full_objective"))
        <= GOOD * abs(least)
        and run["relative_nodal_error"] <= GOOD
    }
    return min(good, key=good.__getitem__, default=best)


def error_table(mesh: str, run: xr.Dataset) -> pd.DataFrame:
    """That of the best run, with a warning if its model is poor."""
    table, best = stored_table(mesh, run, "error"), run.attrs
    if len(table) and best["relative_nodal_error"] > POOR:
        worst = (table["reduction_error"] / table["range"]).idxmax()
        table.loc[worst, "warning"] = (
            f"the best reduced model, {best['model']} with {best['size']} vectors, is off by "
            f"{best['relative_nodal_error']:.1%} of the state's range under its optimal control "
            f"(nodal_error {best['nodal_error']:.3g}). Use methods: [adaptive], "
            "set basis.amplitude to the size of that control, or set ocp.control_tolerance\n"
            f"{table.loc[worst, 'warning']}"
        ).strip()
    return table


def course_table(run: xr.Dataset) -> pd.DataFrame:
    """What a run's constraints are about: fields' extremes, bounded rates, and its curves."""
    problem = stored_problem(run)
    parts = [*_extremes(run, problem), *_rates(run, problem)]
    if "curves" in run:
        parts.append(curve_table(run))
    return pd.concat(parts)


def _extremes(run: xr.Dataset, problem: Problem) -> Iterator[pd.DataFrame]:
    times = run["time"].values
    for i, name in enumerate(problem.fields):
        bounds = run["state_bounds"].values[:, i]
        for key, suffix in (("extremes", ""), ("idle_extremes", " under ū")):
            if key not in run:
                continue
            least, largest = run[key].values[:, :, i]
            for series, values in (("largest", largest), ("least", least)):
                curve = _curve(name, series + suffix, times, values, bounds)
                yield curve.assign(kind="extremes", unit=problem.unit(name))


def _rates(run: xr.Dataset, problem: Problem) -> Iterator[pd.DataFrame]:
    times, bounds = run["time"].values, run["rate_bounds"].values
    if not np.isfinite(bounds).any():
        return
    for i, rates in enumerate(np.diff(run["u"].values, axis=0).T / times[1]):
        unit = rate_unit(problem.unit(problem.control_symbols[i]), problem.unit("t"))
        curve = _curve("du/dt", f"u{i + 1}", times[1:-1], rates, bounds[:, i])
        yield curve.assign(kind="rate", unit=unit)


def _curve(quantity: str, series: str, times: Array, values: Array, bounds: Array) -> pd.DataFrame:
    curve = pd.DataFrame({"quantity": quantity, "series": series, "t": times, "value": values})
    return curve.assign(low=bounds[0], high=bounds[1], final_low=-np.inf, final_high=np.inf)


def _candidates(runs: Runs) -> dict[int, Mapping[str, Any]]:
    """The attributes of the last mesh's reduced runs that have been judged, by their positions."""
    return {
        position: run.attrs
        for position, (mesh, run) in enumerate(runs)
        if mesh == runs[-1][0] and run.attrs["model"] != "fem" and not run.attrs.get("failure")
    }
