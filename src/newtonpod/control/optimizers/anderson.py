"""Anderson's acceleration: recent steps tell the curvature that the guide lacks."""

from collections import deque

import numpy as np

from newtonpod.arrays import Array
from newtonpod.control.steps.riccati import Curvature

DEPTH = 8


class Anderson:
    """Remembers pairs of a proposed step and the move that was made from there.

    Both have the shape (steps, columns). `curvature` measures the leading columns.
    """

    def __init__(self, curvature: Curvature) -> None:
        self._curvature = curvature
        self._pairs: deque[tuple[Array, Array]] = deque(maxlen=DEPTH)

    def remember(self, step: Array, move: Array) -> None:
        self._pairs.append((step, move))

    def mixed(self, step: Array) -> Array:
        """The move to where, by linear interpolation, the proposed step would be least."""
        if not self._pairs:
            return step
        width = len(self._curvature.effort) + len(self._curvature.final)
        steps, moves = zip(*self._pairs, strict=True)
        changes = np.diff([*steps, step], axis=0)
        leading = changes[..., :width].reshape(len(changes), -1)
        weighted = np.array([self._curvature.times(c[:, :width]).ravel() for c in changes])
        gram = weighted @ leading.T
        norms = np.sqrt(np.abs(gram.diagonal())) + 1e-300
        gram = gram / norms / norms[:, None] + 1e-10 * np.eye(len(gram))
        shares = np.linalg.solve(gram, weighted @ step[:, :width].ravel() / norms) / norms
        move = step - np.tensordot(shares, changes + moves, 1)
        # Against the step lies a saddle or a maximum, which interpolation would find as well.
        if np.vdot(self._curvature.times(step[:, :width]), move[:, :width]) > 0:
            return move
        self._pairs.clear()
        return step
