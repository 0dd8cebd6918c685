"""A controller run against a full-order plant, under a disturbance that it does not know."""

from collections.abc import Iterator, Mapping
from time import process_time
from typing import NamedTuple

import numpy as np

from newtonpod.arrays import Array
from newtonpod.control.mpc import Controller, Decision
from newtonpod.control.objectives.objective import Objective
from newtonpod.control.objectives.tracking import Tracking
from newtonpod.model.full import FullModel
from newtonpod.problem.expressions import Expression
from newtonpod.stepping.equation import Horizon


class Record(NamedTuple):
    """One step: its decision, the CPU time that took, the new state, and the step's share of J.

    `excess` is how far the new state passes the state bounds or the constraints. `measured` is what
    the controller was given at the step's start.
    """

    decision: Decision
    seconds: float
    state: Array
    tracking_error: float
    cost: float
    excess: float
    measured: Array


def closed_loop(
    controller: Controller,
    schedule: Mapping[int, Tracking],
    steps: int,
    disturbance: Expression | Mapping[str, Expression],
    plant: FullModel | None = None,
    seed: int = 0,
) -> Iterator[Record]:
    """Runs `steps` steps from y0. `schedule` maps step numbers to the objective from then on.

    The plant is by default the controller's full-order model. `seed` is for the sensors' noise.
    """
    fom = controller.model.fom if plant is None else plant
    sensors = controller.sensors
    random = np.random.default_rng(seed)
    dt = fom.problem.dt
    state = fom.initial
    previous = None
    if not isinstance(disturbance, Mapping):
        disturbance = dict.fromkeys(fom.problem.fields, disturbance)
    for k in range(steps):
        tracking = controller.tracking = schedule.get(k, controller.tracking)
        if k == 0 or k in schedule:
            running = tracking.running()
        measured = state if sensors is None else random.normal(sensors.probe @ state, sensors.noise)
        started = process_time()
        decision = controller.step(measured)
        seconds = process_time() - started
        unknown = fom.tested(fom.assembly.load(disturbance, t=(k + 0.5) * dt))
        horizon = Horizon(state, fom.source(k, 1) + unknown, k)
        states = fom.advance(control := decision.control[None], horizon).states
        objective = Objective.of(fom, running, horizon, previous)
        value = objective.at(control, states)
        state = states[1]
        previous = decision.control
        error = (2 * max(value.parts["tracking"], 0) / dt) ** 0.5
        excess = objective.largest_excess(control, states)
        yield Record(decision, seconds, state, error, value.value, excess, measured)
