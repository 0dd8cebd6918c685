"""The linear-quadratic problem of one step, by Riccati's recursion.

Its unknowns are w_k = (u_k, x_{k+1}) for k = 0 … steps − 1, from x_0 = 0. The recursion works in
closed loop, so a plant's growth never enters it, and its cost is linear in the steps.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy.linalg.blas import dtbsv
from scipy.linalg.lapack import dposv

from newtonpod.arrays import Array, Indices
from newtonpod.errors import ConvergenceError

PROXIMITY = 1e-9  # shifts singular curvatures; it shortens steps, and leaves the optimum alone


@dataclass(frozen=True, eq=False)
class Dynamics:
    """x_{k+1} = A_k x_k + B_k u_k + c_k, with `transitions` A (steps, n, n) and `inputs` B."""

    transitions: Array
    inputs: Array

    @cached_property
    def growth(self) -> Array:
        """(steps,) the logarithm of the factor by which each step amplifies a perturbation."""
        steps, size, _ = self.inputs.shape
        noise = np.random.default_rng(0).normal(size=size) / np.sqrt(size)
        probe, factors = noise, np.empty(steps)
        for k, transition in enumerate(self.transitions):
            probe = transition @ (probe / np.sqrt(probe @ probe))
            factors[k] = np.sqrt(probe @ probe) or 1e-300
            probe = probe / factors[k] + 1e-3 * noise  # a mode may turn unstable after it has died
        return np.log(factors)

    @cached_property
    def amplification(self) -> float:
        return amplification(self.growth)


def amplification(growth: Array) -> float:
    """The largest factor over any run of steps, from the logarithms of theirs."""
    total = growth.cumsum()
    return float(np.exp(min((total - np.minimum.accumulate(np.minimum(total, 0))).max(), 700)))


@dataclass(frozen=True, eq=False)
class Curvature:
    """½ Σ_k (u_k·diag(effort) u_k + weights_k x_{k+1}·Q x_{k+1}) + ½ x_K·final x_K.

    `matrix` is Q (n, n), or None for the identity.
    """

    effort: Array
    weights: Array
    matrix: Array | None
    final: Array

    def times(self, w: Array) -> Array:
        """Its gradient at w (steps, controls + n)."""
        m, gradient = len(self.effort), w * self._diagonal
        if self.matrix is not None:
            gradient[:, m:] = gradient[:, m:] @ self.matrix
        if self._ends:
            gradient[-1, m:] += self.final.dot(w[-1, m:])
        return gradient

    def energy(self, w: Array) -> float:
        """Its value."""
        return abs(float(np.vdot(self.times(w), w))) / 2

    def blocks(self) -> Array:
        """(steps, controls + n, controls + n) its second derivative."""
        m, n = len(self.effort), len(self.final)
        blocks = np.zeros((len(self.weights), m + n, m + n))
        blocks[:, :m, :m] = np.diag(self.effort)
        matrix = np.eye(n) if self.matrix is None else self.matrix
        np.multiply(self.weights[:, None, None], matrix, out=blocks[:, m:, m:])
        blocks[-1, m:, m:] += self.final
        return blocks

    @cached_property
    def _ends(self) -> bool:
        return bool(self.final.any())

    @cached_property
    def _diagonal(self) -> Array:
        effort = np.tile(self.effort, (len(self.weights), 1))
        return np.hstack([effort, np.outer(self.weights, np.ones(len(self.final)))])


class Riccati:
    """Minimises a curvature + Σ_k gradient_k·w_k under the dynamics, for any gradient and c.

    Args:
        hold: the control changes only at every `hold`-th step.
        summed: the sum of each step's controls will be fixed, so its curvature is ours to choose.
        damping: Levenberg's further curvature in the controls, as a multiple of `direct`.

    Attributes:
        gains: (steps, controls, n) the optimal feedback u_k = K_k x_k + offset_k.
        direct: (controls,) the curvature that each control has through its own step alone.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        curvature: Curvature,
        hold: int = 1,
        summed: bool = False,
        damping: float = 0.0,
    ) -> None:
        self.dynamics, self.curvature, self.hold = dynamics, curvature, hold
        steps, n, m = dynamics.inputs.shape
        self.controls, self.damping = m, damping
        stage = np.zeros((steps, m + n, m + n))  # (u_k, x_k) ↦ w_k
        stage[:, :m, :m] = np.eye(m)
        stage[:, m:, :m], stage[:, m:, m:] = dynamics.inputs, dynamics.transitions
        to_go, self.gains = curvature.blocks(), np.zeros((steps, m, n))
        direct = (stage[:, :, :m] * (to_go @ stage[:, :, :m])).sum(axis=1).max(axis=0)
        self.direct = np.where(direct > 0, direct, direct.max() or 1.0)
        pivots = self._recurse(
            stage, to_go, summed, np.diag((damping + PROXIMITY**2) * self.direct)
        )
        self._to_go = np.ascontiguousarray(to_go[:, :, m:])
        self._roots = np.linalg.inv(np.linalg.cholesky(pivots)).mT
        self._offsets = np.zeros((steps, m, m))
        self._offsets[::hold] = -self._roots @ self._roots.mT
        self._lower, self._upper = self._bands()

    @property
    def units(self) -> Array:
        """(controls + n,) the changes of w's entries that cost about one."""
        m = self.controls
        states = np.einsum("kii->ki", self._to_go[:, m:]).mean(axis=0)
        controls = np.sqrt(np.vecdot(self._roots, self._roots).mean(axis=0))
        return np.append(controls, np.maximum(states, 1e-8 * states.max() or 1.0) ** -0.5)

    def backward(self, gradient: Array, defect: Array | None = None) -> Array:
        """(steps, controls + n) the slopes of the cost to go; they are linear in the arguments."""
        if defect is not None:
            gradient = gradient + (self._to_go @ defect[..., None])[..., 0]
        slopes = dtbsv(len(self._upper) - 1, self._upper, gradient.ravel(), diag=1)
        return slopes.reshape(gradient.shape)

    def forward(self, slopes: Array, defect: Array | None = None) -> Array:
        """(steps, controls + n) the minimiser w, for c = `defect` (steps, n)."""
        m, known = self.controls, np.empty_like(slopes)
        np.matmul(self._offsets, slopes[:, :m, None], out=known[:, :m, None])
        known[:, m:] = 0 if defect is None else defect
        w = dtbsv(len(self._lower) - 1, self._lower, known.ravel(), lower=1, diag=1, overwrite_x=1)
        return w.reshape(slopes.shape)

    def costates(self, slopes: Array, w: Array, defect: Array) -> Array:
        """(steps, n) the multipliers of the dynamics: the minimum's derivative in c."""
        m, driven = self.controls, w.copy()
        driven[:, m:] -= defect
        return slopes[:, m:] + (driven[:, None] @ self._to_go)[:, 0]

    def burden(self, defect: Array) -> float:
        """What each c_k (steps, n) would cost alone, from rest and with the best answer, in all."""
        to_go = self._to_go[:, self.controls :]
        return abs(float(np.vdot(defect, to_go @ defect[..., None]))) / 2

    def whitened(self, steps: Indices, normals: Array) -> Array:
        """(rows, intervals × controls) the functions w ↦ normals_i·w_{steps_i}, in new unknowns.

        These are the offsets of the feedback, scaled so that their curvature is the identity.
        """
        m, order = self.controls, np.argsort(-steps, kind="stable")
        last = len(self.gains) - 1
        begun = np.searchsorted(-steps[order], -np.arange(last + 1), side="right").tolist()
        slopes, rows = normals[order], np.zeros((len(self._roots), len(steps), m))
        for k in range(int(steps.max()), -1, -1):
            live = slopes[: begun[k]]
            live[:] = live @ self._carried[k]
            if k % self.hold == 0:
                rows[k // self.hold, : begun[k]] = live[:, :m]
                live[:, :m] = 0
        return (rows @ self._roots).swapaxes(0, 1)[np.argsort(order)].reshape(len(steps), -1)

    def _recurse(self, stage: Array, to_go: Array, summed: bool, floor: Array) -> Array:
        """Completes `to_go` and `gains`, and returns each interval's curvature in its control."""
        m, hold = self.controls, self.hold
        shift, pivots = 1 + PROXIMITY * np.eye(m), np.empty((len(stage) // hold, m, m))
        for k in range(len(stage) - 1, -1, -1):
            joint = stage[k].T.dot(to_go[k].dot(stage[k]))
            if k % hold:
                to_go[k - 1] += joint
                continue
            pivot = joint[:m, :m] * shift + floor
            if summed:
                pivot += pivot.trace() / m
            _, gain, failed = dposv(pivot, joint[:m, m:])
            if failed:
                raise _overflow()
            pivots[k // hold], self.gains[k] = pivot, gain
            if k:
                rest = joint[m:, m:] - joint[m:, :m].dot(gain)
                to_go[k - 1, m:, m:] += (rest + rest.T) / 2  # or round-off grows with the plant
        if not np.isfinite(pivots).all():
            raise _overflow()
        self.gains *= -1
        return pivots

    @cached_property
    def _carried(self) -> Array:
        """(steps, m + n, m + n): (offset_k, x_k) ↦ w_k."""
        (steps, m, n), inputs = self.gains.shape, self.dynamics.inputs
        carried = np.empty((steps, m + n, m + n))
        carried[:, :m, :m], carried[:, :m, m:] = np.eye(m), self.gains
        carried[:, m:, :m] = inputs
        carried[:, m:, m:] = self.dynamics.transitions + inputs @ self.gains
        return carried

    def _bands(self) -> tuple[Array, Array]:
        """The closed loop as a triangular system, and its transpose, in BLAS's band storage.

        Both are kept, as BLAS solves by columns twice as fast as by rows.
        """
        (steps, m, n), dynamics = self.gains.shape, self.dynamics
        s, width = m + n, m + 2 * n
        held = (np.arange(steps) % self.hold > 0)[:, None, None] * np.eye(m)
        # A stage's rows, in the columns of the stage before and of its own, after n of padding.
        rows = np.zeros((steps, s, n + 2 * s))
        rows[:, :m, n : n + m], rows[1:, :m, s : n + s] = -held, -self.gains[1:]
        rows[1:, m:, s : n + s] = -dynamics.transitions[1:]
        rows[:, m:, n + s : 2 * s] = -dynamics.inputs
        # A stage's columns, in its own rows and in those of the next.
        columns = np.zeros((steps, s, 2 * s + n))
        columns[:, :, :s] = rows[:, :, n + s :].mT
        columns[:-1, :, s : 2 * s] = rows[1:, :, n : n + s].mT
        return _skewed(columns, width), _skewed(rows[:, :, 1:], width)


def _skewed(panels: Array, width: int) -> Array:
    """(width, steps × s), whose column (k, i) is panels[k, i, i : i + width]."""
    outer, line, entry = panels.strides
    band = as_strided(panels, (*panels.shape[:2], width), (outer, line + entry, entry))
    return band.reshape(-1, width).T


def _overflow() -> ConvergenceError:
    return ConvergenceError(
        "the cost to go is out of range: the controls cannot reach a mode that grows. Move or "
        "add a control, or shorten the horizon"
    )
