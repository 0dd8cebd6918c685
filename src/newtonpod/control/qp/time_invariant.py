"""A quadratic in the control, under a stable linear model that does not change in time.

The states are eliminated within blocks of steps, which all share their matrices, and Riccati's
recursion joins the blocks.
"""

from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs, dtrtri

from newtonpod.arrays import Array, Indices
from newtonpod.control.qp.least_distance import LARGEST
from newtonpod.control.qp.riccati import SHIFTS
from newtonpod.errors import ConvergenceError

BLOCK = 80  # control values, at most, if there are several blocks
STRIDE, COARSEST = 6, 20  # of the steps of a coarser problem, and the fewest that it may have


class _Block(NamedTuple):
    """The cost to go in (a block's controls, the state before it), minimised in those `free`."""

    matrix: Array
    free: Indices
    factor: Array
    gain: Array


class Whitened(NamedTuple):
    """The maps from v, in which the quadratic is ½ |v|², to the δ_k and to the x_{k+1}.

    Attributes:
        control, states: (steps, controls, values) and (steps, n, values).
    """

    control: Array
    states: Array


class Condensed:
    """min gradient·δ + ½ Σ_k (effort δ_k² + x_{k+1}·running x_{k+1}) + ½ x_K·final x_K.

    The states follow x_{k+1} = x_k @ transition + δ_k @ inputs.

    Attributes:
        small: whether all steps are one block.
    """

    def __init__(
        self,
        transition: Array,
        inputs: Array,
        running: Array,
        final: Array,
        effort: Array,
        steps: int,
    ) -> None:
        m, n = inputs.shape
        self._parts = transition, inputs, running, final, effort, steps
        self.small = steps * m <= LARGEST
        self._count = 1 if self.small else -(-steps // max(BLOCK // m, 1))
        length = -(-steps // self._count)
        self._width = width = length * m
        places = np.arange(self._count)[:, None] * (width + n) + np.arange(width)
        self._places = places.ravel()[-steps * m :]  # idle values fill up the first block
        powers = _powers(transition, length)
        impulses = (inputs @ powers).swapaxes(0, 1)
        # The states' derivatives in a block's controls, and in the state before it.
        self._states = states = np.zeros((width + n, length, n))
        for j in range(length):
            states[j * m : (j + 1) * m, j:] = impulses[:, : length - j]
        states[width:] = powers[1:].swapaxes(0, 1)
        flat = states.reshape(width + n, -1)
        self._own = flat @ (states @ running).reshape(flat.shape).T
        diagonal = np.einsum("ii->i", self._own)[:width]
        diagonal += np.tile(effort, length) + SHIFTS[1] * diagonal
        self._carry = states[:, -1].copy()
        self._last = self._joined(final)
        self._unbounded = self._face = (b"", list[_Block]())

    @cached_property
    def coarser(self) -> "Condensed | None":
        """For controls that are held for STRIDE steps, with the states at their ends."""
        transition, inputs, running, final, effort, steps = self._parts
        if steps // STRIDE < COARSEST:
            return None
        powers = _powers(transition, STRIDE)
        held = inputs @ powers[:-1].sum(axis=0)
        weights = STRIDE * running, final, STRIDE * effort
        return Condensed(powers[-1], held, *weights, steps // STRIDE)

    @cached_property
    def whitened(self) -> Whitened:
        """Of a small problem."""
        width = self._width
        steps = self._states.shape[1]
        (block,) = self._blocks(np.zeros(width, dtype=bool))
        control = np.triu(dtrtri(block.factor)[0])
        states = self._states[:width].reshape(width, -1).T @ control
        return Whitened(control.reshape(steps, -1, width), states.reshape(steps, -1, width))

    def unconstrained(self, gradient: Array) -> Array:
        """(steps, controls) δ."""
        flat = gradient.ravel()
        if self.small:
            root = self.whitened.control.reshape(len(flat), -1)
            return root.dot(-flat.dot(root)).reshape(gradient.shape)
        nowhere = np.zeros(len(flat), dtype=bool)
        return self.minimum(flat, nowhere, np.zeros(len(flat)))[0].reshape(gradient.shape)

    def minimum(self, gradient: Array, fixed: Array, given: Array) -> tuple[Array, Array]:
        """δ and the gradient there, where δ = `given` in the places `fixed`; all are flat."""
        blocks = self._blocks(fixed)
        width = self._width
        z, linear = np.zeros((2, self._count, len(self._own)))
        z.put(self._places, given)
        linear.put(self._places, gradient)
        for b in range(self._count - 1, -1, -1):
            block = blocks[b]
            slope = block.matrix.dot(z[b]) + linear[b]
            unbalanced = slope[block.free]
            if len(unbalanced):
                z[b, block.free] = -dpotrs(block.factor, unbalanced)[0]
            if b:
                linear[b - 1] += self._carry.dot(slope[width:] + unbalanced.dot(block.gain))
        for b, block in enumerate(blocks):
            if b:
                z[b, width:] = state = z[b - 1].dot(self._carry)
                z[b, block.free] += block.gain.dot(state)
            linear[b] += block.matrix.dot(z[b])
        return z.take(self._places), linear.take(self._places)

    def _blocks(self, fixed: Array) -> list[_Block]:
        """The factors without bounds are kept, and the last ones with them."""
        key = fixed.tobytes()
        for known, blocks in (self._face, self._unbounded):
            if key == known:
                return blocks
        free = np.zeros((self._count, len(self._own)), dtype=bool)
        free.ravel()[self._places] = ~fixed
        blocks = []
        matrix = self._last
        width = self._width
        for b in range(self._count - 1, -1, -1):
            index = free[b].nonzero()[0]
            rows = matrix.take(index, 0)
            gain = np.zeros((0, len(matrix) - width))
            factor, failed = dpotrf(rows.take(index, 1).T, clean=0, overwrite_a=1)
            if failed:
                raise ConvergenceError("the curvature in the control is singular")
            if b and len(index):
                gain = -dpotrs(factor, rows[:, width:])[0]
            blocks.append(_Block(matrix, index, factor, gain))
            if b:
                matrix = self._joined(matrix[width:, width:] + rows[:, width:].T.dot(gain))
        blocks.reverse()
        if 1 in key:
            self._face = key, blocks
        else:
            self._unbounded = key, blocks
        return blocks

    def _joined(self, to_go: Array) -> Array:
        return self._own + self._carry.dot(to_go).dot(self._carry.T)


def _powers(matrix: Array, last: int) -> Array:
    """(last + 1, n, n) from the identity on."""
    return np.array(list(accumulate([matrix] * last, np.dot, initial=np.eye(len(matrix)))))
