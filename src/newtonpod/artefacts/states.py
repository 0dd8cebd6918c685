"""States on a mesh as datasets that explain themselves, and the model that they belong to."""

from typing import Any

import numpy as np
import xarray as xr

from newtonpod.arrays import Array
from newtonpod.artefacts.netcdf import config_of, stored_mesh, variable
from newtonpod.errors import InputError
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
    dataset["elements"] = variable(
        "cell cell_node",
        fom.space.elements.astype("i4"),
        "nodes of each cell, from 0, in VTK's order",
    )
    for name, values in zip(SPACE, fom.nodes.T, strict=False):
        dataset.coords[name] = variable("node", values, f"coordinate {name} of the node")
    for name in {"mode", "control", "rank"} & set(dataset.sizes):
        dataset.coords[name] = variable(
            name, np.arange(1, dataset.sizes[name] + 1), f"{name}, from 1"
        )
    return dataset


def y_bar_variable(fom: FullModel) -> xr.Variable:
    return variable("node", fom.y_bar, "the linearisation point ȳ")


def steady_dataset(fom: FullModel) -> xr.Dataset:
    variables = {
        "y_bar": y_bar_variable(fom),
        "initial": variable("node", fom.initial, "the initial state y0"),
    }
    return fields(fom, "steady", "the linearisation point and the initial state", variables)


def response_dataset(fom: FullModel, symbol: str, values: Array, index: int = 0) -> xr.Dataset:
    """For values (steps, unknowns), or (controls, steps, unknowns) for w."""
    title = RESPONSES[symbol].format(index)
    response = variable("control time node" if symbol == "w" else "time node", values, title)
    dataset = fields(fom, "response", title, {"response": response}, symbol=symbol, number=index)
    return dataset.assign_coords(time=variable("time", fom.problem.times[1:], "time, from t_1 on"))


def trajectory_dataset(
    fom: FullModel, title: str, states: Array, control: Array, **results: Any
) -> xr.Dataset:
    """For states (n + 1, unknowns) under a control (n, controls); `results` become attributes."""
    variables = {
        "state": variable("time node", states, "the state y"),
        "u": variable("interval control", control, "the control, constant on each interval"),
    }
    dataset = fields(fom, "trajectory", title, variables, **results)
    return dataset.assign_coords(
        time=variable("time", fom.problem.dt * np.arange(len(states)), "time"),
        interval=variable(
            "interval", fom.problem.midpoints(0, len(control)), "the interval's middle"
        ),
    )


def stored_model(dataset: xr.Dataset) -> FullModel:
    """Assembled from the artefact's own config and mesh, with its ȳ if it has one."""
    y_bar = dataset["y_bar"].values if "y_bar" in dataset else None
    fom = FullModel(Problem(**config_of(dataset)["problem"]), stored_mesh(dataset), y_bar=y_bar)
    if not np.array_equal(fom.space.elements, dataset["elements"].values):
        raise InputError("the artefact numbers its nodes unlike this scikit-fem; rebuild the study")
    return fom
