"""On a reduced model, states and adjoint are unknowns beside the control.

A whole step evaluates the optimality system once, for all times together, and solves nothing to
convergence.
"""

import numpy as np

from newtonpod.arrays import Array
from newtonpod.control.optimizers.failures import PastAFold
from newtonpod.control.optimizers.optimality import share_of
from newtonpod.control.optimizers.points import (
    Detail,
    Linearization,
    Plan,
    Point,
    Residuals,
)
from newtonpod.control.optimizers.shooting import Shooting, hessian_of, times
from newtonpod.control.optimizers.subproblem import SqpStep, Subproblem
from newtonpod.control.qp.condensing import Dynamics, Hessian, amplification
from newtonpod.linalg.bidiagonal import inverted
from newtonpod.linalg.factorization import Singular
from newtonpod.stepping.steps import Steps


class MultipleShooting(Shooting):
    patience = 3
    on_mesh = False

    def linearized_at(self, state: Array | None) -> Linearization:
        states = np.array([self.model.y_bar if state is None else state] * 2)
        one = Steps(self.model, self.model.problem.steady_control[None], states, None)
        inverses, *parts = self._inverted(one)
        steps, hold = self.objective.horizon.steps, self.objective.feasible.hold
        transitions, inputs = (np.broadcast_to(part, (steps, *part.shape[1:])) for part in parts)
        dynamics = Dynamics(transitions, inputs, hold)
        return Linearization(dynamics, inverses[0], at_y_bar=state is None)

    def linearized_along(self, plan: Plan, detail: Detail) -> tuple[Linearization, Detail]:
        inverses, transitions, inputs = self._inverted(self._steps(plan))
        dynamics = Dynamics(transitions, inputs, self.objective.feasible.hold)
        detail = Detail.EXACT if detail > Detail.GAUSS_NEWTON else detail
        return Linearization(dynamics, inverses), detail

    def curvature(self, plan: Plan, linear: Linearization) -> Hessian:
        assert plan.adjoint is not None
        own = self._steps(plan).curvature(plan.adjoint)
        states = [None if part is None else part.matrices() for part in (own.after, own.before)]
        parts = *states, own.mixed_after, own.mixed_before, own.controls
        return hessian_of(parts, plan.control.shape, self.model.size)

    def opening(self, start: Plan, solved: bool, subproblem: Subproblem) -> Point:
        return Point(start, self.objective.at(start.control, start.states))

    def residuals(self, point: Point, linear: Linearization, careful: bool) -> Residuals:
        plan, steps = point.plan, self._steps(point.plan)
        adjoint = np.zeros(plan.states[1:].shape) if plan.adjoint is None else plan.adjoint
        slopes, loads = self.objective.gradient(
            plan.control, plan.states, point.value, plan.multipliers
        )
        residual = steps.residual(self.objective.horizon.source)
        pulls = steps.gradient(adjoint)
        left = loads[1:] - steps.transposed(adjoint)
        return Residuals(
            adjoint=adjoint,
            control=slopes + pulls,
            terms=self.terms(slopes, pulls, adjoint),
            states=left,
            defects=-times(residual, linear.inverses.mT),
            imbalance=share_of(left, loads[1:]),
            correction=-float(np.vdot(adjoint, residual)),
        )

    def moved(
        self, point: Point, residuals: Residuals, step: SqpStep, linear: Linearization, final: bool
    ) -> Point:
        plan = self.displaced(point, residuals, step, linear)
        return Point(plan, self.objective.at(plan.control, plan.states))

    def amplification(self, plan: Plan, linear: Linearization) -> float:
        # The model may be stable where the states are not. Their distance from ȳ probes that.
        dynamics = linear.dynamics
        probe = plan.states[1:] - self.model.y_bar
        missed = times(self._steps(plan).apply(probe), linear.inverses.mT) - probe
        missed[1:] += times(probe[:-1], dynamics.transitions[1:].mT)
        sizes = np.vecdot(probe, probe)
        sizes += 1e-6 * sizes.max() + 1e-300
        return amplification(dynamics.growth + np.log1p(np.sqrt(np.vecdot(missed, missed) / sizes)))

    def _steps(self, plan: Plan) -> Steps:
        return Steps(self.model, plan.control, plan.states, self.objective.horizon.first)

    def _inverted(self, steps: Steps) -> tuple[Array, Array, Array]:
        """The inverses of the steps' Jacobians, and the A and B of the dynamics."""
        implicit, explicit = steps.blocks()
        try:
            inverses, _ = inverted(implicit, self.model.symmetric)
        except Singular:
            raise PastAFold from None
        return inverses, inverses @ explicit, inverses @ steps.inputs.mT
