"""Quadratic costs of a model's states, expanded about the target so that nothing cancels."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from newtonpod.arrays import Array, Matrix

BLOCK = 50_000  # values at a time, so that no temporary array is as large as a trajectory


@dataclass(frozen=True, eq=False)
class Cost:
    """Σ_k (½ weights_k e_k·Q e_k + slope_k·e_k) + constant, with e = states − centre.

    Attributes:
        matrix: Q, or None for the identity.
        weights: (steps + 1,).
        centre, slope: (steps + 1, size).
        terminal: a further cost of the last state, with one row in each array.
        cache: for what depends on the model, on Q and on the weights only.
    """

    matrix: Matrix | None
    weights: Array
    centre: Array
    slope: Array
    constant: float
    terminal: "Cost | None" = None
    cache: dict[str, Any] = field(default_factory=dict)

    def evaluate(self, states: Array) -> tuple[float, float, Array]:
        """The value, the sum of its terms' magnitudes, and the gradient (steps + 1, size)."""
        gradient, square, linear = np.empty(states.shape), 0.0, 0.0
        length = max(BLOCK // states.shape[1], 1)
        for first in range(0, len(states), length):
            rows = slice(first, first + length)
            error, slope = states[rows] - self.centre[rows], self.slope[rows]
            weighted = self.weights[rows, None] * self._times_q(error)
            square += float(np.vdot(error, weighted)) / 2
            linear += float(np.vdot(error, slope))
            np.add(weighted, slope, out=gradient[rows])
        value, scale = square + linear + self.constant, square + abs(linear) + abs(self.constant)
        if self.terminal is not None:
            more, magnitude, pull = self.terminal.evaluate(states[-1:])
            value, scale = value + more, scale + magnitude
            gradient[-1:] += pull
        return value, scale, gradient

    @cached_property
    def slope_at_centre(self) -> Array:
        """(steps + 1, size) with the terminal cost's."""
        return self.evaluate(self.centre)[2]

    @cached_property
    def target_energy(self) -> float:
        """The quadratic terms at zero states, which set the level of round-off."""
        energy = float(self.weights @ np.vecdot(self.centre, self._times_q(self.centre)) / 2)
        return energy + (self.terminal.target_energy if self.terminal else 0.0)

    @cached_property
    def reach(self) -> Array:
        """(size,) the centre's largest magnitudes."""
        return np.abs(self.centre).max(axis=0)

    @cached_property
    def unit_energy(self) -> float:
        """The most that they give for an error of 1 in one unknown."""
        largest = 1.0 if self.matrix is None else self.matrix.diagonal().max()
        energy = float(largest * self.weights.sum() / 2)
        return energy + (self.terminal.unit_energy if self.terminal else 0.0)

    def curvatures(self, modes: Array | None) -> tuple[Array | None, Array]:
        """Q, and the terminal cost's matrix, on the span of `modes` (n, size) or on all states."""
        basis = np.eye(self.centre.shape[1]) if modes is None else modes
        final = np.zeros((len(basis),) * 2)
        if self.terminal is not None:
            final = self.terminal.weights[0] * self.terminal._times_q(basis) @ basis.T
        return self.matrix if modes is None else self._times_q(modes) @ modes.T, final

    def _times_q(self, rows: Array) -> Array:
        return rows if self.matrix is None else (self.matrix @ rows.T).T
