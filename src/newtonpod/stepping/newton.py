"""Damped Newton iteration that keeps a factorisation for as long as it contracts well."""

from collections.abc import Callable
from dataclasses import dataclass
from math import ulp
from typing import NamedTuple, Protocol

import numpy as np

from newtonpod.arrays import Array
from newtonpod.linalg.factorization import Singular
from newtonpod.linalg.solver import SharedSolver, SparseSolver

TOLERANCE = 1e-13  # on the estimated error, relative to the largest entry
ROUND_OFF = 1e-9  # a Newton step this small that does not contract is noise
COARSEST = 1e-5  # and so is one up to this, if the residual is no more than its round-off
SLOW = 0.2  # a factorisation is renewed once a correction shrinks by less than this factor
USEFUL = 0.75  # a simplified step that shrinks the correction by less than this is taken back
LEAST_DAMPING = 1e-12  # a nearly singular Jacobian gives steps that are too long by so much
TRUSTED = 4  # solves for which a measured rate of contraction is believed
ITERATIONS = 200  # far from the root of y^p, a step takes only the share 1/p off the state

MayIterate = SparseSolver | SharedSolver  # the solvers that take an accuracy


class Solver(Protocol):
    """Solves a linear system, or its transpose, for right-hand sides (..., n)."""

    def __call__(self, loads: Array, transposed: bool = False) -> Array: ...

    def backward_error(self, solution: Array, residual: Array) -> float:
        """The largest ratio of a row's residual to the sizes of the terms in that row."""


class NoConvergence(ArithmeticError):
    """Newton's method failed; the caller knows which equation that was."""

    def __init__(self, reason: str, state: Array, residual: Array) -> None:
        super().__init__(f"{reason}; the largest residual is {np.abs(residual).max():.3g}")
        self.state = state


