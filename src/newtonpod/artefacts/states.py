"""States on a mesh as datasets that explain themselves, and the model that they belong to."""

import json
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from newtonpod.arrays import Array
from newtonpod.artefacts.netcdf import OUTPUT, TABLE, config_of, stored_mesh, variable
from newtonpod.errors import InputError
from newtonpod.formats.table_files import ProblemWithFiles
from newtonpod.model.full import FullModel
from newtonpod.problem.expressions import SPACE
from newtonpod.problem.problem import Problem

RESPONSES = {
    "v": "v, the forced response to s − A(ȳ) from y0 − ȳ",
    "w": "w, the impulse response to each control's load",
    "r": "r, the forced response to N(ȳ)",
    "beta": "β^{}, the impulse response to N′(ȳ) times that mode of B1",
    "gamma": "γ^{}, the impulse response to minus that mode of φ",
}


def fields(
    fom: FullModel, kind: str, title: str, variables: dict[str, Any], **attributes: Any
) -> xr.Dataset:
    """A dataset with the nodes' coordinates, the elements, and numbers for modes and controls."""
    dataset = xr.Dataset(variables, attrs={"kind": kind, "title": title, **attributes})
    if fom.parameters:
        dataset.attrs["parameters"] = json.dumps(fom.parameters)
    dataset["elements"] = variable(
        "cell cell_node",
        fom.space.elements.astype("i4"),
        "nodes of each cell, from 0, in VTK's order",
    )
    for name, table in fom.problem.tables.items():
        meaning = f"arguments and values of the table {name}"
        dataset[TABLE + name] = variable(f"row_{name} column", table.rows, meaning)
    problem = fom.problem
    for name, values in zip(SPACE, fom.nodes.T, strict=False):
        unit = problem.units.get(name, problem.units.get("x", ""))
        dataset.coords[name] = variable("node", values, f"coordinate {name} of the node", unit)
    for name in {"mode", "control", "rank"} & set(dataset.sizes):
        dataset.coords[name] = variable(
            name, np.arange(1, dataset.sizes[name] + 1), f"{name}, from 1"
        )
    if "field" in dataset.sizes:
        dataset.coords["field"] = variable("field", list(problem.fields), "the field's name")
        dataset.coords.update(_units_along("field", problem, list(problem.fields)))
    if "control" in dataset.sizes and any(control.name for control in problem.controls):
        names = [control.name or "" for control in problem.controls]
        dataset.coords["control_name"] = variable("control", names, "the control's name")
        dataset.coords.update(_units_along("control", problem, names))
    return dataset


def _units_along(dimension: str, problem: Problem, names: list[str]) -> dict[str, xr.Variable]:
    """An attribute holds one unit, so those of several fields or controls are a coordinate."""
    units = [problem.units.get(name, "") for name in names]
    coordinate = variable(dimension, units, f"the {dimension}'s unit")
    return {f"{dimension}_units": coordinate} if any(units) else {}


def _common_unit(problem: Problem, names: Iterable[str]) -> str:
    units = {problem.units.get(name, "") for name in names}
    return units.pop() if len(units) == 1 else ""


def _time(problem: Problem, dimension: str, values: Array, description: str) -> xr.Variable:
    return variable(dimension, values, description, problem.units.get("t", ""))


def nodal(fom: FullModel, dimensions: str, values: Array, description: str) -> xr.Variable:
    """A variable for values (..., unknowns). Several fields get a dimension of their own."""
    if fom.blocks == 1:
        return variable(f"{dimensions} node", values, description)
    by_field = values.reshape(*values.shape[:-1], fom.blocks, fom.space.size)
    return variable(f"{dimensions} field node", by_field, description)


def nodal_values(array: xr.DataArray) -> Array:
    """(..., unknowns) the values of such a variable, field after field."""
    return array.values.reshape(*array.shape[:-2], -1) if "field" in array.dims else array.values


