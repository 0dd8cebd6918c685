"""The adjoint of the θ-scheme one time step after the other, for any model."""

from collections.abc import Callable
from functools import partial

import numpy as np

from newtonpod.arrays import Array
from newtonpod.errors import ConvergenceError
from newtonpod.model.equation import Force
from newtonpod.model.extrapolation import Extrapolation
from newtonpod.model.interface import Model
from newtonpod.model.marching import ACCUMULATION
from newtonpod.model.newton import Chord, NoConvergence, Solver
from newtonpod.model.solution import Solution


class MarchedSolution(Solution):
    """Derivatives step by step, by iterative refinement on a factorisation that is kept."""

    def __init__(
        self, model: Model, control: Array, states: Array, first: int, solver: Solver | None
    ) -> None:
        self._first = first
        self.model, self.control, self.states, self.solver = model, control, states, solver

    def adjoint(
        self,
        loads: Array,
        guess: Array | None = None,
        accuracy: float = 0.0,
        feedback: Callable[[int, Array], Array] | None = None,
    ) -> tuple[Array, Array]:
        """The adjoint's error is `accuracy` times its distance from `guess`, or round-off.

        `feedback` maps a step's number and its gradient to a further load on the state before it.
        """
        model, control = self.model, self.control
        dt, theta = model.problem.dt, model.problem.theta
        guess = np.zeros((len(control), model.size)) if guess is None else guess
        adjoint, gradient = np.empty_like(guess), np.empty_like(control)
        chord = Chord(self.solver, model.blocks, transposed=True)
        after, known, changes, largest = (
            None,
            loads[-1],
            Extrapolation(np.zeros(model.size), not accuracy),
            0.0,
        )
        implicit, explicit = (
            matrix if model.symmetric else matrix.T for matrix in (model.implicit, model.explicit)
        )

        def residual(p: Array, force: Force, u: Array, known: Array) -> Array:
            return implicit @ p + dt * theta * force.apply(p, u, transposed=True) - known

        for k in reversed(range(len(control))):
            u, before = control[k], self._force(k, k)
            if after is None or model.timed:
                after = self._force(k + 1, k)
            try:
                p = adjoint[k] = chord.solve(
                    partial(residual, force=after, u=u, known=known),
                    partial(self._factorize, step=k),
                    guess[k] + changes.next,
                    tolerance=accuracy * largest / ACCUMULATION,
                )
            except NoConvergence as failure:
                raise ConvergenceError(
                    f"the adjoint failed in time step {k + 1}: {failure}"
                ) from None
            changes.add(change := p - guess[k])
            largest = max(largest, np.abs(change).max())
            gradient[k] = dt * self._inputs(before, after) @ p
            known = loads[k] + explicit @ p
            if feedback is not None:
                known += feedback(k, gradient[k])
            if theta < 1:
                known -= dt * (1 - theta) * before.apply(p, u, transposed=True)
            after = before
        return gradient, adjoint

    def _factorize(self, _: Array, step: int) -> Solver:
        return self.model.step_solver(self.states[step + 1], self.control[step], self._first + step)

    def _force(self, level: int, step: int) -> Force:
        return self.model.force(self.states[level], self._first + step)

    def _inputs(self, before: Force, after: Force) -> Array:
        model, theta = self.model, self.model.problem.theta
        if theta == 1 or not model.couplings:
            return model.inputs(after)
        return theta * model.inputs(after) + (1 - theta) * model.inputs(before)
