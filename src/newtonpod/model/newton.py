"""Damped Newton iteration that keeps a factorisation for as long as it contracts well."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from newtonpod.arrays import Array
from newtonpod.fem.factorization import Singular

Solver = Callable[[Array], Array]

TOLERANCE = 1e-13  # on the estimated error, relative to the largest entry
ROUND_OFF = 1e-9  # a Newton step this small that does not contract is noise
SLOW = 0.2  # a factorisation is renewed once a correction shrinks by less than this factor
ITERATIONS = 200


class NoConvergence(ArithmeticError):
    """Newton's method failed at `state`; the caller knows which equation that was."""

    def __init__(self, reason: str, state: Array, residual: Array) -> None:
        self.state = state
        super().__init__(f"{reason}; the largest residual is {np.abs(residual).max():.3g}")


@dataclass
class Chord:
    """A factorisation of a nearby Jacobian, and the contraction last seen with it."""

    solver: Solver | None = None
    rate: float = 0.5
    unchecked: int = 0  # solves since `rate` was measured

    def solve(
        self,
        residual: Callable[[Array], Array],
        factorize: Callable[[Array], Solver],
        start: Array,
        tolerance: float = 0.0,
        scale: float = 0.0,
    ) -> Array:
        """A root of `residual`, to the absolute `tolerance` or to TOLERANCE × (scale + |root|)."""
        state, defect, fresh = start, residual(start), False
        step = None if self.solver is None else self.solver(defect)
        self.unchecked += 1
        for _ in range(ITERATIONS):
            if step is None:
                if not defect.any():
                    return state
                try:
                    self.solver, self.rate, fresh = factorize(state), 0.5, True
                except Singular:
                    self.solver = None
                    raise NoConvergence("singular or indefinite Jacobian", state, defect) from None
                step = self.solver(defect)
            assert self.solver is not None
            size, trial = np.abs(step).max(), state - step
            magnitude = scale + np.abs(trial).max()
            # Twice the last rate allows for its drift; every few solves it is measured anew.
            rate = min(2 * self.rate, 1.0) if self.unchecked < 4 else 1.0
            if rate * size <= max(tolerance, TOLERANCE * magnitude) < np.inf:
                return trial

            damping = 1.0
            while True:
                trial_defect = residual(trial)
                following = self.solver(trial_defect)
                contraction = np.abs(following).max() / size
                if contraction < 1 - damping / 4 or not fresh:
                    break
                if size <= ROUND_OFF * magnitude < np.inf:
                    return state
                if (damping := damping / 2) < 1e-12:
                    raise NoConvergence("no damped step reduces the error", state, defect)
                trial = state - damping * step
            if contraction < 0.75 or fresh:
                state, defect = trial, trial_defect
            self.rate, self.unchecked = max(contraction, 1e-3), 0
            step, fresh = following if contraction < SLOW else None, False
        raise NoConvergence(f"{ITERATIONS} iterations were not enough", state, defect)
