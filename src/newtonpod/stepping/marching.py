"""The θ-scheme one time step after the other, for any equation."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from newtonpod.arrays import Array
from newtonpod.errors import ConvergenceError
from newtonpod.stepping.continuation import Continuation
from newtonpod.stepping.equation import Equation, Horizon
from newtonpod.stepping.extrapolation import Extrapolation
from newtonpod.stepping.newton import Chord, NoConvergence, Solver, largest
from newtonpod.stepping.step import Step

EXACT = 1e-8  # a relative tolerance whose errors do not disturb the extrapolation
ACCUMULATION = 10  # how many steps' errors add up before the dynamics have damped them
# The step's own storage counts as an inertia of 1, so less than a tenth changes little. The
# attempts are many, since a front of latent heat may cross many cells within one step.
RELAXATION = Continuation(rise=4, fall=3, least=0.1, most=1e9, attempts=400)


class StepFailure(ConvergenceError):
    """Newton's method failed in a time step.

    Attributes:
        states: (steps + 1, size) those up to that step, and then the last iterate.
    """

    states: Array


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

    The control is (steps, controls), and the guess (steps + 1, size). `solver` is that of a nearby
    step. `feedback` maps a step's number in the horizon and its state to the control, in place
    of that in `control`.
    """
    states = np.empty((horizon.steps + 1, equation.size))
    states[0] = horizon.initial
    chord = Chord(solver, equation.blocks)
    exact = tolerance <= EXACT * np.abs(states[0]).max()
    errors = Extrapolation(states[0] if guess is None else states[0] - guess[0], exact)
    with np.errstate(all="ignore"):
        for k, planned in enumerate(control):
            u = planned if feedback is None else feedback(k, states[k])
            base = 0.0 if guess is None else guess[k + 1]
            step = Step(equation, states[k], base + errors.next, u, horizon.first + k)
            try:
                states[k + 1] = solve_step(step, horizon.source[k], chord, tolerance / ACCUMULATION)
            except NoConvergence as failure:
                raise _failed(equation, horizon.first, states[: k + 1], failure) from None
            errors.add(states[k + 1] - base)
    return states


def solve_step(
    step: Step, source: Array, chord: Chord, tolerance: float = 0.0, definite: bool = True
) -> Array:
    """(size,) the end of one step, by Newton's method from `step.after`, or NoConvergence."""
    equation = step.equation
    known = step.known(source)
    scale = equation.level + largest(step.before, equation.blocks)

    def relaxed(start: Array, inertia: float) -> Array:
        """The root of R(y) + inertia × (E(y) − E(start)), which stays nearer to the start."""
        held = known + inertia * step.stored(start).load if inertia else known

        def residual(y: Array) -> Array:
            defect = equation.implicit.at(y, step.values).load - held
            return defect + inertia * step.stored(y).load if inertia else defect

        def factorize(y: Array) -> Solver:
            return step.to(y).solver(definite, inertia)

        own = Chord(blocks=equation.blocks) if inertia else chord
        return own.solve(residual, factorize, start, tolerance, scale)

    with suppress(NoConvergence):  # extrapolation can overshoot where the solution turns sharply
        return relaxed(step.after, 0.0)
    if not (equation.storage.pairs or equation.transport.pairs):
        # A semilinear step that fails from here too is too long for its reaction.
        return relaxed(step.before, 0.0)
    state = step.before
    for state, inertia in RELAXATION.states(relaxed, step.before, 0.0):
        if not inertia:
            return state
    raise NoConvergence("the state does not settle", state, step.to(state).residual(source))


def _failed(equation: Equation, first: int, states: Array, cause: NoConvergence) -> StepFailure:
    step = first + len(states)
    failure = StepFailure(
        f"Newton's method did not converge in time step {step} "
        f"(t = {step * equation.problem.dt:.6g}): {cause}. The solution blows up there, or the "
        "time step is too long (raise problem.steps)"
    )
    failure.states = np.vstack([states, cause.state])
    return failure
