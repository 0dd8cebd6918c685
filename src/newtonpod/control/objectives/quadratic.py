"""J's quadratic part in a model's states, expanded about the target so that nothing cancels."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from newtonpod.arrays import Array, Indices, Matrix

BLOCK = 50_000  # values at a time, so that no temporary array is as large as a trajectory


@dataclass(frozen=True, eq=False)
class Weights:
    """The form ½ Σ_k levels_k e_k·Q e_k + ½ terminal e_K·Q_T e_K. Windows of one length share it.

    Attributes:
        levels: (steps + 1,).
        matrix, final: Q and Q_T, or None for the identity.
    """

    size: int
    levels: Array
    matrix: Matrix | None
    terminal: float = 0.0
    final: Matrix | None = None

    def times(self, errors: Array) -> Array:
        """Its gradient at the time levels 1 … K (steps, size)."""
        gradient = self._later_levels * _times(self.matrix, errors)
        if self.terminal:
            gradient[-1:] += self.terminal * _times(self.final, errors[-1:])
        return gradient

    def matrices(self, modes: Array | None) -> tuple[Array, Array]:
        """Q and terminal × Q_T, on the span of `modes` (n, size) or on all states."""
        basis = np.eye(self.size) if modes is None else modes
        running = _times(self.matrix, basis) @ basis.T
        if not self.terminal:
            return running, np.zeros(running.shape)
        return running, self.terminal * _times(self.final, basis) @ basis.T

    def blocks(self, modes: Array | None) -> Array:
        """(steps, n, n) its second derivatives in y_1 … y_K."""
        running, final = self.matrices(modes)
        blocks = self.levels[1:, None, None] * running
        blocks[-1] += final
        return blocks

    @cached_property
    def _later_levels(self) -> Array:
        """(steps, size). A product with one column takes NumPy three times as long."""
        return self.levels[1:, None].repeat(self.size, axis=1)

    @cached_property
    def unit_energy(self) -> float:
        """The most that it gives for an error of 1 in one unknown."""
        running, final = (
            1.0 if q is None else q.diagonal().max() for q in (self.matrix, self.final)
        )
        return float(running * self.levels.sum() + final * self.terminal) / 2


@dataclass(frozen=True, eq=False)
class Quadratic:
    """The form of `weights` + Σ_k slope_k·e_k + constant, with e = states − centre.

    Attributes:
        centre, slope: (steps + 1, size).
        end: (size,) the centre of the terminal weight.
    """

    weights: Weights
    centre: Array
    slope: Array
    constant: float
    end: Array

    def evaluate(self, states: Array) -> tuple[float, float, Array]:
        """The value, the sum of its terms' magnitudes, and the gradient (steps + 1, size)."""
        weights = self.weights
        gradient = np.empty(states.shape)
        square = 0.0
        linear = 0.0
        length = max(BLOCK // states.shape[1], 1)
        for first in range(0, len(states), length):
            rows = slice(first, first + length)
            error = states[rows] - self.centre[rows]
            slope = self.slope[rows]
            weighted = weights.levels[rows, None] * _times(weights.matrix, error)
            square += float(np.vdot(error, weighted)) / 2
            linear += float(np.vdot(error, slope))
            np.add(weighted, slope, out=gradient[rows])
        if weights.terminal:
            error = states[-1:] - self.end
            weighted = weights.terminal * _times(weights.final, error)
            square += float(np.vdot(error, weighted)) / 2
            gradient[-1:] += weighted
        return square + linear + self.constant, square + abs(linear) + abs(self.constant), gradient

    def gradient_at(self, states: Array, levels: Indices) -> Array:
        """(n, size) the gradient's rows at some rising time levels (n,)."""
        weights = self.weights
        error = states[levels] - self.centre[levels]
        rows = weights.levels[levels, None] * _times(weights.matrix, error) + self.slope[levels]
        if weights.terminal and levels[-1] == len(states) - 1:
            rows[-1:] += weights.terminal * _times(weights.final, states[-1:] - self.end)
        return rows

    def at_centre(self, initial: Array) -> float:
        """The value if all states after the initial one (size,) are their centres."""
        error = initial - self.centre[0]
        weighted = self.weights.levels[0] * _times(self.weights.matrix, error)
        return self._at_centre[0] + float(error @ (weighted / 2 + self.slope[0]))

    @property
    def slope_at_centre(self) -> Array:
        """(steps + 1, size) with the terminal weight's."""
        return self._at_centre[2]

    @cached_property
    def _at_centre(self) -> tuple[float, float, Array]:
        return self.evaluate(self.centre)

    @cached_property
    def target_energy(self) -> float:
        """The quadratic terms at zero states, which set the level of round-off."""
        weights = self.weights
        end = self.end[None]
        running = weights.levels @ np.vecdot(self.centre, _times(weights.matrix, self.centre))
        return float(running + weights.terminal * np.vdot(end, _times(weights.final, end))) / 2

    @cached_property
    def reach(self) -> Array:
        """(size,) the centres' largest magnitudes."""
        return np.maximum(np.abs(self.centre).max(axis=0), np.abs(self.end))


def _times(matrix: Matrix | None, rows: Array) -> Array:
    return rows if matrix is None else (matrix @ rows.T).T
