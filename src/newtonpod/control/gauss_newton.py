"""Gauss–Newton with exact adjoint gradients, bounds in each step, and a matrix that is reused."""

from dataclasses import dataclass

import numpy as np

from newtonpod.arrays import Array
from newtonpod.control.feasible import Feasible
from newtonpod.control.objective import Objective, Point
from newtonpod.errors import ConvergenceError

PRECISION = 1e-11
STATE_NOISE = 1e-12  # the relative error of a state that is solved to round-off
FORCING = 1e-3  # states and adjoints are solved to this share of their last change
ARMIJO = 1e-4
MOVED = 0.02  # a relative change of the state that outdates the matrix
PATIENCE = 8  # slow iterations before a matrix that is dear is renewed


@dataclass
class Minimum:
    """Where an optimiser stopped, its matrix there, and the L²(0,T) norm of its next step."""

    point: Point
    iterations: int
    hessian: Array | None = None
    distance: float = np.nan


def negligible(objective: Objective, point: Point, precision: float) -> float:
    """A decrease of J that is not worth another iteration. It scales as J does."""
    return precision * point.scale + (10 * STATE_NOISE) ** 2 * objective.cost.target_energy


def first_point(objective: Objective, feasible: Feasible) -> Point:
    """A Gauss–Newton step from (ȳ, ū), which needs no nonlinear solve before it."""
    model = objective.model
    u_bar = feasible.nearby(np.broadcast_to(model.problem.steady_control, objective.shape))
    if not model.is_tame(objective.horizon.steps):
        return objective.at(u_bar)
    states = model.linearized.first_iterate(objective.per_step(u_bar), objective.horizon)
    value, gradient = objective.linearized(u_bar, states)
    control = feasible.minimize(u_bar, gradient, objective.hessian(None))
    change = model.linearized.response(objective.per_step(control - u_bar))
    try:
        point = objective.at(control, states + change, 0.02 * np.abs(change).max())
    except ConvergenceError:
        return objective.at(u_bar)
    if point.value <= value:
        return point
    # Far from ȳ the linear model misleads, and ū may be the better start.
    return min(point, objective.at(u_bar), key=lambda candidate: candidate.value)


def gauss_newton(
    objective: Objective,
    feasible: Feasible,
    point: Point,
    precision: float = PRECISION,
    max_iterations: int = 200,
    hessian: Array | None = None,
    distance: float | None = None,
) -> Minimum:
    """Iterates until a step promises less than `precision` of J, or is shorter than `distance`.

    The matrix starts as `hessian`, or as that at ȳ where a true one is dear. BFGS updates keep
    it current, and supply the curvature that Gauss–Newton lacks at large residuals. It is
    computed anew when the state has moved and that is cheap, or needed.
    """
    eager = objective.model.cheap_jacobians or not objective.model.is_tame(objective.horizon.steps)
    fresh, anchor = eager and hessian is None, point.solution.states
    if hessian is None:
        hessian = objective.hessian(point if eager else None)
        anchor = anchor if eager else objective.model.y_bar
    gradient = objective.gradient(point, point.adjoint, FORCING)
    iterations, slow, promised = 0, 0, np.inf
    while True:
        aim = feasible.minimize(point.control, gradient, hessian)
        step = (aim - point.control).ravel()
        slope = float(gradient.ravel() @ step)
        decrease = -slope - float(step @ hessian @ step) / 2
        length = float(np.sqrt(objective.model.problem.dt * objective.hold * (step @ step)))
        enough = negligible(objective, point, precision)
        converged = decrease <= enough if distance is None else length <= distance
        if converged and (point.exact or point.leverage * point.solution.error <= enough):
            return Minimum(point, iterations, hessian, length)
        trial = None
        if not converged and iterations < max_iterations:
            trial = _line_search(objective, point, aim, slope, final=decrease <= 1e5 * enough)
        if trial is None:
            if not converged and ((fresh and point.exact) or iterations >= max_iterations):
                raise ConvergenceError(
                    f"Gauss–Newton did not converge: it stopped at J = {point.value:.6g}, where "
                    f"the next step has the norm {length:.3g} and promises a decrease of "
                    f"{decrease:.3g}. Raise max_iterations, the regularization or the tolerance, "
                    "or give another start"
                )
            adjoint = point.adjoint
            point = objective.at(point.control, point.solution.states, near=point)
            if not converged:
                hessian, anchor, fresh = objective.hessian(point), point.solution.states, True
            gradient = objective.gradient(point, adjoint, FORCING)
            continue

        iterations += 1
        slow, promised = slow + (decrease > 0.1 * promised), decrease
        states = trial.solution.states
        moved = np.abs(states - anchor).max() > MOVED * np.abs(states).max()
        if fresh := moved and (eager or slow >= PATIENCE):
            hessian, anchor, slow = objective.hessian(trial), states, 0
        following = objective.gradient(trial, point.adjoint, FORCING)
        if not fresh:
            hessian = _bfgs(hessian, trial.control - point.control, following - gradient)
        point, gradient = trial, following


def _line_search(
    objective: Objective, point: Point, aim: Array, slope: float, final: bool
) -> Point | None:
    """Backtracks until J falls. Each state is solved only as well as that comparison needs."""
    states, leverage = point.solution.states, point.leverage
    change = point.solution.predict(objective.per_step(aim - point.control))
    tolerance = 0.0 if final else FORCING * np.abs(change).max()
    if leverage * tolerance > -0.1 * slope:
        tolerance = max(-0.1 * slope / leverage, 0.0)
    error = max(point.solution.error, STATE_NOISE * np.abs(states).max())
    noise, share = leverage * error + 1e-14 * point.scale, 1.0
    while share > 1e-8:
        control = aim if share == 1 else point.control + share * (aim - point.control)
        try:
            trial = objective.at(control, states + share * change, share * tolerance, point)
        except ConvergenceError:  # the step leads to blow-up
            share /= 4
            continue
        rise = trial.value - point.value
        if rise <= ARMIJO * share * slope + noise + leverage * trial.solution.error:
            return trial
        share *= min(max(-slope * share / (2 * (rise - slope * share)), 0.1), 0.5)
    return None


def _bfgs(hessian: Array, step: Array, change: Array) -> Array:
    """Powell's damped update, which keeps the matrix positive definite."""
    step, change = step.ravel(), change.ravel()
    image = hessian @ step
    expected, seen = step @ image, step @ change
    if not expected > 0:
        return hessian
    if seen < 0.2 * expected:
        share = 0.8 * expected / (expected - seen)
        change, seen = share * change + (1 - share) * image, 0.2 * expected
    return hessian + np.array([change, image]).T @ np.array([change / seen, -image / expected])
