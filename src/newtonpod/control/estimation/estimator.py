"""From a few readings to all that a planner needs: a state, a load, a margin, and what is wrong."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from newtonpod.arrays import Array
from newtonpod.control.estimation.kalman import KalmanFilter
from newtonpod.control.estimation.open_loop import OpenLoop, deviations
from newtonpod.control.estimation.sensors import Sensors, unseen_growth
from newtonpod.control.objectives.tracking import Tracking
from newtonpod.control.optimizers.planner import Move, Planner
from newtonpod.errors import InputError
from newtonpod.model.interface import Model
from newtonpod.reduction.reduced import ReducedModel
from newtonpod.reduction.state_space import system_matrix

LARGEST_DISTURBANCE = 10.0  # in standard deviations; a larger one is reported
MOST_PLANS = 3  # in one step


@dataclass(frozen=True, eq=False)
class Estimate:
    """What the filter holds after a step's readings.

    Attributes:
        coefficients: (size,) the state in the model's own unknowns, with their `covariance`.
        readings: (sensors,) what the sensors would read without noise.
        unexplained, skipped: (sensors,) masks of the readings that the model did not expect,
            and of those that were not used, for that reason or for being NaN.
    """

    model: ReducedModel
    coefficients: Array
    covariance: Array
    readings: Array
    unexplained: Array
    skipped: Array

    @cached_property
    def state(self) -> Array:
        """(unknowns,) the nodal values."""
        return self.model.lift(self.coefficients)

    @cached_property
    def deviation(self) -> Array:
        """(unknowns,) their standard deviations."""
        return deviations(self.model.modes, self.covariance)


class Estimator:
    """Call `observe` and then `plan`, once in each time step."""

    def __init__(self, model: Model, horizon: int, points: Any, noise: Any) -> None:
        if not isinstance(model, ReducedModel):
            raise InputError(
                "sensors need a reduced model, as the filter keeps a dense covariance; "
                "give the controller reduce(fom, build_basis(fom), size)"
            )
        self._rom = model
        self._horizon = horizon
        self.sensors = Sensors(model.fom, points, noise)
        self._open_loop = OpenLoop.of(model)
        self._filter = KalmanFilter(model, self.sensors, self._open_loop)
        self._last: Move | None = None
        self._applied: tuple[Array, int] | None = None  # the step that the filter has yet to take
        self._tracking: Tracking | None = None
        self._unseen = ""

    @property
    def missed(self) -> float:
        """The lasting part of a reading outside the basis, over its deviation in open loop."""
        return float(np.abs(self._filter.bias).max())

    def blind_spots(self, tracking: Tracking, step: int) -> dict[str, str]:
        """A message if the sensors miss a mode that is unstable at ȳ, y0 or the target."""
        if tracking is not self._tracking:
            rom = self._rom
            every = np.ones(len(self.sensors), dtype=bool)
            target = tracking.on(rom).quadratic(step, 1).centre[-1]
            places = {"the target": target, "ȳ": rom.y_bar, "y0": rom.initial}
            messages = (self._unseen_at(state, place, every) for place, state in places.items())
            self._unseen = next(filter(None, messages), "")
            self._tracking = tracking
        return {"unseen": self._unseen} if self._unseen else {}

    def observe(self, readings: Any) -> tuple[Estimate, dict[str, str]]:
        """The estimate at this step's readings (sensors,), and messages by their cause."""
        values = self.sensors.checked(readings)
        kalman = self._filter
        troubles = {}
        applied = self._applied
        self._applied = None
        if applied is not None and not kalman.predict(*applied):
            troubles["filter"] = "the model has no next step from the estimate, so it starts anew"
        unexplained, used = kalman.update(values)
        for i in np.flatnonzero(unexplained):
            outcome = "the estimate gives way" if used[i] else "it is skipped"
            troubles[f"sensor {i}"] = (
                f"the model cannot explain the reading {values[i]:.6g} of sensor {i}, and {outcome}"
            )
        if np.abs(kalman.disturbance).max() > LARGEST_DISTURBANCE:
            troubles["disturbance"] = (
                "the model cannot explain the readings but by a very large disturbance; "
                "check the sensors and the problem's data"
            )
        unbounded = kalman.limit_covariance()
        if unbounded and (unseen := self._unseen_at(kalman.state, "the estimate", used)):
            troubles["unseen"] = unseen
        estimate = Estimate(
            self._rom, kalman.state, kalman.state_covariance, kalman.readings, unexplained, ~used
        )
        return estimate, troubles

    def plan(self, planner: Planner, tracking: Tracking, step: int) -> Move:
        """The disturbances act along the plan, so a plan that changes much is made again."""
        kalman, last = self._filter, self._last
        margin = (0.0, 0.0) if tracking.state_bounds is None else self._margin()
        if last is None or last.states is None:
            controls = np.tile(self._rom.problem.steady_control, (self._horizon, 1))
            later = np.tile(kalman.state, (self._horizon, 1))
        else:
            shifted = np.minimum(np.arange(self._horizon) + 1, self._horizon - 1)
            controls = last.controls[shifted]
            later = last.states[1:][shifted]
        mismatch = partial(kalman.disturbances.along, kalman.disturbance)
        load = mismatch(np.vstack([kalman.state, later]), controls, step)
        iterations = 0
        for _ in range(MOST_PLANS):
            move = planner.plan(tracking, kalman.state, step, load, margin)
            iterations += move.iterations
            if move.states is None:
                break
            assumed = load
            load = mismatch(move.states, move.controls, step)
            if kalman.is_negligible(load[0] - assumed[0]):
                break
        self._last = move
        self._applied = move.control, step
        return replace(move, iterations=iterations)

    def _margin(self) -> tuple[Array, Array]:
        """(unknowns,) twice: one standard deviation, and the worst bias of the field's sensors."""
        kalman, fom = self._filter, self._rom.fom
        deviation = deviations(self._rom.modes, kalman.next_covariance)
        biases = np.zeros((fom.blocks, len(self.sensors)))
        biases[self.sensors.fields, np.arange(len(self.sensors))] = kalman.bias * kalman.scales
        below, above = (np.maximum(sign * biases, 0).max(axis=1) for sign in (-1, 1))
        nodes = fom.space.size
        return deviation + below.repeat(nodes), deviation + above.repeat(nodes)

    def _unseen_at(self, state: Array, place: str, used: Array) -> str:
        rom, kalman = self._rom, self._filter
        scaled = self._open_loop.deviation * kalman.observation / kalman.scales[:, None]
        outputs = scaled[used, : rom.projection.interior]
        system = system_matrix(rom, rom.projection, state)
        if not np.isfinite(system).all():  # a target may lie where the reaction is not defined
            return ""
        if rate := unseen_growth(system, outputs, 1e-3 / rom.problem.t_end):
            return (
                f"the sensors cannot see a mode that grows at the rate {rate:.3g} near {place}; "
                "move a sensor, or add one"
            )
        return ""
