"""The set of admissible controls, and quadratic programs over it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg.lapack import dposv

from newtonpod.arrays import Array
from newtonpod.errors import ConvergenceError
from newtonpod.problem.checks import control_bounds

GUESSES = 12


@dataclass(frozen=True)
class Feasible:
    """Bounds (intervals, controls), and whether each interval's controls must sum to one."""

    low: Array
    high: Array
    simplex: bool = False

    @classmethod
    def of(cls, bounds: Any, shape: tuple[int, int]) -> "Feasible":
        """From bounds as a user gives them."""
        low, high = control_bounds(bounds, shape[1])
        return cls(np.tile(low, (shape[0], 1)), np.tile(high, (shape[0], 1)))

    @cached_property
    def bounded(self) -> bool:
        return bool(np.isfinite(self.low).any() or np.isfinite(self.high).any())

    def nearby(self, control: Array) -> Array:
        """An admissible control near the given one."""
        control = np.clip(control, self.low, self.high)
        if not self.simplex:
            return control
        control = np.where(control.sum(axis=1, keepdims=True) > 1e-9, control, self.high)
        return control / control.sum(axis=1, keepdims=True)

    def minimize(self, control: Array, gradient: Array, hessian: Array) -> Array:
        """The admissible u that minimises g·δ + ½ δ·H δ, δ = u − control, for admissible `control`.

        Active bounds hold exactly. A few primal-dual guesses of the active set nearly always
        find it; where they cycle, the primal active-set method does.
        """
        if not self.bounded:
            return control - _solve(hessian, gradient.ravel()).reshape(control.shape)
        program = _Program(self, control.ravel(), gradient.ravel(), hessian)
        result = program.primal_dual()
        return (program.primal() if result is None else result).reshape(control.shape)


class _Program:
    def __init__(self, feasible: Feasible, start: Array, gradient: Array, hessian: Array) -> None:
        self.low, self.high = feasible.low.ravel(), feasible.high.ravel()
        self.start, self.gradient, self.hessian = start, gradient, hessian
        self.shape, self.simplex = feasible.low.shape, feasible.simplex
        self.pinned = self.low == self.high
        if self.simplex:  # the sums imply the upper bounds
            self.high = np.where(self.pinned, self.high, np.inf)
        self.noise = 1e-13 * np.abs(gradient).max()

    def on_face(self, point: Array, free: Array) -> tuple[Array, Array]:
        """The minimiser that differs from `point` only where `free`, and its multipliers."""
        point, index = point.copy(), np.flatnonzero(free)
        if not self.simplex:
            slope = self.slope(point)
            point[index] -= _solve(self.hessian.take(index, 0).take(index, 1), slope[index])
            return point, self.slope(point)
        # The first free control of each interval makes up the sum.
        intervals, modes = self.shape
        leader = free.reshape(self.shape).argmax(axis=1) + modes * np.arange(intervals)
        point[leader] += 1 - point.reshape(self.shape).sum(axis=1)
        index = index[index != leader[index // modes]]
        partner, slope = leader[index // modes], self.slope(point)
        rows = self.hessian[index] - self.hessian[partner]
        step = _solve(rows[:, index] - rows[:, partner], slope[index] - slope[partner])
        point[index] -= step
        point += np.bincount(partner, step, len(point))
        slope = self.slope(point)
        return point, slope - np.repeat(slope[leader], modes)

    def slope(self, point: Array) -> Array:
        return self.gradient + self.hessian @ (point - self.start)

    def released(self, point: Array, free: Array, multipliers: Array) -> Array:
        """How strongly the objective pulls each active unknown off its bound."""
        pull = np.where(point <= self.low, -multipliers, multipliers)
        return np.where(free | self.pinned | (pull <= self.noise), 0.0, pull)

    def primal_dual(self) -> Array | None:
        point, free = self.start, (self.low < self.start) & (self.start < self.high)
        for _ in range(GUESSES):
            point, multipliers = self.on_face(point, free)
            outside = (point < self.low) | (point > self.high)
            release = self.released(point, free, multipliers) > 0
            if not outside.any() and not release.any():
                return point
            point, free = np.clip(point, self.low, self.high), (free & ~outside) | release
        return None

    def primal(self) -> Array:
        point, free = self.start, (self.low < self.start) & (self.start < self.high)
        freed = -1
        for _ in range(50 * len(point) + 100):
            aim, multipliers = self.on_face(point, free)
            walls = np.clip(aim, self.low, self.high)
            blocked = np.flatnonzero(walls != aim)
            if len(blocked):
                reach = (walls - point)[blocked] / (aim - point)[blocked]
                hit = blocked[reach.argmin()]
                if hit == freed and reach.min() == 0:  # its multiplier's sign was round-off
                    return point
                point = np.clip(point + reach.min() * (aim - point), self.low, self.high)
                point[hit], free[hit], freed = walls[hit], False, -1
                continue
            point, pull = aim, self.released(aim, free, multipliers)
            if not pull.any():
                return point
            free[freed := int(pull.argmax())] = True
        raise ConvergenceError("the active-set method for the bounds did not converge")


def _solve(matrix: Array, load: Array) -> Array:
    """Cholesky's method, with the least shift that round-off or a singular matrix calls for."""
    if not load.any():
        return np.zeros_like(load)
    _, solution, failed = dposv(matrix, load)
    shift = 1e-14 * (matrix.diagonal().max() or 1.0) if failed else 0.0
    while failed:
        if not 0 < shift < np.inf:
            raise ConvergenceError("the Gauss–Newton matrix is not finite")
        _, solution, failed = dposv(matrix + shift * np.eye(len(load)), load)
        shift *= 100
    return solution
