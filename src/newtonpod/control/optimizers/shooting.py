"""What SQP needs of a model: points to stand on, their residuals, and quadratic models."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from newtonpod.arrays import Array
from newtonpod.control.objectives.objective import Objective
from newtonpod.control.objectives.quadratic import Weights
from newtonpod.control.optimizers.optimality import Tolerances
from newtonpod.control.optimizers.points import (
    Detail,
    Linearization,
    Plan,
    Point,
    QuadraticModel,
    Residuals,
)
from newtonpod.control.optimizers.subproblem import SqpStep, Subproblem
from newtonpod.control.qp.condensing import Hessian
from newtonpod.errors import ConvergenceError, InputError
from newtonpod.stepping.adjoint import MarchedSolution
from newtonpod.stepping.marching import march
from newtonpod.stepping.solution import Solution


@dataclass(frozen=True)
class _Efforts:
    """What a quadratic model at ȳ depends on, besides the target's weights."""

    effort: bytes
    smoothing: bytes | None
    from_previous: bool
    hold: int

    @classmethod
    def of(cls, objective: Objective) -> "_Efforts":
        smoothing = None if objective.smoothing is None else objective.smoothing.tobytes()
        from_previous = objective.previous is not None
        return cls(objective.effort.tobytes(), smoothing, from_previous, objective.feasible.hold)


# The last model at ȳ for each target's weights.
_AT_Y_BAR: WeakKeyDictionary[Weights, tuple[_Efforts, QuadraticModel]] = WeakKeyDictionary()


