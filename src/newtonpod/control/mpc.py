"""Model predictive control on a model that stays fixed."""

import warnings
from dataclasses import dataclass

import numpy as np

from newtonpod import limits
from newtonpod.arrays import Array
from newtonpod.control.feasible import Feasible
from newtonpod.control.gauss_newton import Minimum, first_point, gauss_newton
from newtonpod.control.objective import Objective, check_arguments
from newtonpod.control.tracking import Tracking
from newtonpod.errors import ConvergenceError
from newtonpod.model.interface import Horizon, Model
from newtonpod.problem import checks


@dataclass(frozen=True, eq=False)
class Decision:
    """What the controller answers to one measurement.

    Attributes:
        control: (controls,) for the next time step. It is always within the bounds.
        converged: if False the solve failed, and `control` continues the last plan.
        projection_error: the measured state's relative distance in L² from the basis.
        outside_basis: whether that distance is over the controller's `basis_tolerance`.
        message: what went wrong, or "".
    """

    control: Array
    converged: bool
    iterations: int
    projection_error: float
    outside_basis: bool
    message: str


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
        controls = len(model.problem.controls)
        self.model, self.tracking, self.step_number = model, tracking, 0
        self._shape = (
            checks.whole(horizon, "horizon", 1, limits.HESSIAN_ORDER // controls),
            controls,
        )
        self._precision = checks.positive(precision, "precision")
        self._max_iterations = checks.whole(max_iterations, "max_iterations")
        self._basis_tolerance = checks.positive(basis_tolerance, "basis_tolerance")
        self._plan = np.broadcast_to(model.problem.steady_control, self._shape)
        self._last: Minimum | None = None
        self._feasible = tracking, Feasible.of(tracking.bounds, self._shape)
        self._troubled = (False, False)
        tracking.cost(model, 0, horizon)

    def step(self, state: Array) -> Decision:
        """The next control for the measured nodal values (unknowns,).

        Trouble is reported in the decision, and by a warning when it begins.
        """
        model, tracking, k = self.model, self.tracking, self.step_number
        if self._feasible[0] is not tracking:
            self._feasible, self._last = (tracking, Feasible.of(tracking.bounds, self._shape)), None
        feasible, steps = self._feasible[1], self._shape[0]
        with np.errstate(all="ignore"):
            initial, missed = model.observe(
                model.fom.checked(state, "the state", (model.fom.size,))
            )
            horizon = Horizon(initial, model.source(k, steps), k)
            objective = Objective(
                model, tracking.cost(model, k, steps), tracking.regularization, horizon
            )
            self._plan, messages = feasible.nearby(_shifted(self._plan)), []
            try:
                minimum = self._solve(objective, feasible)
                self._last, self._plan = minimum, minimum.point.control
                iterations = minimum.iterations
            except ConvergenceError as failure:
                self._last, iterations = None, 0
                messages.append(f"the solve failed, so the last plan goes on: {failure}")
        converged, outside = not messages, not missed <= self._basis_tolerance
        if outside:
            messages.append(f"the measured state has left the basis by {missed:.2g} of its norm")
        troubled, message = (not converged, outside), "; ".join(messages)
        if any(now > before for now, before in zip(troubled, self._troubled, strict=True)):
            warnings.warn(f"MPC step {k}: {message}", stacklevel=2)
        self._troubled, self.step_number = troubled, k + 1
        return Decision(self._plan[0].copy(), converged, iterations, missed, outside, message)

    def _solve(self, objective: Objective, feasible: Feasible) -> Minimum:
        last, hessian = self._last, None
        if last is None:
            point = first_point(objective, feasible)
        else:
            guess = _shifted(last.point.solution.states)
            tolerance = 0.01 * self._precision**0.5 * np.abs(guess).max()
            point = objective.at(self._plan, guess, tolerance, last.point)
            point.adjoint = last.point.adjoint
            # Where a true matrix is dear, the last one has learnt more than that at ȳ knows.
            hessian = None if self.model.cheap_jacobians else last.hessian
        return gauss_newton(
            objective, feasible, point, self._precision, self._max_iterations, hessian
        )


def _shifted(rows: Array) -> Array:
    return np.concatenate([rows[1:], rows[-1:]])
