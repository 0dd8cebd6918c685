"""On the full-order model, states and adjoint are marched, each time a little more exactly.

The quadratic model lives on a small subspace, so nothing dense has the size of the mesh.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from newtonpod.arrays import Array
from newtonpod.control.optimizers import impulse_space
from newtonpod.control.optimizers.optimality import BINDING, movement
from newtonpod.control.optimizers.points import (
    Detail,
    Linearization,
    Plan,
    Point,
    Residuals,
)
from newtonpod.control.optimizers.shooting import Shooting, hessian_of
from newtonpod.control.optimizers.subproblem import SqpStep, Subproblem
from newtonpod.control.qp.condensing import Hessian
from newtonpod.errors import ConvergenceError
from newtonpod.stepping.step import Step

FORCING = 2e-2  # states and adjoints are solved to this share of their last change
ROUGH, RESUMED = 1e-4, 1e-6  # the states' relative error at a given start, and in a controller
MOST = 0.8  # of J; for as long as steps remove so much, they need no adjoint


class SingleShooting(Shooting):
    patience = 4
    on_mesh = True

    def linearized_at(self, state: Array | None) -> Linearization:
        steps, hold = self.objective.horizon.steps, self.objective.feasible.hold
        return impulse_space.at_rest(self.model, state, steps, hold)

    def linearized_along(self, plan: Plan, detail: Detail) -> tuple[Linearization, Detail]:
        if detail is Detail.NEWTON and self.model.size <= impulse_space.SMALL:
            detail = Detail.EXACT
        first, hold = self.objective.horizon.first, self.objective.feasible.hold
        exact = detail is Detail.EXACT
        linear = impulse_space.along(self.model, plan.control, plan.states, first, hold, exact)
        return linear, detail

    def curvature(self, plan: Plan, linear: Linearization) -> Hessian:
        assert plan.adjoint is not None
        modes = linear.modes
        by_step = []
        for k, adjoint in enumerate(plan.adjoint):
            own = self._step(plan, k).curvature(adjoint)
            maps, mixed = (own.after, own.before), (own.mixed_after, own.mixed_before)
            states = [None if a is None else modes @ (a.matrices() @ modes.T) for a in maps]
            projected = [None if a is None else a @ modes.T for a in mixed]
            by_step.append((*states, *projected, own.controls))
        parts = [None if a[0] is None else np.array(a) for a in zip(*by_step, strict=True)]
        return hessian_of(parts, plan.control.shape, len(modes))

    def opening(self, start: Plan, solved: bool, subproblem: Subproblem) -> Point:
        """Far from the optimum the quadratic model's own gradient serves better, and is free."""
        linear = subproblem.model.linear
        if start.adjoint is not None:
            share = 0.0 if self.accuracy.valued else RESUMED
            return self.solved(start, linear, share * np.abs(start.states).max())
        point = Point(start, self.objective.at(start.control, start.states))
        if solved:
            point = self.solved(start, linear, ROUGH * np.abs(start.states).max())
        else:
            point = self._from_rest(point, subproblem)
        with suppress(ConvergenceError):
            while not linear.unstable:
                plan = self._linear_optimum(point, None, subproblem)
                enough = point.value.value - MOST * point.value.scale
                if not self.objective.at(plan.control, plan.states).value < enough:
                    break
                following = self.solved(plan, linear, FORCING * _distance(plan, point.plan))
                if not following.value.value < enough:
                    break
                point = following
        return point

    def residuals(self, point: Point, linear: Linearization, careful: bool) -> Residuals:
        # States are exact where the control's error is estimated, and this error enters that.
        accuracy = FORCING / 10 if careful or not point.error else FORCING
        return self.marched_residuals(point, linear, accuracy, steered=True)

    def moved(
        self, point: Point, residuals: Residuals, step: SqpStep, linear: Linearization, final: bool
    ) -> Point:
        accuracy = self.accuracy
        plan = self.displaced(point, residuals, step, linear)
        tolerance = 0.0 if accuracy.distance else FORCING * _distance(plan, point.plan)
        allowed = accuracy.state_error * movement(self.objective, plan.states)
        if final or tolerance <= allowed:
            negligible = accuracy.precision * step.measures.scale + step.measures.noise
            tolerance = min(tolerance, allowed / 2 / (BINDING if step.binds else 1))
            if accuracy.valued:
                loads = self.objective.gradient(plan.control, plan.states, point.value)[1]
                tolerance = min(tolerance, negligible / (4 * np.abs(loads).sum() or 1.0))
        return self.solved(plan, linear, tolerance, linear.unstable)

    def _from_rest(self, rest: Point, subproblem: Subproblem) -> Point:
        """The optimum of the problem that is linearised at the state at rest."""
        model, horizon, linear = self.model, self.objective.horizon, subproblem.model.linear
        control, state = rest.plan.control, rest.plan.states[-1]
        defects = None
        if linear.at_y_bar and not linear.unstable:
            states = model.linearized.first_iterate(control, horizon)
            rest = Point(Plan(control, states), self.objective.at(control, states))
        else:
            step = Step(model, state, state, model.problem.steady_control, None)
            loads = (control - step.control) @ step.inputs - step.residual(horizon.source)
            loads[0] += step.explicit.apply(horizon.initial - state)
            defects = impulse_space.solver_of(step)(loads) @ linear.duals.T
        plan = self._linear_optimum(rest, defects, subproblem)
        return self.solved(plan, linear, FORCING * _distance(plan, rest.plan), linear.unstable)

    def _linear_optimum(self, point: Point, defects: Array | None, subproblem: Subproblem) -> Plan:
        linear = subproblem.model.linear
        plan = replace(point.plan, multipliers=())
        slopes, loads = self.objective.gradient(plan.control, plan.states, point.value)
        adjoint = np.zeros(plan.states[1:].shape)
        residuals = Residuals(adjoint, slopes, slopes, loads[1:] @ linear.modes.T, defects)
        point = replace(point, plan=plan)
        step = subproblem.step(point, residuals)
        return self.displaced(point, residuals, step, linear)

    def _step(self, plan: Plan, k: int) -> Step:
        number = self.objective.horizon.first + k
        return Step(self.model, plan.states[k], plan.states[k + 1], plan.control[k], number)


def _distance(plan: Plan, other: Plan) -> float:
    return float(max(np.abs(a - b).max() for a, b in zip(plan.states, other.states, strict=True)))
