"""One closed-loop run, as a dataset."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from newtonpod.arrays import Array
from newtonpod.artefacts.netcdf import variable
from newtonpod.artefacts.states import nodal_values, trajectory_dataset
from newtonpod.config.objectives import disturbance_of, schedule_of
from newtonpod.config.plant import disturbed_plant, plant_of
from newtonpod.control.closed_loop import Record, closed_loop
from newtonpod.control.estimation.sensors import Sensors
from newtonpod.control.mpc import Controller
from newtonpod.control.objectives.state_bounds import Side
from newtonpod.model.full import FullModel
from newtonpod.model.interface import Model, Trajectory
from newtonpod.study.answers.assessment import error_rows
from newtonpod.study.answers.loops import assessed_loop

Series = dict[str, tuple[Any, str]]  # values by step, and their meaning


def closed_loop_dataset(model: Model, name: str, config: Mapping[str, Any]) -> xr.Dataset:
    """The plant under a controller on `model`. A full-order controller sees the whole state."""
    fom, mpc = model.fom, config["mpc"]
    plant, schedule = plant_of(fom, config), schedule_of(fom, mpc)
    reading = {key: mpc[key] for key in ("sensors", "noise") if key in mpc and model is not fom}
    controller = Controller(
        model, schedule[0], mpc["horizon"], basis_tolerance=mpc["basis_tolerance"], **reading
    )
    disturbance, seed = disturbance_of(plant.problem, mpc), mpc.get("seed", 0)
    records = list(closed_loop(controller, schedule, mpc["steps"], disturbance, plant, seed))
    states = np.array([plant.initial, *(record.state for record in records)])
    series = _steps(records)
    if sides := schedule[0].on(fom).sides:
        series |= _peaks(max(sides, key=lambda side: side.sign), records, states[:-1])
    dataset = trajectory_dataset(
        fom,
        f"the closed loop under MPC on the model {name} of size {model.size}",
        states,
        np.array([record.decision.control for record in records]),
        model=name,
        size=model.size,
    ).assign({key: variable("interval", *entry) for key, entry in series.items()})
    dataset = dataset.assign(assessed_loop(plant, schedule, states, dataset["u"].values))
    if controller.sensors is None:
        return dataset
    readings = _readings(controller.sensors, records, states[:-1])
    fields = np.array(list(fom.problem.fields))[controller.sensors.fields]
    return dataset.assign(
        {key: variable("interval sensor", *entry) for key, entry in readings.items()}
    ).assign_attrs(sensor_fields=" ".join(fields))


def time_error_table(
    mesh: str, fom: FullModel, config: Mapping[str, Any], loop: xr.Dataset
) -> pd.DataFrame:
    """Of the plant in a closed loop, under the controls that it was given.

    It has no warnings: feedback makes up for a part of these errors that they do not show.
    """
    y = Trajectory(disturbed_plant(fom, config), nodal_values(loop["state"]), loop["u"].values)
    table = error_rows(mesh, "fem", y, y.states)
    multiples = table["steps_needed"] / config["mpc"]["steps"]
    return table.assign(steps_needed=multiples * fom.problem.steps, warning="")


def _steps(records: Sequence[Record]) -> Series:
    decisions = [record.decision for record in records]
    unexplained = [d.estimate is not None and d.estimate.unexplained.any() for d in decisions]
    return {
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
        "state_excess": ([r.excess for r in records], "how far the plant passes the state bounds"),
        "unexplained": (list(map(int, unexplained)), "1 if the model could not explain a reading"),
    }


def _peaks(side: Side, records: Sequence[Record], states: Array) -> Series:
    """For one bound, and the states (steps, unknowns) at the steps' starts."""

    def peak(state: Array) -> float:
        return side.bound + side.sign * side.excess(state[None]).max()

    meaning = f"the {'highest' if side.sign > 0 else 'lowest'} {side.field} at the step's start"
    series: Series = {
        "bound": ([side.bound] * len(states), f"the state bound {side}"),
        "peak": (list(map(peak, states)), meaning),
    }
    if estimates := [r.decision.estimate for r in records if r.decision.estimate is not None]:
        # Not `state`, which would keep a second trajectory in memory.
        peaks = [peak(e.model.lift(e.coefficients)) for e in estimates]
        series["estimated_peak"] = peaks, f"the estimate of {meaning}"
    return series


def _readings(sensors: Sensors, records: Sequence[Record], states: Array) -> Series:
    estimates = [r.decision.estimate.readings for r in records if r.decision.estimate is not None]
    return {
        "true": (states @ sensors.probe.T, "the plant's value at the sensor at the step's start"),
        "reading": ([r.measured for r in records], "what the sensor read, with its noise"),
        "estimate": (estimates, "the filter's estimate of that value"),
    }
