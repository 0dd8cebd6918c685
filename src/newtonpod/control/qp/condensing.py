"""Partial condensing: linear dynamics, with the states eliminated within blocks of time steps.

A block's unknowns z_b are its start (the state and the control before it) and its own controls.
The last block is filled up with idle steps.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.blas import dtbsv

from newtonpod.arrays import Array, Indices
from newtonpod.control.qp.riccati import Riccati

WIDTH = 48  # control values in a block; more cost flops, and fewer cost calls
GROWTH = 30.0  # the most within a block; condensing squares it


@dataclass(frozen=True)
class Hessian:
    """Second derivatives by time step, in u_k and in the states x_k before and x_{k+1} after it.

    Attributes:
        states: (steps, n, n) in x_{k+1}.
        controls: (steps, controls, controls).
        changes: (steps, controls) the weights of ½ (u_k − u_{k−1})².
        after, before: (steps, controls, n) the mixed ones.
    """

    states: Array
    controls: Array
    changes: Array | None = None
    after: Array | None = None
    before: Array | None = None

    def __add__(self, other: "Hessian") -> "Hessian":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Hessian(*(b if a is None else a if b is None else a + b for a, b in pairs))


@dataclass(frozen=True)
class Normals:
    """The gradients of functions that each read u_k, u_{k−1} and x_{k+1} of one time step k."""

    steps: Indices
    control: Array | None = None
    previous: Array | None = None
    state: Array | None = None


class Dynamics:
    """x_{k+1} = A_k x_k + B_k u_k + c_k from x_0 = 0, with u constant for `hold` steps.

    Args:
        transitions, inputs: A (steps, n, n) and B (steps, n, controls).

    Attributes:
        count, length: of the blocks, and of each in time steps.
        start, width: how many of a block's unknowns are its start, and how many it has in all.
        links: (count, start, width) the maps from z_b to the start of the next block.
    """

    def __init__(self, transitions: Array, inputs: Array, hold: int = 1) -> None:
        self.transitions, self._inputs, self.hold = transitions, inputs, hold
        self.steps, self.size, self.controls = inputs.shape
        self.start = self.size + self.controls
        longest = max(max(WIDTH, self.size // 2) // self.controls, 1)
        while (tame := self._condense(longest)) < self.length // hold:
            longest = tame
        last = np.broadcast_to(self._picks[-1], (self.count, *self._picks.shape[1:]))
        self.links = np.concatenate([self._maps[:, -1], last], axis=1)
        self._later = self._maps[:, 1:].reshape(self.count, -1, self.width)

    def blocked(self, values: Array) -> Array:
        """(steps, ...) → (count, length, ...), with zeros for the idle steps."""
        if idle := self.count * self.length - self.steps:
            values = np.concatenate([values, np.zeros((idle, *values.shape[1:]))])
        return values.reshape(self.count, self.length, *values.shape[1:])

    def control(self, z: Array) -> Array:
        """(steps, controls) from (count, width)."""
        values = z[:, self.start :].reshape(-1, self.controls)
        return (values if self.hold == 1 else values.repeat(self.hold, axis=0))[: self.steps]

    def states(self, z: Array) -> Array:
        """(steps, n) the x_{k+1}, less the `free_response`."""
        return (self._later @ z[..., None]).reshape(-1, self.size)[: self.steps]

    def gradient(self, control: Array, states: Array | None) -> Array:
        """(count, width) the transposes of `control` and `states`, applied to these."""
        if states is None:
            gradient = np.zeros((self.count, self.width))
        else:
            gradient = (self.blocked(states).reshape(self.count, 1, -1) @ self._later)[:, 0]
        own = self.blocked(control)
        if self.hold > 1:
            own = own.reshape(self.count, -1, self.hold, self.controls).sum(axis=2)
        gradient[:, self.start :] += own.reshape(self.count, -1)
        return gradient

    def rows(self, normals: Normals) -> Array:
        """(rows, width) the functions' gradients in the unknowns of their own blocks."""
        blocks, places = np.divmod(normals.steps, self.length)
        rows = np.zeros((len(blocks), self.width))
        if normals.state is not None:
            chunk = max(2**20 // (self.size * self.width), 1)  # so that the copies stay small
            for part in (slice(i, i + chunk) for i in range(0, len(rows), chunk)):
                maps = self._maps[blocks[part], places[part] + 1]
                rows[part] = (normals.state[part, None] @ maps)[:, 0]
        every = np.arange(len(rows))[:, None]
        if normals.control is not None:
            rows[every, self._columns[places + 1]] += normals.control
        if normals.previous is not None:
            rows[every, self._columns[places]] += normals.previous
        return rows

    def hessian(self, hessian: Hessian) -> Array:
        """(count, width, width)."""
        picks = self._picks[1:]
        flat = (self.count, -1, self.width)
        weighted = self.blocked(hessian.states) @ self._maps[:, 1:]
        total = self._later.mT @ weighted.reshape(flat)
        pulled = self.blocked(hessian.controls / 2) @ picks
        if hessian.after is not None:
            pulled += self.blocked(hessian.after) @ self._maps[:, 1:]
        if hessian.before is not None:
            pulled += self.blocked(hessian.before) @ self._maps[:, :-1]
        half = picks.reshape(-1, self.width).T @ pulled.reshape(flat)
        if hessian.changes is not None:
            changes = (picks - self._picks[:-1]).reshape(-1, self.width)
            total += changes.T * self.blocked(hessian.changes).reshape(self.count, 1, -1) @ changes
        half += total / 2
        return half + half.mT

    def curved(
        self, hessian: Hessian, control: Array | None, states: Array, across: bool = False
    ) -> tuple[Array, Array]:
        """The Hessian's terms that hold a state, times changes of the control and of the x_{k+1}.

        A block's first state is one of its unknowns, so it is left out unless `across` is true.
        """
        slopes = np.zeros((self.steps, self.controls))
        loads = (hessian.states @ states[..., None])[..., 0]
        inner = np.flatnonzero(np.arange(self.steps) % (self.steps if across else self.length))
        every = slice(None)
        for mixed, own, read in ((hessian.after, every, every), (hessian.before, inner, inner - 1)):
            if mixed is not None:
                slopes[own] += (mixed[own] @ states[read, :, None])[..., 0]
                if control is not None:
                    loads[read] += (control[own, None] @ mixed[own])[:, 0]
        return slopes, loads

    def free_response(self, defects: Array) -> Array:
        """(steps, n) the answer to the c_k (steps, n), from rest at the start of each block."""
        x = dtbsv(len(self._band) - 1, self._band, defects.ravel(), lower=1, diag=1)
        return x.reshape(defects.shape)

    def offsets(self, free: Array | None) -> Array:
        """(count, start) what a free response adds to the start of each next block."""
        offsets = np.zeros((self.count, self.start))
        if free is not None:
            offsets[:-1, : self.size] = free[self.length - 1 : -1 : self.length]
        return offsets

    def costates(self, loads: Array, link_multipliers: Array) -> Array:
        """(steps, n) a minimum's derivative in the c_k, from that in the x_{k+1} (overwritten)."""
        loads[self.length - 1 : -1 : self.length] += link_multipliers[:-1, : self.size]
        q = dtbsv(len(self._band) - 1, self._band, loads.ravel(), lower=1, trans=1, diag=1)
        return q.reshape(loads.shape)

    @cached_property
    def responses(self) -> Array:
        """(n, controls) the largest answer, within a block, to a unit of each control."""
        own = self._maps[..., self.start :]
        held = own.reshape(*own.shape[:3], -1, self.controls).sum(axis=3)
        return np.abs(held).max(axis=(0, 1))

    def gains(self, free: Array) -> Array:
        """(steps, controls, n) a feedback u_k = K_k x_k that keeps the states small.

        It uses the control values that are `free` (steps, controls), each weighed like its effect.
        """
        links = np.concatenate([self.transitions, self._inputs * free[:, None]], axis=2)
        effects = (self._inputs**2).sum(axis=1).max(axis=0)
        efforts = np.append(np.zeros(self.size), np.where(effects > 0, effects, 1.0))
        return np.array(Riccati.of_convex(links.mT @ links + np.diag(efforts), links).gains)

    @cached_property
    def growth(self) -> Array:
        """(steps,) the logarithm of what a step amplifies, by its block's spectral radius."""
        blocks = np.arange(self.count)
        lengths = np.minimum(self.steps - self.length * blocks, self.length)
        radii = np.abs(np.linalg.eigvals(self._maps[blocks, lengths, :, : self.size])).max(axis=1)
        return np.repeat(np.log(radii + 1e-300) / lengths, lengths)

    @cached_property
    def amplification(self) -> float:
        return amplification(self.growth)

    def _condense(self, longest: int) -> int:
        """For at most `longest` intervals in a block. Returns how many stay tame.

        Growth is told by the trace, which does not depend on the units of the states.
        """
        n = self.size
        m = self.controls
        intervals = self.steps // self.hold
        self.count = -(-intervals // longest)
        own = -(-intervals // self.count)
        self.length, self.width = own * self.hold, self.start + own * m
        firsts = np.append(n, self.start + np.arange(self.length) // self.hold * m)
        self._columns = firsts[:, None] + np.arange(m)  # of the control before each time level
        self._picks = np.eye(self.width)[self._columns]
        self._maps = maps = np.zeros((self.count, self.length + 1, n, self.width))
        maps[:, 0, :, :n] = np.eye(n)
        transitions, inputs = self.blocked(self.transitions), self.blocked(self._inputs)
        for j, first in enumerate(firsts[1:].tolist()):
            np.matmul(transitions[:, j], maps[:, j], out=maps[:, j + 1])
            maps[:, j + 1, :, first : first + m] += inputs[:, j]
        traces = np.abs(np.einsum("bjii->bj", maps[:, 1:, :, :n])).max(axis=0)
        wild = np.flatnonzero(~(traces <= n + GROWTH))
        return max(int(wild[0]) // self.hold, 1) if len(wild) else own

    @cached_property
    def _band(self) -> Array:
        """The recurrence within blocks as a triangular system, in BLAS's band storage."""
        n = self.size
        band = np.zeros((self.steps, 2 * n * n))
        skewed = band[:-1, n:].reshape(self.steps - 1, n, 2 * n - 1)[:, :, :n]
        np.negative(self.transitions[1:].mT, out=skewed)
        band[self.length - 1 :: self.length] = 0
        return band.reshape(-1, 2 * n).T


def amplification(growth: Array) -> float:
    """The largest factor over any run of steps, from the logarithms of theirs."""
    total = growth.cumsum()
    return float(np.exp(min((total - np.minimum.accumulate(np.minimum(total, 0))).max(), 700)))
