"""A small program by DAQP's dual active-set method, which is quickest there but takes cubic time.

In unknowns that make its Hessian the identity, it asks for the point of a polyhedron nearest to 0.
"""

from typing import Any

import daqp
import numpy as np

from newtonpod.arrays import Array
from newtonpod.control.qp.program import QpSolution, QuadraticProgram, Rows
from newtonpod.control.qp.riccati import Riccati

LARGEST = 100  # control values
TOLERANCE = 1e-11  # on the rows, as a share of the largest violation at zero
EQUALITY, OPTIMAL = 5, 1  # in DAQP's terms


class Polyhedron:
    """values + normals v ≤ 0, or = 0 in the rows that are `two_sided`.

    DAQP keeps its factors while only the values change.
    """

    def __init__(self, normals: Array, two_sided: Array) -> None:
        norms = np.sqrt(np.vecdot(normals, normals))
        self._norms = np.where(norms > 0, norms, 1.0)
        self._normals = normals / self._norms[:, None]
        self._two_sided = two_sided
        self._daqp: Any = None

    def multipliers(self, values: Array, guess: Array) -> Array | None:
        """(rows,) the λ of its nearest point −λ @ normals, or None if that is not found."""
        distances = values / self._norms
        unit = np.where(self._two_sided, np.abs(distances), distances).max()
        if unit <= 0:
            return np.zeros(len(values))
        found = self._solved(np.minimum(distances / -unit, 1e20), guess)
        return None if found is None else unit * found / self._norms

    def _solved(self, high: Array, guess: Array) -> Array | None:
        low = np.where(self._two_sided, high, -1e30)
        if self._daqp is None:
            self._daqp = daqp.Model()
            self._daqp.settings = {"primal_tol": TOLERANCE, "eq_reduction": -1, "eps_prox": 0}
            size = self._normals.shape[1]
            sense = (EQUALITY * self._two_sided).astype(np.intc)
            start = np.sign(guess) if guess.any() else None
            problem = np.eye(size), np.zeros(size), self._normals, high, low, sense
            status = self._daqp.setup(*problem, dual_start=start)[0]
        else:
            status = self._daqp.update(blower=low, bupper=high)
        if status >= 0:
            *_, status, info = self._daqp.solve()
            if status == OPTIMAL:
                return np.asarray(info["lam"])
        self._daqp = None  # a warm start may be degenerate
        return self._solved(high, 0 * guess) if guess.any() else None


class LeastDistance:
    """For programs with one Hessian and the same rows."""

    def __init__(self, riccati: Riccati, rows: Rows) -> None:
        self._riccati = riccati
        self._polyhedron = Polyhedron(rows.times_columns(riccati.whitened), rows.two_sided)

    def solve(self, program: QuadraticProgram, guess: Array) -> QpSolution | None:
        """With all rows met. None if that fails, for whatever reason, or is above their price."""
        rows = program.rows
        z, links = self._riccati.solve(program.gradient, program.offsets)
        multipliers = self._polyhedron.multipliers(program.values + rows.times(z), guess)
        if multipliers is None:
            return None
        if multipliers.any():
            forced = program.gradient + rows.transposed(multipliers)
            z, links = self._riccati.solve(forced, program.offsets)
        moved = rows.times(z)
        values = program.values + moved
        met = np.where(multipliers != 0, np.abs(values), values) <= program.tolerances_after(moved)
        return QpSolution(z, links, multipliers) if met.all() and rows.afford(multipliers) else None
