"""The θ-scheme one time step after the other, for any equation."""

from collections.abc import Callable
from functools import partial

import numpy as np

from newtonpod.arrays import Array
from newtonpod.errors import ConvergenceError
from newtonpod.model.equation import Equation, Horizon
from newtonpod.model.extrapolation import Extrapolation
from newtonpod.model.newton import Chord, NoConvergence, Solver, largest

EXACT = 1e-8  # a relative tolerance whose errors do not disturb the extrapolation
ACCUMULATION = 10  # how many steps' errors add up before the dynamics have damped them


def march(
    equation: Equation,
    control: Array,
    horizon: Horizon,
    solver: Solver | None = None,
    guess: Array | None = None,
    tolerance: float = 0.0,
    feedback: Callable[[int, Array], Array] | None = None,
) -> Array:
    """(steps + 1, size) states. Each step starts at the guess plus its extrapolated error.

    `feedback` maps a step's number in the horizon and its state to the control, in place of that
    in `control`.
    """
    dt, theta = equation.problem.dt, equation.problem.theta
    states = np.empty((horizon.steps + 1, equation.size))
    states[0], chord = horizon.initial, Chord(solver, equation.blocks)
    exact = tolerance <= EXACT * np.abs(states[0]).max()
    errors = Extrapolation(states[0] if guess is None else states[0] - guess[0], exact)

    def residual(y: Array, u: Array, step: int, known: Array) -> Array:
        return equation.implicit @ y + dt * theta * equation.force(y, step).load(u) - known

    with np.errstate(all="ignore"):
        for k, planned in enumerate(control):
            step, u = horizon.first + k, planned if feedback is None else feedback(k, states[k])
            known = equation.explicit @ states[k] + dt * (horizon.source[k] + u @ equation.loads)
            if theta < 1:
                known -= dt * (1 - theta) * equation.force(states[k], step).load(u)
            solve = partial(
                chord.solve,
                partial(residual, u=u, step=step, known=known),
                partial(equation.step_solver, control=u, step=step),
                tolerance=tolerance / ACCUMULATION,
                scale=equation.level + largest(states[k], equation.blocks),
            )
            base = 0.0 if guess is None else guess[k + 1]
            try:
                states[k + 1] = solve(base + errors.next)
            except NoConvergence:
                try:  # extrapolation can overshoot where the solution turns sharply
                    states[k + 1] = solve(states[k])
                except NoConvergence as failure:
                    raise _failed(equation, step + 1, failure) from None
            errors.add(states[k + 1] - base)
    return states


def _failed(equation: Equation, step: int, failure: NoConvergence) -> ConvergenceError:
    t = step * equation.problem.dt
    return ConvergenceError(
        f"Newton's method did not converge in time step {step} (t = {t:.6g}): "
        f"{failure}. The solution "
        "blows up there, or the time step is too long (raise problem.steps)"
    )
