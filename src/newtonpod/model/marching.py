"""The θ-scheme one time step after the other, for any model."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from newtonpod.arrays import Array
from newtonpod.errors import ConvergenceError
from newtonpod.fem.factorization import Singular
from newtonpod.model.force import Force
from newtonpod.model.interface import Horizon, Model, Solution
from newtonpod.model.newton import TOLERANCE, Chord, NoConvergence, Solver

ACCUMULATION = 10  # how many steps' errors add up before the dynamics have damped them


def march(
    model: Model,
    control: Array,
    horizon: Horizon,
    chord: Chord,
    guess: Array | None = None,
    tolerance: float = 0.0,
) -> Array:
    """(steps + 1, size) states. Each step starts at the guess plus its extrapolated error."""
    dt, theta = model.problem.dt, model.problem.theta
    states = np.empty((horizon.steps + 1, model.size))
    states[0] = horizon.initial
    errors = [states[0] if guess is None else states[0] - guess[0]]

    def residual(y: Array, u: Array, known: Array) -> Array:
        return model.implicit @ y + dt * theta * Force(model, y).load(u) - known

    with np.errstate(all="ignore"):
        for k, u in enumerate(control):
            known = model.explicit @ states[k] + dt * (horizon.source[k] + u @ model.loads)
            if theta < 1:
                known -= dt * (1 - theta) * Force(model, states[k]).load(u)
            solve = partial(
                chord.solve,
                partial(residual, u=u, known=known),
                partial(model.step_solver, control=u),
                tolerance=tolerance / ACCUMULATION,
                scale=np.abs(states[k]).max(),
            )
            base = 0.0 if guess is None else guess[k + 1]
            try:
                states[k + 1] = solve(base + _extrapolate(errors))
            except NoConvergence:
                try:  # extrapolation can overshoot where the solution turns sharply
                    states[k + 1] = solve(states[k])
                except NoConvergence as failure:
                    raise _failed(model, horizon.first + k + 1, states[k], failure) from None
            errors = [*errors[-2:], states[k + 1] - base]
    return states


def _extrapolate(history: list[Array]) -> Array:
    if len(history) == 3:
        return 3 * (history[2] - history[1]) + history[0]
    return 2 * history[-1] - history[0]


def _failed(model: Model, step: int, last: Array, failure: NoConvergence) -> ConvergenceError:
    t = step * model.problem.dt
    return ConvergenceError(
        f"Newton's method did not converge in time step {step} (t = {t:.6g}): "
        f"{failure}. The state had reached {np.abs(model.lift(last)).max():.3g}: the solution "
        "blows up there, or the time step is too long (raise problem.steps)"
    )


class MarchedSolution(Solution):
    """Derivatives step by step, by iterative refinement on a factorisation that is kept."""

    def __init__(
        self, model: Model, control: Array, states: Array, tolerance: float, solver: Solver | None
    ) -> None:
        self.model, self.control, self.states, self.solver = model, control, states, solver
        self.error = max(tolerance, TOLERANCE * np.abs(states).max())

    def adjoint(
        self, loads: Array, guess: Array | None = None, accuracy: float = 0.0
    ) -> tuple[Array, Array]:
        model, control = self.model, self.control
        dt, theta = model.problem.dt, model.problem.theta
        guess = np.zeros((len(control), model.size)) if guess is None else guess
        adjoint, gradient = np.empty_like(guess), np.empty_like(control)
        chord, changes, largest = Chord(self.solver), [np.zeros(model.size)], 0.0
        after, known = Force(model, self.states[-1]), loads[-1]

        def residual(p: Array, force: Force, u: Array, known: Array) -> Array:
            return model.implicit @ p + dt * theta * force.apply(p, u) - known

        for k in reversed(range(len(control))):
            u, before = control[k], Force(model, self.states[k])
            try:
                p = adjoint[k] = chord.solve(
                    partial(residual, force=after, u=u, known=known),
                    partial(self._factorize, step=k),
                    guess[k] + _extrapolate(changes),
                    tolerance=accuracy * largest / ACCUMULATION,
                )
            except NoConvergence as failure:
                raise ConvergenceError(
                    f"the adjoint failed in time step {k + 1}: {failure}"
                ) from None
            changes = [*changes[-2:], p - guess[k]]
            largest = max(largest, np.abs(changes[-1]).max())
            gradient[k] = dt * self._inputs(before, after) @ p
            known = loads[k] + model.explicit @ p
            if theta < 1:
                known -= dt * (1 - theta) * before.apply(p, u)
            after = before
        return gradient, adjoint

    def predict(self, change: Array) -> Array:
        if not self.model.is_tame(len(change)):
            return np.zeros_like(self.states)
        return self.model.linearized.response(change)

    def sensitivities(self) -> Iterator[tuple[int, Array]]:
        model, (dt, theta) = self.model, (self.model.problem.dt, self.model.problem.theta)
        rows, before = np.zeros((0, model.size)), Force(model, self.states[0])
        for k, u in enumerate(self.control):
            after, explicit = Force(model, self.states[k + 1]), model.explicit
            if theta < 1:
                explicit = explicit - dt * (1 - theta) * before.matrices(u)
            loads = np.vstack([(explicit @ rows.T).T, dt * self._inputs(before, after)])
            try:
                rows = self._factorize(self.states[k + 1], k)(loads)
            except Singular:
                raise ConvergenceError(f"the Jacobian of time step {k + 1} is singular") from None
            yield k + 1, rows[:, None]
            before = after

    def _factorize(self, _: Array, step: int) -> Solver:
        return self.model.step_solver(self.states[step + 1], self.control[step])

    def _inputs(self, before: Force, after: Force) -> Array:
        model, theta = self.model, self.model.problem.theta
        if theta == 1 or not model.couplings:
            return model.inputs(after)
        return theta * model.inputs(after) + (1 - theta) * model.inputs(before)
