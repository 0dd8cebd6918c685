"""The optimal control problem, on the full-order or on a reduced model."""

import warnings
from dataclasses import dataclass, replace

import numpy as np

from newtonpod.arrays import Array
from newtonpod.control.objectives.objective import Objective
from newtonpod.control.objectives.state_bounds import worst_excess
from newtonpod.control.objectives.tracking import Tracking
from newtonpod.control.optimizers.choice import minimize, resume, shooting_of
from newtonpod.control.optimizers.lbfgs import lbfgs
from newtonpod.control.optimizers.shooting import Minimum, Plan
from newtonpod.control.optimizers.stopping import PRECISION, Stop
from newtonpod.control.steps.guide import Linearization
from newtonpod.errors import ConvergenceError, InputError
from newtonpod.model.interface import Model, Trajectory
from newtonpod.problem import checks
from newtonpod.problem.problem import Signal
from newtonpod.reduction.reduced import ReducedModel

MAX_ITERATIONS = {"gauss_newton": 200, "lbfgs": 5000}
SUSPECT = 1e3  # from this amplification on, the control is tried in open loop
REPRODUCED = 1e-4  # the relative distance within which that gives the optimal states


@dataclass(frozen=True, eq=False)
class Optimum:
    """A converged optimal control.

    Attributes:
        control: (steps, controls).
        objective, state: the optimal J and y; with a tolerance, the full-order model's.
        error_estimate: with a tolerance, the estimated distance in L²(0,T) of `control` from
            the full-order optimum.
        corrections: how many of the iterations were taken with full-order gradients for that.
    """

    control: Array
    objective: float
    state: Trajectory
    iterations: int
    error_estimate: float | None = None
    corrections: int = 0


def solve_ocp(
    model: Model,
    tracking: Tracking,
    *,
    method: str = "gauss_newton",
    start: Signal | Optimum | None = None,
    tolerance: float | None = None,
    precision: float = PRECISION,
    max_iterations: int | None = None,
) -> Optimum:
    """Minimises a tracking objective, or raises ConvergenceError.

    Constraints that cannot be met are an InputError. It warns if the plant is so unstable that the
    control alone does not give the optimal states.

    Args:
        method: "gauss_newton", or "lbfgs" for stable problems without rate or state bounds.
        start: a first control or an earlier optimum; by default that of the problem linearised
            at ȳ.
        tolerance: the distance in L²(0,T) from the full-order optimum to be met. The control is
            corrected with full-order gradients and this model's curvature until the estimate of
            that distance meets it. `math.inf` only estimates.
        precision: iterations stop once they promise less than this share of J.
    """
    checks.choice(method, "method", MAX_ITERATIONS)
    budget = MAX_ITERATIONS[method] if max_iterations is None else max_iterations
    stop = Stop(checks.positive(precision, "precision"), checks.whole(budget, "max_iterations"))
    if tolerance is not None and tolerance != np.inf:
        checks.positive(tolerance, "tolerance")
    objective = Objective.of(model, tracking)
    given = start.control if isinstance(start, Optimum) else start
    control = None if given is None else model.problem.sample(given, "start")

    if method == "lbfgs":
        plan, value, iterations = lbfgs(objective, stop, control)
    else:
        if isinstance(start, Optimum):
            states = model.project(model.fom.checked(start.state, "start"))
            minimum = resume(objective, stop, Plan(start.control, states))
        else:
            minimum = minimize(objective, stop, control)
        _check_met(objective, minimum)
        if tolerance is None:
            _check_open_loop(objective, minimum)
        plan, value, iterations = minimum.plan, minimum.value, minimum.iterations
    if tolerance is None:
        return Optimum(plan.control, value, _trajectory(model, plan), iterations)

    full = Objective.of(model.fom, tracking)
    corrected = _corrected(objective, full, plan, Stop(distance=tolerance))
    if tolerance < np.inf:
        _check_met(full, corrected)
    _check_open_loop(full, corrected)
    plan, steps = corrected.plan, corrected.iterations
    state = _trajectory(model.fom, plan)
    return Optimum(
        plan.control, corrected.value, state, iterations + steps, corrected.distance, steps
    )


def evaluate(model: Model, tracking: Tracking, control: Signal) -> float:
    """J at a control, in open loop."""
    return Objective.of(model, tracking).simulated(model.problem.sample(control))[1].value


def _corrected(objective: Objective, full: Objective, plan: Plan, stop: Stop) -> Minimum:
    """Goes on at full order, guided by the linearisation of the model that gave the plan."""
    model, linear = objective.model, shooting_of(objective).along(plan)
    if isinstance(model, ReducedModel):
        projection = model.projection
        linear = Linearization(linear.dynamics, None, projection.modes, projection.dual.T)
        adjoint = None if plan.adjoint is None else plan.adjoint @ projection.tests
        plan = replace(plan, states=model.lift(plan.states), adjoint=adjoint)
    return resume(full, stop, plan, shooting_of(full).guide(linear))


def _check_met(objective: Objective, minimum: Minimum) -> None:
    if not minimum.yielded:
        return
    excess, side, step = worst_excess(objective.sides, minimum.plan.states[1:])
    feasible, model = objective.feasible, objective.model
    limits = {"bounds": feasible.bounded, "rate_bounds": feasible.changes is not None}
    within = " and ".join(name for name, there in limits.items() if there)
    raise InputError(
        f"state_bounds cannot be met{within and f' within the {within}'}: {side} is still passed "
        f"by {excess:.3g} at t = {(step + 1) * model.problem.dt:.6g}. Widen them, or narrow "
        f"state_region{'' if model is model.fom else ', or take a larger reduced model'}"
    )


def _check_open_loop(objective: Objective, minimum: Minimum) -> None:
    if minimum.amplification() < SUSPECT:
        return
    states = minimum.plan.states
    try:
        simulated = objective.model.advance(minimum.plan.control, objective.horizon).states
        missed = np.abs(simulated - states).max() / (np.abs(states).max() or 1.0)
    except ConvergenceError:
        missed = np.inf
    if not missed <= REPRODUCED:
        fate = f"misses them by {missed:.2g} of their size" if missed < np.inf else "blows up"
        warnings.warn(
            f"the plant is unstable: the returned states are the optimal ones, but simulating the "
            f"control in open loop {fate}. Apply it with feedback, as Controller does",
            stacklevel=3,
        )


def _trajectory(model: Model, plan: Plan) -> Trajectory:
    return Trajectory(model, plan.states, plan.control)
