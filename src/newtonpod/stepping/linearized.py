"""The θ-scheme linearised at ȳ. One factorisation of S = C + Δt θ A′(ȳ) serves every response."""

import numpy as np

from newtonpod.arrays import Array
from newtonpod.errors import ConvergenceError, InputError
from newtonpod.linalg.factorization import Singular
from newtonpod.linalg.solver import shared
from newtonpod.stepping.equation import Equation, Horizon
from newtonpod.stepping.newton import Solver
from newtonpod.stepping.step import Step

SOLVES_PER_STEP = 3  # the corrections that Newton's method usually takes in a time step


class Linearized:
    """Forced and impulse responses at (ȳ, ū).

    Attributes:
        step: that from ȳ to ȳ under ū.
        load: (size,) A(ȳ), with the controls' loads at ȳ left out.
        inputs: (controls, size) those loads.
    """

    def __init__(self, equation: Equation, y_bar: Array) -> None:
        self.y_bar = y_bar
        self.problem = equation.problem
        u_bar = self.problem.steady_control
        self.step = Step(equation, y_bar, y_bar, u_bar, None)
        self.inputs = self.step.inputs / self.problem.dt
        self.load = equation.outflow.at(y_bar, self.step.values).load
        self.load = self.load + u_bar @ (self.inputs - equation.loads)
        self._explicit = self.step.explicit.matrices()
        try:
            self.solver = kept_solver(self.step)
        except Singular:
            raise InputError(
                "the time step is too long for the growth of the reaction at the linearisation "
                "point, or its derivative is not finite there; raise problem.steps or choose "
                "another problem.linearize_at"
            ) from None
        self._w = np.zeros((len(self.inputs), 0, len(y_bar)))

    def forced(self, loads: Array, start: Array | None = None) -> Array:
        """(steps + 1, size): S d_{k+1} = (C − Δt (1 − θ) J) d_k + Δt loads_k, from d_0 = start."""
        d = np.zeros((len(loads) + 1, len(self.y_bar)))
        if start is not None:
            d[0] = start
        for k, load in enumerate(loads):
            d[k + 1] = self.solver(self._explicit @ d[k] + self.problem.dt * load)
        return finite(d)

    def impulse(self, loads: Array, steps: int | None = None) -> Array:
        """(n, steps, size): w_1 … w_K for each of the loads (n, size), from S w_1 = load."""
        w = np.zeros((len(loads), steps or self.problem.steps, len(self.y_bar)))
        if not len(loads):
            return w
        w[:, 0] = self.solver(loads)
        for k in range(1, w.shape[1]):
            w[:, k] = self.solver((self._explicit @ w[:, k - 1].T).T)
        return finite(w)

    def w(self, steps: int | None = None) -> Array:
        """(controls, steps, size) the impulse responses to the controls."""
        steps = steps or self.problem.steps
        if self._w.shape[1] < steps:
            self._w = self.impulse(self.inputs, steps)
        return self._w[:, :steps]

    def first_iterate(self, control: Array, horizon: Horizon) -> Array:
        """(steps + 1, size) ȳ + d⁽¹⁾ under a control (steps, controls)."""
        return self.y_bar + self.drift(horizon, control)

    def drift(self, horizon: Horizon, control: Array | None = None) -> Array:
        """(steps + 1, size) the first Newton step d⁽¹⁾; without a control it is v."""
        loads = horizon.source - self.load
        if control is not None:
            loads += control @ self.inputs
        return self.forced(loads, horizon.initial - self.y_bar)


def kept_solver(step: Step) -> Solver:
    """That of a step, for a model to keep for all its runs."""
    return shared(step.solver(), SOLVES_PER_STEP * step.equation.problem.steps)


def convolve(responses: Array, signals: Array, dt: float) -> Array:
    """(K + 1, size): Δt Σ_i Σ_{j<k} w^i_{k−j} u_{j,i} for w (n, K, size) and u (K, n)."""
    steps = len(signals)
    result = np.zeros((steps + 1, responses.shape[2]))
    for w, u in zip(responses, signals.T, strict=True):
        padded = np.concatenate([dt * u[::-1], np.zeros(steps - 1)])
        toeplitz = np.lib.stride_tricks.sliding_window_view(padded, steps)[::-1]
        for row in range(0, steps, 256):  # the whole matrix would grow with the square of K
            rows = slice(row + 1, row + 257)
            result[rows] += toeplitz[row : row + 256, : row + 256].copy() @ w[: row + 256]
    return result


def finite(responses: Array) -> Array:
    """The responses, unless they have grown out of range."""
    if not np.abs(responses).max(initial=0.0) < 1e150:
        raise ConvergenceError(
            "the equation linearised at ȳ blows up; choose a problem.linearize_at at which it is "
            "less unstable, or a shorter problem.t_end"
        )
    return responses
