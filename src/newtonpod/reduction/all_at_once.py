"""Newton's method on all time steps of a symmetric reduced model at once, in batched BLAS calls."""

from collections.abc import Iterator

import numpy as np

from newtonpod.arrays import Array
from newtonpod.errors import ConvergenceError
from newtonpod.fem.factorization import Singular
from newtonpod.model.equation import Horizon
from newtonpod.model.interface import Model
from newtonpod.model.newton import TOLERANCE
from newtonpod.model.solution import Solution
from newtonpod.reduction.bidiagonal import Blocks, Frozen

NEWTON_ITERATIONS = 15
CURVATURE = 10  # a Newton step of relative size s is taken to leave an error of CURVATURE × s²
PATIENCE = 25
SENSITIVITY_STEPS = 16


class BatchedSolution(Solution):
    """The scheme linearised at `states`. Linear systems are solved by iterative refinement.

    The approximate inverse comes from an earlier linearisation and is renewed when it is slow.
    """

    def __init__(
        self, rom: Model, control: Array, states: Array, first: int, inverse: Frozen | Blocks
    ) -> None:
        self.rom, self.control, self.states, self.inverse = rom, control, states, inverse
        self.error, self._fresh = 0.0, False
        dt, theta = rom.problem.dt, rom.problem.theta
        self._after, self._before = dt * theta, dt * (1 - theta)
        self._later = rom.force(states[1:], first)
        self._earlier = None if theta == 1 else rom.force(states[:-1], first)
        self._inputs = self._after * rom.inputs(self._later)
        if self._earlier is not None:
            self._inputs = self._inputs + self._before * rom.inputs(self._earlier)

    def newton_step(self, horizon: Horizon, tolerance: float) -> float:
        """Corrects `states` once, sets `error`, and returns the size of the correction."""
        rom, states, control = self.rom, self.states, self.control
        defect = states[1:] @ rom.implicit + self._after * self._later.load(control)
        defect -= rom.problem.dt * (horizon.source + control @ rom.loads)
        if self._earlier is None:
            defect -= states[:-1]
        else:
            defect -= states[:-1] @ rom.explicit - self._before * self._earlier.load(control)
        scale = _largest(states) or _largest(defect) or 1.0
        step, error = self._solve(defect, tolerance=tolerance / 2, scale=scale)
        states[1:] -= step
        size = _largest(step)
        self.error = error + CURVATURE * size * size / scale
        return size

    def adjoint(
        self, loads: Array, guess: Array | None = None, accuracy: float = 0.0
    ) -> tuple[Array, Array]:
        try:
            adjoint, _ = self._solve(loads[1:], guess, transposed=True, accuracy=accuracy)
        except Singular:
            raise ConvergenceError(
                "the adjoint equation of the reduced model is singular"
            ) from None
        return (self._inputs @ adjoint[..., None])[..., 0], adjoint

    def predict(self, change: Array) -> Array:
        response = np.zeros_like(self.states)
        response[1:] = self.inverse.solve((change[:, None] @ self._inputs)[:, 0])
        return response

    def sensitivities(self) -> Iterator[tuple[int, Array]]:
        blocks, (steps, controls) = self._renew(), self.control.shape
        carry = blocks.inverses if blocks.explicit is None else blocks.explicit @ blocks.inverses
        fresh, last = self._inputs @ blocks.inverses, np.zeros((0, self.rom.size))
        for first in range(0, steps, SENSITIVITY_STEPS):
            stop = min(first + SENSITIVITY_STEPS, steps)
            block = np.zeros((stop * controls, stop - first, self.rom.size))
            for k in range(first, stop):
                rows = block[: (k + 1) * controls, k - first]
                np.matmul(last, carry[k], out=rows[:-controls])
                rows[-controls:], last = fresh[k], rows
            yield first + 1, block

    def _apply(self, x: Array, transposed: bool) -> Array:
        """The scheme's Jacobian, or its transpose, times x (steps, size)."""
        result = x @ self.rom.implicit + self._after * self._later.apply(x, self.control)
        source, target = (slice(1, None), slice(-1)) if transposed else (slice(-1), slice(1, None))
        if self._earlier is None:
            result[target] -= x[source]
            return result
        aligned = x if transposed else np.roll(x, 1, axis=0)
        carried = aligned @ self.rom.explicit
        carried -= self._before * self._earlier.apply(aligned, self.control)
        result[target] -= carried[1:]
        return result

    def _renew(self) -> Blocks:
        if not self._fresh:
            implicit = self._after * self._later.matrices(self.control)
            implicit += self.rom.implicit
            explicit = None
            if self._earlier is not None:
                explicit = self.rom.explicit - self._before * self._earlier.matrices(self.control)
            self.inverse, self._fresh = Blocks(implicit, explicit, self.inverse), True
        assert isinstance(self.inverse, Blocks)
        return self.inverse

    def _solve(
        self,
        loads: Array,
        guess: Array | None = None,
        transposed: bool = False,
        tolerance: float = 0.0,
        accuracy: float = 0.0,
        scale: float = 0.0,
    ) -> tuple[Array, float]:
        """The solution and its error. Given the states' `scale`, as good as a Newton step needs."""
        cheap = self.rom.cheap_jacobians
        x, last = guess, 0.0
        for iteration in range(60):
            defect = loads if x is None else loads - self._apply(x, transposed)
            step = self.inverse.solve(defect, transposed)
            x, size = step if x is None else x + step, _largest(step)
            if iteration == 0:
                needed = max(accuracy, 0.1 * min(size / scale, 0.1) if scale else 0) * size
                tolerance = max(tolerance, needed, TOLERANCE * _largest(x))
            rate = min(size / last, 1.0) if last else 1.0
            if self._fresh and not last:
                rate = min(len(x) * self._renew().defect, 1.0)
            if rate * size <= tolerance:
                return x, rate * size
            # Where renewing is dear, wait: errors travel forward in time before they fall.
            slow = not rate < 0.05 if cheap else iteration >= PATIENCE or not size < 2 * last
            if last and slow:
                if self._fresh and size <= 1e-8 * _largest(x):  # round-off
                    return x, size
                if self._fresh and rate >= 1:
                    break
                if not self._fresh:
                    self._renew()
                    x, size = (x if rate < 1 else guess), 0.0
            last = size
        raise Singular


def solve_all_at_once(
    rom: Model,
    control: Array,
    horizon: Horizon,
    guess: Array,
    tolerance: float,
    inverse: Frozen | Blocks,
) -> BatchedSolution | None:
    """The solution near `guess` (steps + 1, size), which is overwritten, or None on divergence."""
    guess[0], last = horizon.initial, np.inf
    for _ in range(NEWTON_ITERATIONS):
        solution = BatchedSolution(rom, control, guess, horizon.first, inverse)
        try:
            size = solution.newton_step(horizon, tolerance)
        except Singular:
            return None
        if solution.error <= max(tolerance, 10 * TOLERANCE * _largest(guess)) < np.inf:
            return solution
        if not size < last:
            return None
        inverse, last = solution.inverse, size
    return None


def _largest(values: Array) -> float:
    return float(np.abs(values).max())
