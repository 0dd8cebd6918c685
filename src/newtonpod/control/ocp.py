"""The optimal control problem, on the full-order or on a reduced model."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from newtonpod.arrays import Array
from newtonpod.control.adaptive import SUSPECT, DoesNotPay, grow
from newtonpod.control.objectives.objective import Objective
from newtonpod.control.objectives.tracking import Tracking
from newtonpod.control.optimizers.lbfgs import lbfgs
from newtonpod.control.optimizers.optimality import PRECISION, Iteration, Minimum, Tolerances
from newtonpod.control.optimizers.starts import explore, minimize, on_mesh, restart, resume
from newtonpod.errors import ConvergenceError, InputError
from newtonpod.model.interface import Model, Trajectory
from newtonpod.problem import checks
from newtonpod.problem.problem import Signal
from newtonpod.reduction.accuracy import allowed_by
from newtonpod.reduction.reduced import ReducedModel

MAX_ITERATIONS = {"gauss_newton": 500, "lbfgs": 5000}
REPRODUCED = 1e-4  # the relative distance within which the open loop gives the optimal states


@dataclass(frozen=True, eq=False)
class Optimum:
    """A converged optimal control.

    Attributes:
        control: (steps, controls).
        objective, state: the optimal J and y; with a tolerance, the full-order model's.
        error_estimate: with a tolerance, the estimated distance in L²(0,T) of `control` from
            the full-order optimum.
        nodal_error: with `max_error`, the largest distance of `state` from the full-order states
            under `control`, at any node and time. `objective` is then the full-order J.
        corrections: how many of the iterations were taken with full-order gradients for that.
        history: a row for each iterate: `objective`, `infeasibility`, `optimality` and `step`.
    """

    control: Array
    objective: float
    state: Trajectory
    iterations: int
    error_estimate: float | None = None
    corrections: int = 0
    history: tuple[Iteration, ...] = field(default=(), repr=False)
    nodal_error: float | None = None


def solve_ocp(
    model: Model,
    tracking: Tracking,
    *,
    method: str = "gauss_newton",
    start: Signal | Optimum | None = None,
    tolerance: float | None = None,
    max_error: float | Mapping[str, float] | str | None = None,
    precision: float = PRECISION,
    max_iterations: int | None = None,
) -> Optimum:
    """Minimises an objective, or raises ConvergenceError.

    Constraints that cannot be met, and an objective that is unbounded below, are an InputError. It
    warns if the plant is so unstable that the control alone does not give the optimal states.

    Args:
        method: "gauss_newton" for sequential quadratic programming, or "lbfgs" for stable problems
            whose only constraints are `bounds`.
        start: a first control or an earlier optimum; by default that of the problem linearised
            at ȳ. Where that gets nowhere, others are tried, and a warning names the best.
        tolerance: the distance in L²(0,T) from the full-order optimum to be met. The control is
            corrected with full-order gradients and this model's curvature until the estimate of
            that distance meets it. `math.inf` only estimates.
        max_error: the nodal error to be met, in the state's units; with fields, for all or by
            field; "auto" for 0.1% of the range over which each moves. A reduced model grows until
            it meets that at the optimum, from nothing or from this model's space.
        precision: a Newton step from the optimum promises less than this share of J.
    """
    checks.choice(method, "method", MAX_ITERATIONS)
    budget = MAX_ITERATIONS[method] if max_iterations is None else max_iterations
    accuracy = Tolerances(
        checks.positive(precision, "precision"), checks.whole(budget, "max_iterations")
    )
    if tolerance is not None and tolerance != np.inf:
        checks.positive(tolerance, "tolerance")
    checked: dict[str, Any] = {}
    if max_error is None:
        objective = Objective.of(model, tracking)
        minimum = _minimum(objective, accuracy, method, start)
        doubt = model.doubt(minimum.plan.states, minimum.plan.control)
        if doubt and tolerance is None and not minimum.unmet:
            warnings.warn(f"at the optimum {doubt}", stacklevel=2)
    elif method == "lbfgs":
        raise InputError("max_error needs the method 'gauss_newton', whose adjoint it grows for")
    else:
        objective, minimum, checked = _grown(model, tracking, max_error, accuracy, start)
    check_met(objective, minimum, checked=max_error is not None)
    if tolerance is None:
        return replace(optimum_of(objective, minimum), **checked)

    full = Objective.of(model.fom, tracking)
    corrected = _corrected(objective, full, minimum, Tolerances(distance=tolerance))
    if tolerance < np.inf:
        check_met(full, corrected)
    best = optimum_of(full, replace(corrected, history=minimum.history + corrected.history[1:]))
    return replace(best, error_estimate=corrected.distance, corrections=len(corrected.history) - 1)


def evaluate(model: Model, tracking: Tracking, control: Signal) -> float:
    """J at a control, in open loop. It does not matter whether the constraints hold."""
    objective = Objective.of(model, tracking)
    solution, value = objective.simulated(model.problem.sample(control))
    model.check(solution.states, solution.control, 0)
    if not np.isfinite(value.value):
        name = next(name for name, part in value.parts.items() if not np.isfinite(part))
        raise InputError(f"{name} is not finite under this control")
    return value.value


def optimum_of(objective: Objective, minimum: Minimum) -> Optimum:
    """The result for the user, with the warnings that it earns."""
    model, plan = objective.model, minimum.plan
    model.check(plan.states, plan.control, 0)
    _check_open_loop(objective, minimum)
    state = Trajectory(model, plan.states, plan.control)
    history = minimum.history
    return Optimum(plan.control, minimum.value, state, minimum.iterations, None, 0, history)


def check_met(objective: Objective, minimum: Minimum, checked: bool = False) -> None:
    """Raises an InputError that names the constraints that gave way, by how much and when.

    A model that was `checked` on the mesh is not to blame for them.
    """
    if not minimum.unmet:
        return
    unmet = minimum.shortfalls(objective)
    feasible = objective.feasible
    model = objective.model
    keys = dict.fromkeys(excess.constraint.key for excess in unmet)
    limits = {"bounds": feasible.bounded, "rate_bounds": feasible.changes is not None}
    within = " and ".join(name for name, there in limits.items() if there)
    binding = [
        str(objective.constraints[number])
        for number in objective.soft
        if number not in minimum.unmet and len(minimum.plan.multipliers[number].steps)
    ]
    fault = f"{' and '.join(keys)} cannot be met"
    if within:
        fault += f" within the {within}"
    if binding:
        fault += f" together with {' and '.join(binding)}"
    remedies = ["Widen them"]
    if "state_bounds" in keys:
        remedies.append("narrow state_region")
    if model is not model.fom and not checked:
        remedies.append("take a larger reduced model")
    raise InputError(f"{fault}: {'; '.join(map(str, unmet))}. {', or '.join(remedies)}")


def _minimum(
    objective: Objective, accuracy: Tolerances, method: str, start: Signal | Optimum | None
) -> Minimum:
    model = objective.model
    given = start.control if isinstance(start, Optimum) else start
    control = None if given is None else model.problem.sample(given, "start")
    if method == "lbfgs":
        return lbfgs(objective, accuracy, control)
    if isinstance(start, Optimum):
        states = model.project(model.fom.checked(start.state, "start"))
        return restart(objective, accuracy, start.control, states)
    if control is not None:
        return minimize(objective, accuracy, control)
    minimum, other = explore(objective, accuracy)
    if other is not None and not minimum.unmet:
        warnings.warn(
            "the default start led nowhere, so constant controls within the bounds were tried. "
            f"start={other.tolist()} was best, with J = {minimum.value:.6g}; give it, or a better "
            "one, to skip the search",
            stacklevel=3,
        )
    return minimum


def _grown(
    model: Model,
    tracking: Tracking,
    max_error: Any,
    accuracy: Tolerances,
    start: Signal | Optimum | None,
) -> tuple[Objective, Minimum, dict[str, Any]]:
    """The minimum on a grown model, or else at full order, and what the mesh says of it."""
    full = Objective.of(getattr(model, "fom", model), tracking)
    allowed = allowed_by(model.fom, max_error)
    given = start.control if isinstance(start, Optimum) else start
    control = None if given is None else model.problem.sample(given, "start")
    try:
        grown = grow(model, tracking, allowed, control, accuracy)
    except DoesNotPay as end:
        reason = str(end)
        last = end.last
    else:
        checked = {"objective": grown.value, "nodal_error": float(grown.errors.max())}
        return grown.objective, grown.minimum, checked
    if last is None:
        minimum = _minimum(full, accuracy, "gauss_newton", start)
    else:
        minimum = _corrected(last.objective, full, last.minimum, accuracy)
    if not minimum.unmet:
        warnings.warn(f"the optimum was found at full order, since {reason}", stacklevel=3)
    return full, minimum, {"nodal_error": 0.0}


def _corrected(
    objective: Objective, full: Objective, minimum: Minimum, accuracy: Tolerances
) -> Minimum:
    """Goes on at full order, at first by the quadratic model of the one that gave the minimum."""
    if not isinstance(objective.model, ReducedModel):
        return resume(full, accuracy, minimum.plan, minimum.model)
    return resume(full, accuracy, *on_mesh(objective, minimum, accuracy))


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
            stacklevel=4,
        )
