"""The objective as a function of the control alone, on either model."""

from dataclasses import dataclass

import numpy as np

from newtonpod.arrays import Array
from newtonpod.control.cost import Cost
from newtonpod.control.tracking import Tracking
from newtonpod.errors import InputError
from newtonpod.model.interface import Horizon, Model, Solution


def check_arguments(model: Model, tracking: Tracking) -> None:
    """Refuses anything but a model followed by a Tracking."""
    if not isinstance(model, Model) or not isinstance(tracking, Tracking):
        raise InputError("give a full-order or reduced model, and then a Tracking")


@dataclass
class Point:
    """A control (intervals, controls) with its state and objective.

    Attributes:
        scale: the sum of the magnitudes of J's terms, against which decreases are measured.
        loads: (steps + 1, size) J's derivative in the states.
        exact: whether the states are solved to round-off.
        adjoint: set once the gradient has been taken.
    """

    control: Array
    solution: Solution
    value: float
    scale: float
    loads: Array
    exact: bool
    adjoint: Array | None = None

    @property
    def leverage(self) -> float:
        """How far J can move per unit of error in the states."""
        return float(np.abs(self.loads).sum())


@dataclass(frozen=True)
class Objective:
    """cost(y(u)) + (γ/2) Δt Σ_k |u_k|², for controls that are held for `hold` time steps."""

    model: Model
    cost: Cost
    regularization: float
    horizon: Horizon
    hold: int = 1

    @classmethod
    def of(cls, model: Model, tracking: Tracking, hold: int = 1) -> "Objective":
        """Over the problem's own horizon."""
        check_arguments(model, tracking)
        return cls(model, tracking.cost(model), tracking.regularization, model.horizon, hold)

    @property
    def shape(self) -> tuple[int, int]:
        return self.horizon.steps // self.hold, len(self.model.problem.controls)

    @property
    def _penalty(self) -> float:
        return self.regularization * self.model.problem.dt * self.hold

    def per_step(self, control: Array) -> Array:
        """(intervals, controls) → (steps, controls)."""
        return control if self.hold == 1 else np.repeat(control, self.hold, axis=0)

    def at(
        self,
        control: Array,
        guess: Array | None = None,
        tolerance: float = 0.0,
        near: Point | None = None,
    ) -> Point:
        """Solves the state equation, from a guess of the states and with what `near` has set up."""
        previous = None if near is None else near.solution
        solution = self.model.advance(
            self.per_step(control), self.horizon, guess, tolerance, previous
        )
        value, scale, loads = self.cost.evaluate(solution.states)
        effort = self._effort(control)
        return Point(control, solution, value + effort, scale + effort, loads, tolerance == 0)

    def moved(self, near: Point, control: Array, accuracy: float = 0.0) -> Point:
        """The point at `control`, from `near`, with states good to `accuracy` of their change."""
        change = near.solution.predict(self.per_step(control - near.control))
        return self.at(
            control, near.solution.states + change, accuracy * np.abs(change).max(), near
        )

    def gradient(self, point: Point, guess: Array | None = None, accuracy: float = 0.0) -> Array:
        """(intervals, controls) by the discrete adjoint, which is left in `point`."""
        gradient, point.adjoint = point.solution.adjoint(point.loads, guess, accuracy)
        return self._gather(gradient) + self._penalty * point.control

    def hessian(self, point: Point | None) -> Array:
        """The Gauss–Newton matrix at a point, or at ȳ for None."""
        if point is None:
            hessian = self.cost.frozen_gauss_newton(self.model).copy()
        else:
            hessian = self.cost.gauss_newton(point.solution)
        if self.hold > 1:
            blocks = (self.shape[0], self.hold, self.shape[1])
            hessian = hessian.reshape(blocks * 2).sum(axis=(1, 4)).reshape(np.prod(self.shape), -1)
        hessian.flat[:: len(hessian) + 1] += self._penalty
        return hessian

    def linearized(self, control: Array, states: Array) -> tuple[float, Array]:
        """J and its gradient for the equation linearised at ȳ, whose `states` are given."""
        value, _, loads = self.cost.evaluate(states)
        gradient = self._gather(self.model.linearized.response_gradient(loads))
        return value + self._effort(control), gradient + self._penalty * control

    def _effort(self, control: Array) -> float:
        return self._penalty * float(np.vdot(control, control)) / 2

    def _gather(self, per_step: Array) -> Array:
        return per_step.reshape(self.shape[0], self.hold, -1).sum(axis=1)
