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

    point = latest = objective.at(point.control, point.solution.states, near=point)
    history: list[float] = []

    def evaluate(x: Array, unit: float, scale: float) -> tuple[float, Array]:
        nonlocal latest, point
        trial = objective.moved(latest, feasible.nearby(unit * x.reshape(objective.shape)))
        gradient, latest = objective.gradient(trial, latest.adjoint), trial
        point = min(point, trial, key=lambda candidate: candidate.value)
        return trial.value / scale, gradient.ravel() * unit / scale

    def stop_when_stalled(_: Array) -> None:
        history.append(point.value)
        enough = negligible(objective, point, precision)
        if len(history) > 5 and history[-6] - point.value <= enough:
            raise StopIteration

    iterations, stalled = 0, False
    while True:
        before, gradient = point.value, objective.gradient(point, point.adjoint)
        step, promised = _steepest_descent(objective, feasible, point, gradient)
        if not step.any() or (
            stalled and promised <= 1e3 * negligible(objective, point, precision)
        ):
            return Minimum(point, iterations)
        if stalled or iterations >= max_iterations:
            raise ConvergenceError(
                f"L-BFGS did not converge: it stopped at J = {point.value:.6g}, where the gradient "
                f"has the norm {np.linalg.norm(gradient):.3g} and promises a decrease of "
                f"{promised:.3g}. Raise max_iterations, or use Gauss–Newton"
            )
        # A power of two keeps bounds exact. The first trial step has the length of this unit.
        unit = 2.0 ** np.round(np.log2(np.linalg.norm(step)))
        history.clear()
        run = minimize(
            evaluate,
            point.control.ravel() / unit,
            args=(unit, promised),
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds(feasible.low.ravel() / unit, feasible.high.ravel() / unit),
            callback=stop_when_stalled,
            options={"ftol": 0, "gtol": 0, "maxcor": 30, "maxiter": max_iterations - iterations},
        )
        iterations += max(run.get("nit", 0), 1)
        stalled = before - point.value <= 10 * negligible(objective, point, precision)


def _steepest_descent(
    objective: Objective, feasible: Feasible, point: Point, gradient: Array
) -> tuple[Array, float]:
    """The best step along the projected gradient, and its decrease, by a measured curvature."""
    u = point.control
    blocked = np.where(gradient > 0, u <= feasible.low, u >= feasible.high)
    downhill = np.where(blocked, 0.0, -gradient)
    if not downhill.any():
        return downhill, 0.0
    slope, size = np.linalg.norm(downhill), np.linalg.norm(u) or 1.0
    probe = 1e-4 * size / slope * downhill
    change = objective.gradient(objective.moved(point, u + probe), point.adjoint) - gradient
    curvature = np.vdot(change, probe) / np.vdot(probe, probe)
    curvature = curvature if curvature > 0 else slope / size
    step = feasible.nearby(u + downhill / curvature) - u
    return step, -float(np.vdot(gradient + curvature * step / 2, step))
