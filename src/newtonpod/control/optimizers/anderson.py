"""Anderson's acceleration: recent steps tell the curvature that a quadratic model lacks."""

from collections import deque
from dataclasses import replace

import numpy as np

from newtonpod.arrays import Array
from newtonpod.control.optimizers.subproblem import SqpStep, Subproblem

DEPTH = 8


class Anderson:
    """For the steps of one subproblem. It keeps each, and the move that was made in its place."""

    def __init__(self) -> None:
        self._steps: deque[tuple[Array, Array]] = deque(maxlen=DEPTH)  # z, and H z
        self._aims: deque[tuple[Array, Array]] = deque(maxlen=DEPTH)  # the control, and x
        self._moved: Array | float = 0.0  # x at the present point, from that at the first

    def mixed(self, subproblem: Subproblem, step: SqpStep) -> SqpStep:
        """The move to where, by linear interpolation, the proposed step would be least."""
        self._steps.append((step.z.ravel(), subproblem.weighted(step.z).ravel()))
        self._aims.append((step.control, self._moved + step.states))
        if len(self._steps) > 1:
            plain, weighted = (np.diff(part, axis=0) for part in zip(*self._steps, strict=True))
            gram = weighted @ plain.T
            norms = np.sqrt(np.abs(gram.diagonal())) + 1e-300
            gram = gram / norms / norms[:, None] + 1e-10 * np.eye(len(gram))
            shares = np.linalg.solve(gram, weighted @ step.z.ravel() / norms) / norms
            control, states = (
                np.tensordot(shares, np.diff(part, axis=0), 1)
                for part in zip(*self._aims, strict=True)
            )
            step = replace(step, control=step.control - control, states=step.states - states)
            step.pin(step.control)
        self._moved = self._moved + step.states
        return step
