"""The primal-dual active-set method: quick from nearly right multipliers, but it may fail.

The active rows are held by the method of multipliers, so rows that depend on each other do no harm.
"""

from math import inf

import numpy as np

from newtonpod.arrays import Array
from newtonpod.control.qp.program import QpSolution, QuadraticProgram
from newtonpod.control.qp.riccati import Riccati

STIFFNESS = 1e6  # of an active row, over the quadratic's own; more would drown its flat directions
GUESSES, PASSES = 12, 5


class ActiveSet:
    """For programs with one Hessian and the same rows. It keeps the last factorisation.

    Attributes:
        decrease: about that of the last program, from its first guess of the active set.
    """

    def __init__(self) -> None:
        self._last: tuple[bytes, Riccati] | None = None
        self.decrease = inf

    def solve(self, program: QuadraticProgram, multipliers: Array) -> QpSolution | None:
        """From a guess of the multipliers; None once the active sets get no better."""
        rows = program.rows
        fewest = inf
        setbacks = 0
        low, high = rows.floors, rows.prices
        multipliers = np.clip(multipliers, low, high)
        active = rows.held(multipliers)
        self.decrease = inf
        for guess in range(GUESSES):
            if (found := self._held(program, active, multipliers)) is None:
                return None
            solution, values, tolerances = found
            forces, z = solution.multipliers, solution.z
            if not guess:
                self.decrease = abs(float(np.vdot(z, program.hessian @ z[..., None])))
                self.decrease += float(np.abs(multipliers) @ np.abs(values - program.values))
            leaving = active & ((forces < low) | (forces > high))
            entering = ~active & (np.where(forces < high, values, -values) > tolerances)
            if not (changes := int((leaving | entering).sum())):
                return solution if rows.afford(forces) else None
            setbacks += changes >= fewest
            if setbacks > 2:
                return None
            fewest = min(fewest, changes)
            entering &= np.abs(values) >= rows.violations(np.abs(values) * entering)[rows.groups]
            active = active & ~leaving | entering
            multipliers = np.clip(forces, low, high)
        return None

    def _held(
        self, program: QuadraticProgram, active: Array, forces: Array
    ) -> tuple[QpSolution, Array, Array] | None:
        """The minimum with the active rows at zero, all rows' values, and their tolerances."""
        rows, values = program.rows, program.values
        weights = active * (STIFFNESS * program.energy / rows.units**2)
        if self._last is None or self._last[0] != active.tobytes():
            hessian = program.hessian + rows.curvature(weights) if active.any() else program.hessian
            self._last = active.tobytes(), Riccati.of_convex(hessian, program.links)
        z, links = np.zeros(program.gradient.shape), np.zeros(program.offsets.shape)
        for _ in range(PASSES):
            change = self._last[1].solve(*program.residuals(z, links, forces + weights * values))
            z, links = z + change[0], links + change[1]
            moved = rows.times(z)
            values = program.values + moved
            forces = forces + weights * values
            tolerances = program.tolerances_after(moved)
            if (np.abs(values) <= tolerances)[active].all():
                return QpSolution(z, links, forces), values, tolerances
        return None