def by_field(array: xr.DataArray) -> dict[str, xr.DataArray]:
    """The parts of such a variable by their field's name; that of a single field is empty."""
    if "field" not in array.dims:
        return {"": array}
    return {str(name): array.sel(field=name) for name in array["field"].values}


def state_variable(fom: FullModel, dimensions: str, values: Array, description: str) -> xr.Variable:
    """One of nodal values that have the state's unit."""
    state = nodal(fom, dimensions, values, description)
    if unit := _common_unit(fom.problem, fom.problem.fields):
        state.attrs["units"] = unit
    return state


def y_bar_variable(fom: FullModel) -> xr.Variable:
    return state_variable(fom, "", fom.y_bar, "the linearisation point ȳ")


def steady_dataset(fom: FullModel) -> xr.Dataset:
    variables = {
        "y_bar": y_bar_variable(fom),
        "initial": state_variable(fom, "", fom.initial, "the initial state y0"),
    }
    return fields(fom, "steady", "the linearisation point and the initial state", variables)


def response_dataset(fom: FullModel, symbol: str, values: Array, index: int = 0) -> xr.Dataset:
    """For values (steps, unknowns), or (controls, steps, unknowns) for w."""
    title = RESPONSES[symbol].format(index)
    response = nodal(fom, "control time" if symbol == "w" else "time", values, title)
    dataset = fields(fom, "response", title, {"response": response}, symbol=symbol, number=index)
    times = _time(fom.problem, "time", fom.problem.times[1:], "time, from t_1 on")
    return dataset.assign_coords(time=times)


def trajectory_dataset(
    fom: FullModel, title: str, states: Array, control: Array, **results: Any
) -> xr.Dataset:
    """For states (n + 1, unknowns) under a control (n, controls); `results` become attributes."""
    problem = fom.problem
    unit = _common_unit(problem, problem.control_symbols)
    variables = {
        "state": state_variable(fom, "time", states, "the state y"),
        "u": variable("interval control", control, "the control, constant on each interval", unit),
    }
    for name, values in zip(fom.outputs.names, fom.outputs(states).T, strict=True):
        unit = problem.units.get(name, problem.units.get(problem.outputs[name].field, ""))
        variables[OUTPUT + name] = variable("time", values, f"the output {name}", unit)
    dataset = fields(fom, "trajectory", title, variables, **results)
    middles = problem.midpoints(0, len(control))
    return dataset.assign_coords(
        time=_time(problem, "time", problem.dt * np.arange(len(states)), "time"),
        interval=_time(problem, "interval", middles, "the interval's middle"),
    )


def stored_outputs(dataset: xr.Dataset) -> dict[str, xr.DataArray]:
    """Those of a trajectory over its `time`, by name."""
    names = config_of(dataset).get("problem", {}).get("outputs", {})
    return {name: dataset[OUTPUT + name] for name in names if OUTPUT + name in dataset}


def stored_problem(dataset: xr.Dataset) -> Problem:
    """From the artefact's own config, with its own rows in place of the tables' files.

    Its parameters have the values with which the artefact was made, such as fitted ones.
    """
    section = config_of(dataset)["problem"]
    tables = {name: dataset[TABLE + name].values for name in section.get("tables", {})}
    problem = ProblemWithFiles(**{**section, "tables": tables})
    return problem.at(**json.loads(dataset.attrs.get("parameters", "{}")))


def stored_model(dataset: xr.Dataset) -> FullModel:
    """Assembled from the artefact's own config and mesh, with its ȳ if it has one."""
    y_bar = nodal_values(dataset["y_bar"]) if "y_bar" in dataset else None
    fom = FullModel(stored_problem(dataset), stored_mesh(dataset), y_bar=y_bar)
    if not np.array_equal(fom.space.elements, dataset["elements"].values):
        raise InputError("the artefact numbers its nodes unlike this scikit-fem; rebuild the study")
    return fom
