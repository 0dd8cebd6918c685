"""One run of the section `simulate`, as a dataset and as a table of its outputs."""

from collections.abc import Mapping
from time import process_time
from typing import Any

import pandas as pd
import xarray as xr

from newtonpod.arrays import Array
from newtonpod.artefacts.states import nodal_values, trajectory_dataset
from newtonpod.config.inputs import signal_of
from newtonpod.model.interface import Model, Trajectory
from newtonpod.study.answers.assessment import error_rows


def simulated(model: Model, simulate: Mapping[str, Any]) -> Trajectory:
    """Under the section's control, or else under ū."""
    problem = model.problem
    if "control" not in simulate:
        return model.solve(problem.steady_control)
    return model.solve(signal_of(problem, simulate["control"], "simulate.control"))


def simulation(
    model: Model, name: str, simulate: Mapping[str, Any]
) -> tuple[Trajectory, xr.Dataset]:
    """The run, and its dataset. `name` is the model's."""
    started = process_time()
    y = simulated(model, simulate)
    results = {"model": name, "size": model.size, "seconds": process_time() - started}
    title = f"the simulated state of the model {name} of size {model.size}"
    return y, trajectory_dataset(model.fom, title, y.states, y.control, **results)


def simulation_errors(mesh: str, model: Model, runs: Mapping[str, xr.Dataset]) -> pd.DataFrame:
    """For the runs by their models' names, with the time steps' error as `model` has it."""
    name = "fem" if model is model.fom else "auto"
    control = runs[name]["u"].values
    truth = nodal_values(runs["fem"]["state"]) if "fem" in runs else None
    if truth is not None and model is model.fom:
        y = Trajectory(model, truth, control)
    else:
        y = model.solve(control)
    return error_rows(mesh, name, y, truth)


def outputs_table(y: Trajectory) -> pd.DataFrame:
    """A column for t and for each output; without outputs, for the extremes of each field."""
    problem = y.model.problem
    columns: dict[str, Array] = {name: y.output(name) for name in problem.outputs}
    if not problem.outputs:
        for field in problem.fields:
            columns[f"min {field}"] = y.field(field).min(axis=1)
            columns[f"max {field}"] = y.field(field).max(axis=1)
    return pd.DataFrame({"t": y.times, **columns})