class Shooting(ABC):
    """One way to treat the state equation between anchors.

    Attributes:
        patience: how many slow steps cost about as much as a new quadratic model.
        on_mesh: whether steps and models cost far more than their quadratic programs.
    """

    patience: int
    on_mesh: bool

    def __init__(self, objective: Objective, accuracy: Tolerances) -> None:
        self.objective, self.model, self.accuracy = objective, objective.model, accuracy

    def first_model(self, control: Array) -> tuple[Array, QuadraticModel]:
        """ȳ (size,) or else the initial state, and the model of resting there under a control."""
        objective = self.objective
        try:
            model = self._at_y_bar()
            state = self.model.y_bar
        except (ConvergenceError, InputError):
            state = objective.horizon.initial
            model = self._without_costs(self.linearized_at(state))
        if objective.is_quadratic:
            return state, model
        hessian = objective.hessian(control, objective.resting(state), (), model.linear.modes)
        return state, QuadraticModel(model.linear, hessian)

    def _at_y_bar(self) -> QuadraticModel:
        weights = self.objective.quadratic.weights
        efforts = _Efforts.of(self.objective)
        earlier, model = _AT_Y_BAR.get(weights, (None, None))
        if earlier is None or model is None or earlier.hold != efforts.hold:
            model = self._without_costs(self.linearized_at(None))
        elif earlier != efforts:
            model = self._without_costs(model.linear)
        _AT_Y_BAR[weights] = efforts, model
        return model

    def _without_costs(self, linear: Linearization) -> QuadraticModel:
        return QuadraticModel(linear, self.objective.fixed_hessian(linear.modes))

    def expanded(self, anchor: Point, detail: Detail) -> tuple[Point, QuadraticModel]:
        """The anchor, with its adjoint if that is needed, and a quadratic model there."""
        linear, detail = self.linearized_along(anchor.plan, detail)
        if detail > Detail.GAUSS_NEWTON:
            adjoint = self.marched_residuals(anchor, linear).adjoint
            anchor = replace(anchor, plan=replace(anchor.plan, adjoint=adjoint))
        return anchor, self.model_at(anchor.plan, linear, detail)

    def model_at(self, plan: Plan, linear: Linearization, detail: Detail) -> QuadraticModel:
        hessian = self.objective.hessian(plan.control, plan.states, plan.multipliers, linear.modes)
        if detail > Detail.GAUSS_NEWTON:
            hessian += self.curvature(plan, linear)
        return QuadraticModel(linear, hessian, detail)

    def displaced(
        self,
        point: Point,
        residuals: Residuals,
        step: SqpStep,
        linear: Linearization,
        share: float = 1,
    ) -> Plan:
        """Where a share of the step leads by the linear model."""
        plan, adjoint = point.plan, residuals.adjoint
        control = step.control
        if share != 1:
            control = plan.control + share * (control - plan.control)
        states = plan.states.copy()
        states[1:] += linear.lift(share * step.states)
        if step.costates is not None and linear.inverses is not None:
            adjoint = adjoint + times(share * step.costates, linear.inverses)
        control = self.objective.feasible.nearby(control)
        return Plan(control, states, adjoint, step.multipliers(share))

    def solved(
        self, plan: Plan, linear: Linearization, tolerance: float = 0.0, steered: bool = False
    ) -> Point:
        """The plan with its control's own states.

        An unstable plant is held by feedback through the control values that nothing holds. If it
        is `steered`, any plant is, and through all of them.
        """
        if (steered or linear.unstable) and not self.objective.feasible.simplex:
            gains = self._gains(plan, linear, steered)
            solution = self._steered(plan, linear, gains, tolerance)
        else:
            horizon = self.objective.horizon
            solution = self.model.advance(plan.control, horizon, plan.states, tolerance)
        plan = replace(plan, control=solution.control, states=solution.states)
        return Point(plan, self.objective.at(plan.control, plan.states), solution, tolerance)

    def marched_residuals(
        self, point: Point, linear: Linearization, accuracy: float = 0.0, steered: bool = False
    ) -> Residuals:
        """At a solved point, with the adjoint solved too.

        Under feedback that leaves a gradient in the states.
        """
        try:
            return self._marched_residuals(point, linear, accuracy, steered)
        except ConvergenceError:  # a field's adjoint that vanishes is lost in a guess's round-off
            point = replace(point, plan=replace(point.plan, adjoint=None))
            return self._marched_residuals(point, linear, 0.0, steered)

    def _marched_residuals(
        self, point: Point, linear: Linearization, accuracy: float, steered: bool
    ) -> Residuals:
        plan, dynamics, solution = point.plan, linear.dynamics, point.solution
        slopes, loads = self.objective.gradient(
            plan.control, plan.states, point.value, plan.multipliers
        )
        guess = plan.adjoint
        if not linear.unstable or self.objective.feasible.simplex:
            assert solution is not None
            options = (accuracy,) if isinstance(solution, MarchedSolution) else ()
            pulls, adjoint = solution.adjoint(loads, guess, *options)
            return Residuals(adjoint, slopes + pulls, self.terms(slopes, pulls, adjoint))
        gains = self._gains(plan, linear, steered)
        left = np.zeros((dynamics.steps, dynamics.size))  # the gradient that stays in the states

        def feedback(k: int, pull: Array) -> Array:
            if not k:
                return np.zeros(self.model.size)
            left[k - 1] = -(slopes[k] + pull) @ gains[k]
            return -left[k - 1] if linear.duals is None else -left[k - 1] @ linear.duals

        first = self.objective.horizon.first
        solver = getattr(solution, "solver", None)
        marched = MarchedSolution(self.model, plan.control, plan.states, first, solver)
        pulls, adjoint = marched.adjoint(loads, guess, accuracy, feedback)
        return Residuals(adjoint, slopes + pulls, self.terms(slopes, pulls, adjoint), left)

    def terms(self, slopes: Array, pulls: Array, adjoint: Array) -> Array:
        """(steps, controls) the size of what cancels in the gradient slopes + pulls.

        Without a regularization the pulls vanish themselves, as sums over the adjoint.
        """
        model = self.model
        terms = np.abs(slopes) + np.abs(pulls)
        if not self.objective.effort.all():
            sums = model.problem.dt * (np.abs(adjoint) @ np.abs(model.loads).T)
            terms += (self.objective.effort == 0) * sums
        return terms

    def amplification(self, plan: Plan, linear: Linearization) -> float:
        """About how much the open loop can amplify a perturbation of the plan's states."""
        return linear.dynamics.amplification

    def _gains(self, plan: Plan, linear: Linearization, every: bool) -> Array:
        """A feedback by every control value, or by those that nothing holds."""
        return linear.dynamics.gains(self._free(plan.control) | every)

    def _free(self, control: Array) -> Array:
        free = self.objective.feasible.free(control)
        return free if self.objective.sparsity is None else free & (control != 0)

    def _steered(
        self, plan: Plan, linear: Linearization, gains: Array, tolerance: float
    ) -> Solution:
        """A value that is held answers only once that matters, so at the end it stays exact."""
        control = plan.control.copy()
        free = self._free(control)
        least = self.accuracy.state_error * np.abs(control).max(axis=0)

        def steer(k: int, state: Array) -> Array:
            answer = gains[k] @ linear.project(state - plan.states[k])
            wanted = control[k] + np.where(free[k] | (np.abs(answer) > least), answer, 0)
            control[k] = self.objective.feasible.following(k, control[k - 1], wanted)
            return control[k]

        horizon = self.objective.horizon
        solver = getattr(self.model, "first_solver", None)
        states = march(self.model, control, horizon, solver, plan.states, tolerance, steer)
        return MarchedSolution(self.model, control, states, horizon.first, solver)

    @abstractmethod
    def linearized_at(self, state: Array | None) -> Linearization:
        """At ū and one state (size,), which is by default ȳ, for all steps."""

    @abstractmethod
    def linearized_along(self, plan: Plan, detail: Detail) -> tuple[Linearization, Detail]:
        """At each step's own states and control, and the detail, which may be more than asked."""

    @abstractmethod
    def curvature(self, plan: Plan, linear: Linearization) -> Hessian:
        """That of −Σ p_k·R_k."""

    @abstractmethod
    def opening(self, start: Plan, solved: bool, subproblem: Subproblem) -> Point:
        """The first point. A start without an adjoint whose states are not solved is at rest."""

    @abstractmethod
    def residuals(self, point: Point, linear: Linearization, careful: bool) -> Residuals:
        """They must be `careful` where a line search will rely on them."""

    @abstractmethod
    def moved(
        self, point: Point, residuals: Residuals, step: SqpStep, linear: Linearization, final: bool
    ) -> Point:
        """After the whole step. If that may be the `final` one, its states must pass the test."""


def times(rows: Array, matrices: Array) -> Array:
    """Each row (steps, n) times one matrix, or times its own."""
    return rows.dot(matrices) if matrices.ndim == 2 else (rows[:, None] @ matrices)[:, 0]


def hessian_of(parts: Sequence[Array | None], shape: tuple[int, ...], size: int) -> Hessian:
    """−1 times the second derivatives by step, in the order of `StepCurvature`."""
    after, before, mixed_after, mixed_before, own = parts
    steps, controls = shape
    states = np.zeros((steps, size, size))
    if after is not None:
        states -= after
    if before is not None:
        states[:-1] -= np.broadcast_to(before, states.shape)[1:]
    return Hessian(
        states=states,
        controls=np.zeros((steps, controls, controls)) if own is None else -own,
        after=None if mixed_after is None else -mixed_after,
        before=None if mixed_before is None else -mixed_before,
    )
