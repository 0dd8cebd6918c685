"""The linearisation at ȳ in a reduced model's coordinates, where it is diagonal."""

import numpy as np

from newtonpod.arrays import Array
from newtonpod.linalg.bidiagonal import Frozen
from newtonpod.stepping.equation import Equation
from newtonpod.stepping.linearized import Linearized, finite


class DiagonalLinearized(Linearized):
    """The same responses without a loop over time; `rates` (size,) is the diagonal of A′(ȳ)."""

    def __init__(self, equation: Equation, y_bar: Array, rates: Array) -> None:
        super().__init__(equation, y_bar)
        self.diagonals = equation.scheme.sides(1, rates)
        self._inverses: dict[int, Frozen] = {}

    def inverse(self, steps: int) -> Frozen:
        """The inverse of the linearised scheme over that many steps."""
        if steps not in self._inverses:
            self._inverses[steps] = Frozen(*self.diagonals, steps)
        return self._inverses[steps]

    def forced(self, loads: Array, start: Array | None = None) -> Array:
        d = np.zeros((len(loads) + 1, len(self.y_bar)))
        d[1:] = self.problem.dt * loads
        if start is not None:
            d[0] = start
            d[1] += self.diagonals[1] * start
        d[1:] = self.inverse(len(loads)).solve(d[1:])
        return finite(d)

    def impulse(self, loads: Array, steps: int | None = None) -> Array:
        implicit, explicit = self.diagonals
        factors = np.tile(explicit / implicit, (steps or self.problem.steps, 1))
        factors[0] = 1 / implicit
        with np.errstate(over="ignore"):
            return finite(loads[:, None] * factors.cumprod(axis=0))
