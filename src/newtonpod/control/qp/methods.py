"""The three methods for a quadratic program. Each hands over if its answer does not check."""

from functools import cached_property

import numpy as np

from newtonpod.arrays import Array
from newtonpod.control.qp.active_set import ActiveSet
from newtonpod.control.qp.interior_point import interior_point
from newtonpod.control.qp.least_distance import LeastDistance
from newtonpod.control.qp.program import QpSolution, QuadraticProgram, Rows
from newtonpod.control.qp.riccati import Riccati


class Methods:
    """For programs with one Hessian and the same rows.

    Args:
        riccati: the Hessian's, if the program is small and its rows are meant to be met.

    Attributes:
        dear: whether a program has needed the interior-point method.
    """

    def __init__(self, rows: Rows, riccati: Riccati | None) -> None:
        self._rows, self._riccati = rows, riccati
        self._active_set = ActiveSet()
        self.dear = False

    def solve(self, program: QuadraticProgram, guess: Array) -> QpSolution:
        """From a guess of the multipliers (rows,)."""
        small = self._riccati is not None and not self._rows.spent(guess).any()
        found = self._least_distance.solve(program, guess) if small else None
        found = found or self._active_set.solve(program, guess)
        if found:
            return found
        self.dear = True
        return interior_point(program, guess, self._active_set.decrease if guess.any() else np.inf)

    @cached_property
    def _least_distance(self) -> LeastDistance:
        assert self._riccati is not None
        return LeastDistance(self._riccati, self._rows)
