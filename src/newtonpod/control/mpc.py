"""Model predictive control on a model that stays fixed."""

import warnings
from dataclasses import dataclass

import numpy as np

from newtonpod.arrays import Array
from newtonpod.control.objective import check_arguments
from newtonpod.control.planner import Planner
from newtonpod.control.tracking import Tracking
from newtonpod.model.interface import Model
from newtonpod.problem import checks


@dataclass(frozen=True, eq=False)
class Decision:
    """What the controller answers to one measurement.

    Attributes:
        control: (controls,) for the next time step. It always keeps the bounds, and the rate
            bounds unless new bounds force a jump.
        converged: if False the solve failed, and `control` continues the last plan.
        projection_error: the measured state's relative distance in L² from the basis.
        outside_basis: whether that distance is over the controller's `basis_tolerance`.
        message: what went wrong, or "".
        excess: how far the plan passes the state bounds; 0 unless they cannot be met.
    """

    control: Array
    converged: bool
    iterations: int
    projection_error: float
    outside_basis: bool
    message: str
    excess: float = 0.0


class Controller:
    """Minimises a tracking objective over the next `horizon` time steps, anew at each step.

    Args:
        precision: each solve stops once an iteration promises less than this share of J.
        basis_tolerance: the relative projection error at which a state has left the basis.

    Attributes:
        tracking: assign another to change the set point, the weights or the bounds.
        step_number: the next measurement is taken to be at t = step_number × Δt.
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
    ) -> None:
        check_arguments(model, tracking)
        self.model, self.tracking, self.step_number = model, tracking, 0
        self._planner = Planner(model, horizon, precision, max_iterations)
        self._basis_tolerance = checks.positive(basis_tolerance, "basis_tolerance")
        self._troubles: set[str] = set()
        tracking.check(model, horizon)

    def step(self, state: Array) -> Decision:
        """The next control for the measured nodal values (unknowns,).

        Trouble is reported in the decision, and by a warning when it begins.
        """
        model, k = self.model, self.step_number
        with np.errstate(all="ignore"):
            own, missed = model.observe(model.fom.checked(state, "the state", (model.fom.size,)))
        move = self._planner.plan(self.tracking, own, k)
        troubles = dict(move.troubles)
        if outside := not missed <= self._basis_tolerance:
            troubles["basis"] = f"the measured state has left the basis by {missed:.2g} of its norm"
        message = "; ".join(troubles.values())
        if troubles.keys() - self._troubles:
            warnings.warn(f"MPC step {k}: {message}", stacklevel=2)
        self._troubles, self.step_number = set(troubles), k + 1
        return Decision(
            move.control, move.converged, move.iterations, missed, outside, message, move.excess
        )
