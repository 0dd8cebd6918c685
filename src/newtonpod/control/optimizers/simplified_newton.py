"""Simplified Newton on the optimality system: the fast way for a reduced model near a stable ȳ.

A sweep takes the state from the last Taylor remainder, and the adjoint from the last derivative of
that. It steps the control with the curvature at ȳ, and adds the linear answer of state and adjoint.
All time steps are done at once. A sweep's changes are the residuals at the point that it starts
from, so the test of `optimality` judges that point by them.
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from math import inf, sqrt

import numpy as np

from newtonpod.arrays import Array
from newtonpod.control.objectives.objective import Objective
from newtonpod.control.optimizers.modal import Modal
from newtonpod.control.optimizers.optimality import (
    BINDING,
    SLOW,
    Iteration,
    Measures,
    Minimum,
    Tolerances,
    movement,
    record,
    relative_residual,
    share_of,
)
from newtonpod.control.optimizers.points import Plan, Residuals
from newtonpod.control.optimizers.sweep_steps import (
    Binds,
    BoundedSteps,
    ConstrainedSteps,
    Proposal,
)
from newtonpod.control.qp.condensing import amplification
from newtonpod.errors import ConvergenceError
from newtonpod.stepping.scheme import ThetaScheme

DIVERGING = 2.0  # the growth of the step in one sweep at which they end


def applies(objective: Objective) -> bool:
    """It takes a target, a regularization and constraints."""
    terms = objective.sparsity is not None or objective.smoothing is not None or objective.costs
    return not (terms or objective.feasible.simplex) and Modal.of(objective) is not None


def simplified_newton(objective: Objective, accuracy: Tolerances, start: Plan) -> Minimum | None:
    """The minimum, or None if the sweeps contract slowly or cannot keep a constraint."""
    modal = Modal.of(objective)
    assert modal is not None
    others = start.multipliers[bool(objective.feasible.constraints) :]
    with np.errstate(all="ignore"), suppress(ConvergenceError):
        if not any(len(own.steps) for own in others):
            with suppress(Binds):
                return _Sweeps(objective, accuracy, modal, BoundedSteps(objective, modal)).run(
                    start
                )
        linear = all(relation.formula.is_linear for relation in objective.relations)
        if linear and modal.condensed(objective.effort).small:
            steps = ConstrainedSteps(objective, modal, start, accuracy.violation)
            return _Sweeps(objective, accuracy, modal, steps).run(start)
    return None


@dataclass(slots=True)
class _Sweep:
    """What is found at a point. States and adjoints are (steps, size).

    Attributes:
        known: the scheme's right-hand sides without the control, less the remainder at the point.
        pull: the transpose of the remainder's derivative, times the point's adjoint.
        states, adjoint: after the step.
        value: J, less its constant, under the point's control and with the scheme mended.
        error: the largest change of the states by which it is mended.
    """

    known: Array
    pull: Array
    proposal: Proposal
    states: Array
    adjoint: Array
    value: float
    error: float
    decrement: float

    @property
    def emphasis(self) -> int:
        """How many times the states' error counts in the test."""
        return 1 if self.proposal.loads is None else BINDING


