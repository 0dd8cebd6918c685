"""Model predictive control on a model that stays fixed."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from newtonpod.arrays import Array
from newtonpod.control.estimation.estimator import Estimate, Estimator
from newtonpod.control.objectives.objective import check_arguments
from newtonpod.control.objectives.tracking import Tracking
from newtonpod.control.optimizers.planner import Planner
from newtonpod.model.interface import Model
from newtonpod.problem import checks


@dataclass(frozen=True, eq=False)
class Decision:
    """What the controller answers to one measurement.

    Attributes:
        control: (controls,) for the next time step. It always keeps the bounds, and the rate
            bounds unless new bounds force a jump.
        converged: if False the solve failed, and `control` continues the last plan.
        projection_error: the distance from the basis, as a share of how far the states move: that
            of the measured state in L², or with sensors that of the worst reading.
        outside_basis: whether that distance is over the controller's `basis_tolerance`.
        message: what went wrong, or "".
        excess: how far the plan passes the state bounds; 0 unless they cannot be met.
        estimate: with sensors, the estimated state and what became of each reading.
    """

    control: Array
    converged: bool
    iterations: int
    projection_error: float
    outside_basis: bool
    message: str
    excess: float = 0.0
    estimate: Estimate | None = None


class Controller:
    """Minimises a tracking objective over the next `horizon` time steps, anew at each step.

    Args:
        precision: each solve stops once an iteration promises less than this share of J.
        basis_tolerance: the relative projection error at which a state has left the basis.
        sensors: points as `fom.probe` takes them. `step` then takes their readings, and a Kalman
            filter estimates the state and how the plant differs from the model.
        noise: the readings' standard deviation: one number, one per sensor, or either by field.

    Attributes:
        tracking: assign another to change the set point, the weights or the bounds.
        step_number: the next measurement is taken to be at t = step_number × Δt.
        sensors: their `probe` and `noise`, or None.
    """

    def __init__(
        self,
        model: Model,
        tracking: Tracking,
        horizon: int,
        *,
        precision: float = 1e-6,
        max_iterations: int = 50,
        basis_tolerance: float = 0.01,
        sensors: Any = None,
        noise: Any = None,
    ) -> None:
        check_arguments(model, tracking)
        self.model = model
        self.tracking = tracking
        self.step_number = 0
        self._planner = Planner(model, horizon, precision, max_iterations)
        self._basis_tolerance = checks.positive(basis_tolerance, "basis_tolerance")
        self._troubles: set[str] = set()
        tracking.check(model, horizon)
        whole = sensors is None and noise is None
        self._estimator = None if whole else Estimator(model, horizon, sensors, noise)
        self.sensors = None if self._estimator is None else self._estimator.sensors
        if self._estimator is not None:
            self._report(self._estimator.blind_spots(tracking, 0), "MPC")

    def step(self, state: Array) -> Decision:
        """The next control for the measured nodal values (unknowns,), or readings (sensors,).

        A reading that is NaN is skipped. Trouble is reported in the decision, and by a warning
        when it begins.
        """
        model, tracking, estimator, k = self.model, self.tracking, self._estimator, self.step_number
        estimate = None
        troubles = dict[str, str]()
        with np.errstate(all="ignore"):
            if estimator is None:
                nodal = model.fom.checked(state, "the state", (model.fom.size,))
                own, missed = model.observe(nodal)
                move = self._planner.plan(tracking, own, k)
            else:
                estimate, troubles = estimator.observe(state)
                troubles |= estimator.blind_spots(tracking, k)
                missed = estimator.missed
                move = estimator.plan(self._planner, tracking, k)
        troubles |= move.troubles
        if move.states is not None and (doubt := model.doubt(move.states, move.controls)):
            troubles["training"] = f"in the plan {doubt}"
        if outside := not missed <= self._basis_tolerance:
            troubles["basis"] = f"the state has left the basis by {missed:.2g} of its movement"
        message = self._report(troubles, f"MPC step {k}")
        self.step_number = k + 1
        return Decision(
            move.control,
            move.converged,
            move.iterations,
            missed,
            outside,
            message,
            move.excess,
            estimate,
        )

    def _report(self, troubles: dict[str, str], place: str) -> str:
        """Their message, which is a warning too if one of them is new."""
        message = "; ".join(troubles.values())
        new = troubles.keys() - self._troubles
        self._troubles = set(troubles)
        if new:
            warnings.warn(f"{place}: {message}", stacklevel=3)
        return message
