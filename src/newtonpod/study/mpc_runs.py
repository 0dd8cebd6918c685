"""One closed-loop run, as a dataset."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from newtonpod.artefacts.netcdf import variable
from newtonpod.artefacts.states import trajectory_dataset
from newtonpod.config.objectives import schedule_of
from newtonpod.control.closed_loop import closed_loop
from newtonpod.control.mpc import Controller
from newtonpod.model.interface import Model
from newtonpod.problem.expressions import SPACE_TIME, Expression


def closed_loop_dataset(model: Model, name: str, mpc: Mapping[str, Any]) -> xr.Dataset:
    """The full-order model under a controller on `model`."""
    fom, schedule = model.fom, schedule_of(model.fom, mpc)
    controller = Controller(
        model, schedule[0], mpc["horizon"], basis_tolerance=mpc["basis_tolerance"]
    )
    disturbance = Expression(mpc["disturbance"], SPACE_TIME, "mpc.disturbance")
    records = list(closed_loop(controller, schedule, mpc["steps"], disturbance))
    decisions = [record.decision for record in records]
    series: dict[str, tuple[Any, str]] = {
        "cost": ([r.cost for r in records], "the step's share of the closed-loop cost"),
        "tracking_error": (
            [r.tracking_error for r in records],
            "distance from the set point in L2",
        ),
        "seconds": ([r.seconds for r in records], "CPU time that the controller took"),
        "projection_error": (
            [d.projection_error for d in decisions],
            "relative distance from the basis",
        ),
        "outside_basis": (
            [int(d.outside_basis) for d in decisions],
            "1 if the state had left the basis",
        ),
        "failed": ([int(not d.converged) for d in decisions], "1 if the solve failed"),
    }
    dataset = trajectory_dataset(
        fom,
        f"the closed loop under MPC on the model {name} of size {model.size}",
        np.array([fom.initial, *(record.state for record in records)]),
        np.array([decision.control for decision in decisions]),
        model=name,
        size=model.size,
    )
    return dataset.assign({key: variable("interval", *entry) for key, entry in series.items()})
