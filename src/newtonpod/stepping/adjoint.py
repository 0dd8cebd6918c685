"""The adjoint of the θ-scheme one time step after the other, for any equation."""

from collections.abc import Callable

import numpy as np

from newtonpod.arrays import Array
from newtonpod.errors import ConvergenceError
from newtonpod.stepping.equation import Equation
from newtonpod.stepping.extrapolation import Extrapolation
from newtonpod.stepping.marching import ACCUMULATION
from newtonpod.stepping.newton import Chord, NoConvergence, Solver
from newtonpod.stepping.solution import Solution
from newtonpod.stepping.step import Step
from newtonpod.stepping.terms import Affine


class MarchedSolution(Solution):
    """Derivatives step by step, by iterative refinement on a factorisation that is kept."""

    def __init__(
        self, model: Equation, control: Array, states: Array, first: int, solver: Solver | None
    ) -> None:
        self.model = model
        self.first = first
        self.solver = solver
        self.control, self.states = control, states

    def step(self, k: int) -> Step:
        """That from state k to state k + 1."""
        return Step(self.model, self.states[k], self.states[k + 1], self.control[k], self.first + k)

    def adjoint(
        self,
        loads: Array,
        guess: Array | None = None,
        accuracy: float = 0.0,
        feedback: Callable[[int, Array], Array] | None = None,
    ) -> tuple[Array, Array]:
        """As in `Solution`. The error is `accuracy` times the distance from `guess`, or round-off.

        `feedback` maps a step's number and its gradient to a further load on the state before it.
        """
        model, control = self.model, self.control
        guess = np.zeros((len(control), model.size)) if guess is None else guess
        adjoint, gradient = np.empty_like(guess), np.empty_like(control)
        chord = Chord(self.solver, model.blocks, transposed=True)
        changes = Extrapolation(np.zeros(model.size), exact=not accuracy)
        known = loads[-1]
        largest = 0.0
        for k in reversed(range(len(control))):
            step = self.step(k)
            tolerance = accuracy * largest / ACCUMULATION
            try:
                adjoint[k] = solve_linear(step, known, guess[k] + changes.next, chord, tolerance)
            except NoConvergence as failure:
                raise ConvergenceError(
                    f"the adjoint failed in time step {k + 1}: {failure}"
                ) from None
            change = adjoint[k] - guess[k]
            changes.add(change)
            largest = max(largest, np.abs(change).max())
            gradient[k] = step.inputs @ adjoint[k]
            known = loads[k] + step.explicit.apply(adjoint[k], transposed=True)
            if feedback is not None:
                known += feedback(k, gradient[k])
        return gradient, adjoint


def solve_linear(
    step: Step, known: Array, start: Array, chord: Chord, tolerance: float = 0.0
) -> Array:
    """(size,) x with (∂R/∂after) x = known, or with its transpose if the chord is `transposed`."""
    apply: Callable[[Array, bool], Array] = step.implicit.apply
    if step.equation.cheap_matrices:
        apply = Affine(step.implicit.matrices()).times

    def residual(x: Array) -> Array:
        return apply(x, chord.transposed) - known

    return chord.solve(residual, lambda _: step.solver(), start, tolerance)
