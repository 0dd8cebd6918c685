"""L-BFGS-B on the discrete adjoint, with stopping rules that do not depend on J's scale."""

from dataclasses import dataclass, replace

import numpy as np

from newtonpod.arrays import Array
from newtonpod.control.objectives.objective import Objective, Value
from newtonpod.control.optimizers.optimality import Iteration, Minimum, Tolerances, record
from newtonpod.control.optimizers.points import Detail, Plan
from newtonpod.control.optimizers.starts import resume, shooting_of
from newtonpod.errors import ConvergenceError, InputError
from newtonpod.stepping.solution import Solution

GROWTH = 1e3  # J's curvature spreads by the square of the plant's amplification


@dataclass(frozen=True)
class _Trial:
    """A control's states, J, gradient (steps, controls) and adjoint."""

    solution: Solution
    cost: Value
    gradient: Array
    adjoint: Array

    @classmethod
    def at(cls, objective: Objective, control: Array, near: "_Trial | None") -> "_Trial":
        if near is None:
            solution, cost = objective.simulated(control)
        else:
            solution, cost = objective.simulated(control, near.solution.states, near.solution)
        slopes, loads = objective.gradient(control, solution.states, cost)
        pulls, adjoint = solution.adjoint(loads, near.adjoint if near else None)
        return cls(solution, cost, pulls + slopes, adjoint)


def lbfgs(objective: Objective, accuracy: Tolerances, start: Array | None) -> Minimum:
    """It refuses what it cannot judge. If its point fails the test of an optimum, SQP goes on."""
    if objective.sides or objective.feasible.changes is not None:
        raise InputError("lbfgs takes no rate_bounds or state_bounds; use gauss_newton")
    if objective.relations or objective.sparsity is not None:
        raise InputError("lbfgs takes no constraints and no sparsity; use gauss_newton")
    steady = objective.constant(objective.model.problem.steady_control)
    first = _Trial.at(
        objective, steady if start is None else objective.feasible.nearby(start), None
    )
    _check_stable(objective, accuracy, first)
    best, history = _descend(objective, accuracy, first)
    _check_stable(objective, accuracy, best)
    # Its own rule asks for no more than this, so its point stands unless that rule was fooled.
    loose = Tolerances(min(1e3 * accuracy.precision, 1e-3), accuracy.max_iterations)
    tested = resume(
        objective,
        loose,
        Plan(best.solution.control, best.solution.states, best.adjoint),
        sweep=False,
    )
    return replace(tested, history=(*history[:-1], *tested.history))


def _check_stable(objective: Objective, accuracy: Tolerances, trial: _Trial) -> None:
    plan = Plan(trial.solution.control, trial.solution.states)
    shooting = shooting_of(objective, accuracy)
    linear, _ = shooting.linearized_along(plan, Detail.GAUSS_NEWTON)
    if (growth := linear.dynamics.amplification) > GROWTH:
        raise InputError(
            f"lbfgs cannot solve an unstable problem, and this plant amplifies perturbations "
            f"{growth:.1e} times; use gauss_newton"
        )


def _descend(
    objective: Objective, accuracy: Tolerances, best: _Trial
) -> tuple[_Trial, list[Iteration]]:
    """Runs L-BFGS-B on the rescaled problem until a whole run gains a negligible amount.

    scipy compares decreases with max(|J|, 1), so at J = 2e-7 it would stop at once. Its own
    rules are switched off, and each run ends when five iterations together gain next to nothing.
    """
    from scipy.optimize import Bounds, minimize

    feasible, latest = objective.feasible, best
    history: list[float] = []
    rows: list[Iteration] = []

    def evaluate(x: Array, unit: float, scale: float) -> tuple[float, Array]:
        nonlocal latest, best
        latest = _Trial.at(objective, feasible.nearby(unit * x.reshape(feasible.low.shape)), latest)
        best = min(best, latest, key=lambda trial: trial.cost.value)
        return latest.cost.value / scale, latest.gradient.ravel() * unit / scale

    def negligible() -> float:
        return objective.negligible(best.cost.scale, accuracy.precision)

    def stop_when_stalled(_: Array) -> None:
        record(rows, Iteration(best.cost.value, 0.0, np.nan, np.nan))
        history.append(best.cost.value)
        if len(history) > 5 and history[-6] - history[-1] <= negligible():
            raise StopIteration

    iterations, stalled = 0, False
    while True:
        before = best.cost.value
        step, promised = _steepest_descent(objective, best)
        if not step.any() or (stalled and promised <= 1e3 * negligible()):
            return best, rows
        if stalled or iterations >= accuracy.max_iterations:
            raise ConvergenceError(
                f"L-BFGS did not converge: it stopped at J = {before:.6g}, where the gradient "
                f"has the norm {np.linalg.norm(best.gradient):.3g} and promises a decrease of "
                f"{promised:.3g}. Raise max_iterations, or use Gauss–Newton"
            )
        # A power of two keeps bounds exact. The first trial step has the length of this unit.
        unit, left = (
            2.0 ** np.round(np.log2(np.linalg.norm(step))),
            accuracy.max_iterations - iterations,
        )
        history.clear()
        run = minimize(
            evaluate,
            best.solution.control.ravel() / unit,
            args=(unit, promised),
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds(feasible.low.ravel() / unit, feasible.high.ravel() / unit),
            callback=stop_when_stalled,
            options={"ftol": 0, "gtol": 0, "maxcor": 30, "maxiter": left},
        )
        iterations += max(run.get("nit", 0), 1)
        stalled = before - best.cost.value <= 10 * negligible()


def _steepest_descent(objective: Objective, trial: _Trial) -> tuple[Array, float]:
    """The best step along the projected gradient, and its decrease, by a measured curvature."""
    u, gradient, feasible = trial.solution.control, trial.gradient, objective.feasible
    blocked = np.where(gradient > 0, u <= feasible.low, u >= feasible.high)
    downhill = np.where(blocked, 0.0, -gradient)
    if not downhill.any():
        return downhill, 0.0
    slope = np.linalg.norm(downhill)
    size = np.linalg.norm(u) or 1.0
    probe = 1e-4 * size / slope * downhill
    change = _Trial.at(objective, u + probe, trial).gradient - gradient
    curvature = np.vdot(change, probe) / np.vdot(probe, probe)
    curvature = curvature if curvature > 0 else slope / size
    step = feasible.nearby(u + downhill / curvature) - u
    return step, -float(np.vdot(gradient + curvature * step / 2, step))
