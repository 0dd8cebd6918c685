"""Simplified Newton on the optimality system: the fast way for a reduced model near a stable ȳ.

A sweep takes the state from the last Taylor remainder, and the adjoint from the last derivative of
that. It steps the control with the curvature at ȳ, and adds the linear answer of state and adjoint.
Nothing is solved to convergence, and all time steps are done at once.
"""

from functools import partial
from math import inf

import numpy as np

from newtonpod.arrays import Array
from newtonpod.control.objectives.objective import Objective
from newtonpod.control.optimizers.modal import Modal
from newtonpod.control.optimizers.shooting import Minimum, Plan
from newtonpod.control.optimizers.stopping import Progress, Stop
from newtonpod.control.steps.condensed import BoundedSteps
from newtonpod.control.steps.riccati import amplification
from newtonpod.errors import ConvergenceError

PATIENCE = 1  # slow sweeps before Gauss–Newton takes over


def simplified_newton(objective: Objective, stop: Stop, start: Plan) -> Minimum | None:
    """The minimum, or None if the problem is not of this kind or the sweeps contract slowly."""
    feasible = objective.feasible
    others = objective.sides or feasible.simplex or feasible.changes is not None
    if others or (modal := Modal.of(objective)) is None:
        return None
    condensed = modal.condensed(objective.effort)
    step = BoundedSteps(condensed, feasible.low, feasible.high, feasible.bounded)
    try:
        with np.errstate(all="ignore"):
            return _sweeps(objective, stop, start, modal, step)
    except ConvergenceError:
        return None


def _sweeps(
    objective: Objective, stop: Stop, start: Plan, modal: Modal, step: BoundedSteps
) -> Minimum | None:
    horizon, problem, effort = objective.horizon, objective.model.problem, objective.effort
    solve, curvature, inputs = modal.inverse.solve, modal.curvature, modal.inputs
    u, y = start.control, start.states[1:]
    p = np.zeros(y.shape) if start.adjoint is None else start.adjoint
    known = problem.dt * horizon.source
    known[0] += modal.explicit * horizon.initial
    terms = partial(_remainders, modal, problem.theta)
    if problem.theta < 1:
        known[0] -= (1 - problem.theta) * modal.remainder(horizon.initial[None], p[:1])[0][0]
    centre, slope = objective.cost.centre[1:], objective.cost.slope_at_centre[1:]
    progress, enough = Progress(fresh=False, exact=False), inf
    while progress.steps < stop.max_iterations:
        at_rest = not progress.steps and problem.theta == 1 and not (p.any() or (y != y[0]).any())
        remainder, pull = terms(y[:1], p[:1]) if at_rest else terms(y, p)
        states = solve(known - remainder + u.dot(inputs))
        p = solve(curvature.times(states - centre) + slope - pull, transposed=True)
        change = step(u, effort * u + p.dot(inputs.T))
        answer = solve(change.dot(inputs))
        p += solve(curvature.times(answer), transposed=True)
        states += answer
        moved, u, y = states - y, u + change, states

        progress.record(curvature.energy(moved) + np.vdot(effort * change, change) / 2)
        if progress.diverges or progress.slow > PATIENCE:
            break
        if progress.promise <= enough:
            states = np.concatenate([horizon.initial[None], y])
            cost = objective.at(u, states)
            enough = objective.negligible(cost.scale, stop.precision)
            if progress.promise <= enough and stop.is_settled(objective, progress, moved, y):
                # The remainder's lag moves J to first order, by this much.
                value = cost.value - float(np.vdot(pull, moved))
                growth = partial(_amplification, modal, p, pull)
                return Minimum(Plan(objective.nearby(u), states, p), value, progress.steps, growth)
    return None


def _remainders(modal: Modal, theta: float, y: Array, p: Array) -> tuple[Array, Array]:
    """What the remainder takes from each step's equation, and from each adjoint one."""
    if theta == 1:
        return modal.remainder(y, p)
    tests = theta * p
    tests[:-1] += (1 - theta) * p[1:]
    values, pull = modal.remainder(y, tests)
    remainder = theta * values
    remainder[1:] += (1 - theta) * values[:-1]
    return remainder, pull


def _amplification(modal: Modal, p: Array, pull: Array) -> float:
    """ȳ is stable, but the states need not be. The remainder's pull on the adjoint probes that."""
    sizes = np.vecdot(p, p)
    faster = np.sqrt(np.vecdot(pull, pull) / (sizes + (1e-6 * sizes.max() + 1e-300)))
    return amplification(modal.growth + faster)