class _Sweeps:
    def __init__(
        self,
        objective: Objective,
        accuracy: Tolerances,
        modal: Modal,
        steps: BoundedSteps | ConstrainedSteps,
    ) -> None:
        self._objective, self._accuracy = objective, accuracy
        self._modal, self._steps = modal, steps
        self._scheme = objective.model.scheme
        self._history: list[Iteration] = []
        initial = objective.horizon.initial
        self._known = objective.model.problem.dt * objective.horizon.source
        self._known[0] += modal.explicit.dot(initial)
        if self._scheme.theta < 1:
            remainder, _ = modal.remainder(initial[None], initial[None])
            self._known[0] -= self._scheme.mean(remainder[0], np.zeros(len(initial)))

    def run(self, start: Plan) -> Minimum | None:
        objective, accuracy = self._objective, self._accuracy
        u, y = start.control, start.states[1:]
        p = np.zeros(y.shape) if start.adjoint is None else start.adjoint
        at_rest = self._scheme.theta == 1 and start.adjoint is None and not (y != y[0]).any()
        sweep = self._sweep(u, y, p, slice(1 if at_rest else None))
        self._steps.violation(sweep.proposal.control, sweep.states)
        size = movement(objective, sweep.states) or 1.0
        constant = objective.quadratic.at_centre(objective.horizon.initial)
        last = inf
        slow = 0
        for count in range(accuracy.max_iterations):
            error = sweep.error / size * sweep.emphasis
            scale = abs(sweep.value) + abs(constant)
            value = sweep.value + constant
            rough = Measures(error, 0.0, sweep.decrement, scale, objective.noise, 0.0, value)
            near = error <= accuracy.state_error and accuracy.shortfall(rough, exact=True) <= 1
            if near and (minimum := self._tested(u, y, p, sweep, size)):
                return minimum
            record(self._history, rough.row(value, float(count > 0)))
            rate = sqrt(sweep.decrement / last) if last else 1.0
            slow += not rate <= SLOW
            if slow > 1 or not rate < DIVERGING:
                break
            last = sweep.decrement
            u, y, p = sweep.proposal.control, sweep.states, sweep.adjoint
            sweep = self._sweep(u, y, p, slice(None))
        return None

    def _sweep(self, u: Array, y: Array, p: Array, rows: slice) -> _Sweep:
        """The remainder is taken at some `rows`, if it is the same at all."""
        modal, effort, quadratic = self._modal, self._objective.effort, self._objective.quadratic
        weights = quadratic.weights
        slope = quadratic.slope_at_centre[1:]
        remainder, pull = _remainders(modal, self._scheme, y[rows], p[rows])
        known = self._known - remainder
        states = modal.solve(known + u.dot(modal.inputs))
        misfits = states - quadratic.centre[1:]
        loads = weights.times(misfits) + slope
        slopes = effort * u
        value = float(np.vdot(misfits, loads + slope) + np.vdot(slopes, u)) / 2
        adjoint = modal.solve(loads - pull, transposed=True)

        free = states - y
        proposal = self._steps(u, y, free, slopes + adjoint.dot(modal.inputs.T))
        loads = weights.times(proposal.answer)
        if proposal.loads is not None:
            loads += proposal.loads
        adjoint += modal.solve(loads, transposed=True)
        error = float(np.abs(free).max())
        moved = free + proposal.answer
        change = proposal.control - u
        square = np.vdot(weights.times(moved), moved) + np.vdot(effort * change, change)
        decrement = abs(float(square)) / 2 + proposal.slackness
        return _Sweep(known, pull, proposal, y + moved, adjoint, value, error, decrement)

    def _tested(self, u: Array, y: Array, p: Array, sweep: _Sweep, size: float) -> Minimum | None:
        """The point of a sweep, if it passes the whole test. Its states have about that `size`."""
        objective, modal = self._objective, self._modal
        u = objective.feasible.nearby(u)
        multipliers = sweep.proposal.multipliers()
        plan = Plan(u, objective.levels(y), p, multipliers)
        value = objective.at(u, plan.states)
        free = modal.solve(sweep.known + u.dot(modal.inputs)) - y
        slopes, loads = objective.gradient(u, plan.states, value, multipliers)
        loads = loads[1:] - sweep.pull
        residuals = Residuals(
            adjoint=p,
            control=slopes + p.dot(modal.inputs.T),
            terms=np.abs(slopes) + np.abs(p).dot(np.abs(modal.inputs.T)),
            imbalance=share_of(modal.solve(loads, transposed=True) - p, p),
        )
        measures = Measures(
            state_error=float(np.abs(free).max()) / size * sweep.emphasis,
            violation=self._steps.violation(u, y),
            decrement=sweep.decrement,
            scale=value.scale,
            noise=objective.noise,
            residual=relative_residual(residuals, modal.units),
            objective=value.value,
        )
        if not self._accuracy.shortfall(measures, exact=False) <= 1:
            return None
        record(self._history, measures.row(value.value, float(bool(self._history))))
        mended = value.value + float(np.vdot(loads, free))
        growth = partial(_amplification, modal, p, sweep.pull)
        return Minimum(plan, mended, tuple(self._history), growth)


def _remainders(modal: Modal, scheme: ThetaScheme, y: Array, p: Array) -> tuple[Array, Array]:
    """What the remainder at y_1 … y_K takes from each step's equation, and each adjoint one."""
    if scheme.theta == 1:
        return modal.remainder(y, p)
    none = np.zeros((1, y.shape[1]))
    values, pull = modal.remainder(y, scheme.mean(np.vstack([p[1:], none]), p))
    return scheme.mean(np.vstack([none, values[:-1]]), values), pull


def _amplification(modal: Modal, p: Array, pull: Array) -> float:
    """ȳ is stable, but the states need not be. The remainder's pull on the adjoint probes that."""
    sizes = np.vecdot(p, p)
    faster = np.sqrt(np.vecdot(pull, pull) / (sizes + (1e-6 * sizes.max() + 1e-300)))
    return amplification(modal.growth + faster)
