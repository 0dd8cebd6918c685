"""L-BFGS-B on the discrete adjoint, with stopping rules that do not depend on J's scale."""

import numpy as np

from newtonpod.arrays import Array
from newtonpod.control.feasible import Feasible
from newtonpod.control.gauss_newton import Minimum, negligible
from newtonpod.control.objective import Objective, Point
from newtonpod.errors import ConvergenceError


def lbfgs(
    objective: Objective, feasible: Feasible, point: Point, precision: float, max_iterations: int
) -> Minimum:
    """Runs L-BFGS-B on the rescaled problem until a whole run gains a negligible amount.

    scipy compares decreases with max(|J|, 1), so at J = 2e-7 it would stop at once. Its own
    rules are switched off, and each run ends when five iterations together gain next to nothing.
    """
    from scipy.optimize import Bounds, minimize

    iterations, latest = 0, point
    history: list[float] = []

    def evaluate(x: Array, unit: float, scale: float) -> tuple[float, Array]:
        nonlocal latest, point
        control = feasible.nearby(unit * x.reshape(objective.shape))
        change = latest.solution.predict(objective.per_step(control - latest.control))
        trial = objective.at(control, latest.solution.states + change, near=latest)
        gradient, latest = objective.gradient(trial, latest.adjoint), trial
        point = min(point, trial, key=lambda candidate: candidate.value)
        return trial.value / scale, gradient.ravel() * unit / scale

    def stalled(_: Array) -> None:
        history.append(point.value)
        if len(history) > 5 and history[-6] - point.value <= negligible(
            objective, point, precision
        ):
            raise StopIteration

    while True:
        before, gradient = point.value, objective.gradient(point, point.adjoint)
        if not gradient.any():
            return Minimum(point, iterations)
        if iterations >= max_iterations:
            raise ConvergenceError(
                f"L-BFGS did not converge: after {iterations} iterations J = {point.value:.6g} and "
                f"the gradient's norm is {np.linalg.norm(gradient):.3g}. Raise max_iterations"
            )
        # A power of two keeps bounds exact. The first trial step has the length of this unit.
        unit = 2.0 ** np.round(np.log2(_cauchy_length(objective, point, gradient)))
        history.clear()
        run = minimize(
            evaluate,
            point.control.ravel() / unit,
            args=(unit, unit * np.linalg.norm(gradient)),
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds(feasible.low.ravel() / unit, feasible.high.ravel() / unit),
            callback=stalled,
            options={"ftol": 0, "gtol": 0, "maxcor": 30, "maxiter": max_iterations - iterations},
        )
        iterations += max(run.get("nit", 0), 1)
        if before - point.value <= 10 * negligible(objective, point, precision):
            return Minimum(point, iterations)


def _cauchy_length(objective: Objective, point: Point, gradient: Array) -> float:
    """The length of the steepest-descent step that minimises the Gauss–Newton model."""
    direction = gradient / np.linalg.norm(gradient)
    response, cost = point.solution.predict(objective.per_step(direction)), objective.cost
    curvature = cost.weights @ np.vecdot(response, cost.times_q(response))
    curvature += objective.regularization * objective.model.problem.dt
    return float(np.linalg.norm(gradient) / curvature) if curvature > 0 else 1.0
