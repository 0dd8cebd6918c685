"""The optimal control problem, on the full-order or on a reduced model."""

from dataclasses import dataclass

import numpy as np

from newtonpod import limits
from newtonpod.arrays import Array
from newtonpod.control.feasible import Feasible
from newtonpod.control.gauss_newton import PRECISION, Minimum, first_point, gauss_newton
from newtonpod.control.lbfgs import lbfgs
from newtonpod.control.objective import Objective, Point
from newtonpod.control.tracking import Tracking
from newtonpod.errors import InputError
from newtonpod.model.interface import Model, Trajectory
from newtonpod.problem import checks
from newtonpod.problem.problem import Signal

MAX_ITERATIONS = {"gauss_newton": 200, "lbfgs": 5000}


@dataclass(frozen=True, eq=False)
class Optimum:
    """A converged optimal control.

    Attributes:
        control: (steps, controls).
        objective, state: J and y at that control; with a tolerance, the full-order model's.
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
    start: Signal | None = None,
    tolerance: float | None = None,
    precision: float = PRECISION,
    max_iterations: int | None = None,
) -> Optimum:
    """Minimises a tracking objective, or raises ConvergenceError.

    Args:
        method: "gauss_newton" or "lbfgs".
        start: a first control; by default the optimum of the problem linearised at ȳ.
        tolerance: the distance in L²(0,T) from the full-order optimum to be met. The control is
            corrected with full-order gradients and this model's Hessian until the estimate of
            that distance meets it. `math.inf` only estimates.
        precision: iterations stop once they promise less than this share of J.
    """
    checks.choice(method, "method", MAX_ITERATIONS)
    precision = checks.positive(precision, "precision")
    budget = MAX_ITERATIONS[method] if max_iterations is None else max_iterations
    budget = checks.whole(budget, "max_iterations")
    if tolerance is not None and tolerance != np.inf:
        checks.positive(tolerance, "tolerance")
    objective = Objective.of(model, tracking)
    feasible = Feasible.of(tracking.bounds, objective.shape)
    dense = feasible.low.size <= limits.HESSIAN_ORDER
    if not dense and (method == "gauss_newton" or tolerance is not None):
        raise InputError(
            f"steps × controls is {feasible.low.size:,}, and Gauss–Newton's matrix is limited "
            f"to {limits.HESSIAN_ORDER:,}; use the method 'lbfgs' without a tolerance"
        )

    linear_start = start is None and dense
    if linear_start:
        point = first_point(objective, feasible)
    else:
        given = model.problem.steady_control if start is None else start
        control = feasible.nearby(model.problem.sample(given, "start"))
        point = objective.at(control, tolerance=1e-4 * np.abs(model.initial).max())
    optimizer = gauss_newton if method == "gauss_newton" else lbfgs
    minimum = optimizer(objective, feasible, point, precision, budget - linear_start)
    iterations = minimum.iterations + linear_start
    if tolerance is None:
        return _optimum(model, minimum.point, iterations)
    corrected = _correct(objective, tracking, feasible, minimum.point, tolerance)
    iterations += corrected.iterations
    return _optimum(
        model.fom, corrected.point, iterations, corrected.distance, corrected.iterations
    )


def evaluate(model: Model, tracking: Tracking, control: Signal) -> float:
    """J at a control."""
    return Objective.of(model, tracking).at(model.problem.sample(control)).value


def _correct(
    reduced: Objective, tracking: Tracking, feasible: Feasible, point: Point, tolerance: float
) -> Minimum:
    model = reduced.model
    full = Objective.of(model.fom, tracking)
    exact = full.at(point.control, model.lift(point.solution.states))
    reduced.gradient(point, point.adjoint)
    assert point.adjoint is not None
    exact.adjoint = model.lift(point.adjoint) - model.lift(np.zeros(model.size))
    return gauss_newton(full, feasible, exact, hessian=reduced.hessian(point), distance=tolerance)


def _optimum(
    model: Model, point: Point, iterations: int, estimate: float | None = None, corrections: int = 0
) -> Optimum:
    state = Trajectory(model, point.solution.states, point.control)
    return Optimum(point.control, point.value, state, iterations, estimate, corrections)