class Gauge:
    """The maximum norm near a state, in which each block counts against its own magnitude.

    Lengths are in the units of the largest block, whose size is `magnitude`.
    """

    def __init__(self, state: Array, scale: Array | float, blocks: int) -> None:
        self._blocks = blocks
        self._magnitudes = magnitudes = scale + largest(state, blocks)
        self.magnitude = float(magnitudes if blocks == 1 else np.max(magnitudes))
        self._weights: Array | float = 1.0
        if blocks > 1 and self.magnitude:
            self._weights = self.magnitude / np.where(magnitudes > 0, magnitudes, np.inf)

    def __call__(self, change: Array) -> float:
        sizes = self._weights * largest(change, self._blocks)
        return float(sizes if self._blocks == 1 else sizes.max())

    def dwarfs(self, other: "Gauge") -> bool:
        """Whether one of several blocks is larger here by many powers of ten."""
        return self._blocks > 1 and bool((COARSEST * self._magnitudes > other._magnitudes).any())

    def including(self, state: Array) -> "Gauge":
        """The one that is near another state too."""
        return Gauge(state, self._magnitudes, self._blocks)

    def unsettled(self, step: Array) -> Array:
        """The step without the blocks that are at round-off, whose noise would stir the others."""
        if self._blocks == 1:
            return step
        moving = ~(self._weights * largest(step, self._blocks) <= TOLERANCE * self.magnitude)
        return step * np.repeat(moving, len(step) // self._blocks) if moving.any() else step


def largest(values: Array, blocks: int) -> Array:
    """(blocks,) the largest magnitude in each equal block of a vector; for one block, a number."""
    return np.abs(values).max() if blocks == 1 else np.abs(values).reshape(blocks, -1).max(axis=1)


class Iterate(NamedTuple):
    """A state, its residual, and the correction that the kept factorisation gives for that."""

    state: Array
    residual: Array
    correction: Array


@dataclass
class Chord:
    """A factorisation of a nearby Jacobian, and the contraction last seen with it.

    A Newton step is damped until the next correction is smaller (Deuflhard's natural monotonicity
    test), which no scaling of the equations can mislead.

    Attributes:
        blocks: the unknowns form this many equal blocks, whose units may differ.
        transposed: whether the residual's Jacobian is the transpose of what is factorised.
        accuracy: what a correction needs of a solver that iterates.
    """

    solver: Solver | None = None
    blocks: int = 1
    transposed: bool = False
    accuracy: float = 0.1
    rate: float = 0.5
    unchecked: int = 0  # solves since `rate` was measured

    def solve(
        self,
        residual: Callable[[Array], Array],
        factorize: Callable[[Array], Solver],
        start: Array,
        tolerance: float = 0.0,
        scale: Array | float = 0.0,
    ) -> Array:
        """A root of `residual`, to the absolute `tolerance` or to TOLERANCE × (scale + |root|).

        Args:
            factorize: gives a solver for the residual's Jacobian at a state.
            start: (size,), or (runs, size) for independent equations of one block.
            scale: a number, or (blocks,).
        """
        state = start
        defect = residual(start)
        step = None if self.solver is None else self._correction(state, defect)
        self.unchecked += 1
        gauge = None
        for _ in range(ITERATIONS):
            fresh = step is None
            if step is None:
                if not defect.any():
                    return state
                step = self._renew(factorize, state, defect)
            earlier = gauge
            gauge = Gauge(state - step, scale, self.blocks)
            if not fresh and earlier is not None and earlier.dwarfs(gauge):
                # Factors from so wild a state would carry one field's round-off into another.
                step = None
                continue
            size = gauge(step)
            if self._is_enough(size, max(tolerance, TOLERANCE * gauge.magnitude)):
                return state - step
            if not fresh:
                trial = self._iterate(residual, state - gauge.unsettled(step))
            elif size / COARSEST <= gauge.magnitude and self._is_noise(state, defect):
                return state - step
            elif damped := self._damped(residual, state, gauge.unsettled(step), gauge):
                trial = damped
            elif size <= ROUND_OFF * gauge.magnitude < np.inf:
                return state
            else:
                raise NoConvergence("no damped step reduces the error", state, defect)
            contraction = gauge(trial.correction) / size
            if fresh or contraction < USEFUL:
                state = trial.state
                defect = trial.residual
            self.rate = max(contraction, 1e-3)
            self.unchecked = 0
            step = trial.correction if self._is_kept(contraction) else None
        raise NoConvergence(f"{ITERATIONS} iterations were not enough", state, defect)

    def _is_enough(self, size: float, tolerance: float) -> bool:
        """Twice the last rate allows for its drift; every few solves it is measured anew."""
        rate = min(2 * self.rate, 1.0) if self.unchecked < TRUSTED else 1.0
        return rate * size <= tolerance < np.inf

    def _is_noise(self, state: Array, defect: Array) -> bool:
        """Coefficients that differ by many powers of ten leave no more digits than this."""
        assert self.solver is not None
        return self.solver.backward_error(state, defect) <= 4 * ulp(1)

    def _is_kept(self, contraction: float) -> bool:
        """A solver without factors is cheap to renew, once the Jacobian is what limits the rate."""
        if isinstance(self.solver, MayIterate) and not self.solver.needs_factors(self.accuracy):
            return contraction < min(2 * self.accuracy, SLOW)
        return contraction < SLOW

    def _renew(self, factorize: Callable[[Array], Solver], state: Array, defect: Array) -> Array:
        """Factorises at the state, and returns the Newton step there."""
        self.solver = None  # the old factors must not take memory beside the new
        self.rate = 0.5
        try:
            self.solver = factorize(state)
        except Singular:
            raise NoConvergence("singular or indefinite Jacobian", state, defect) from None
        return self._correction(state, defect)

    def _damped(
        self, residual: Callable[[Array], Array], state: Array, step: Array, gauge: Gauge
    ) -> Iterate | None:
        """The next iterate along a Newton step, or None if no damping helps."""
        size = gauge(step)
        damping = 1.0
        while damping >= LEAST_DAMPING:
            trial = self._iterate(residual, state - damping * step)
            if gauge(trial.correction) < (1 - damping / 4) * size:
                return trial
            if size <= ROUND_OFF * gauge.magnitude:
                break
            # A field that starts from nothing is fed only once the others have moved. Against its
            # own round-off that looks like divergence, so it is judged after that correction.
            for _ in range(self.blocks - 1 if damping == 1 else 0):
                trial = self._iterate(residual, trial.state - trial.correction)
                fed = gauge.including(trial.state)
                if fed(trial.correction) < fed(step) / 2:
                    return trial
            damping /= 2
        return None

    def _iterate(self, residual: Callable[[Array], Array], state: Array) -> Iterate:
        defect = residual(state)
        return Iterate(state, defect, self._correction(state, defect))

    def _correction(self, state: Array, defect: Array) -> Array:
        assert self.solver is not None
        if not isinstance(self.solver, MayIterate):
            return self.solver(defect, self.transposed)
        try:
            return self.solver(defect, self.transposed, self.accuracy)
        except Singular:  # it had put off its factorisation
            raise NoConvergence("singular or indefinite Jacobian", state, defect) from None
