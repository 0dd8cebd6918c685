"""The point of a polyhedron that is nearest to zero, by DAQP's dual active-set method."""

from typing import Any

import daqp
import numpy as np

from newtonpod.arrays import Array

TOLERANCE = 1e-11  # on the rows, as a share of the largest violation at zero
EQUALITY = 5  # in DAQP's terms


class LeastDistance:
    """min ½ |v|² under limits on rows @ v. DAQP keeps its factors while only the limits change.

    Args:
        earlier: a problem whose rows are the first of these, and whose active set is the start.
    """

    def __init__(self, rows: Array, earlier: "LeastDistance | None" = None) -> None:
        norms = np.sqrt(np.vecdot(rows, rows))
        self._norms = np.where(norms > 0, norms, 1.0)
        self._rows, self._last = rows / self._norms[:, None], np.zeros(len(rows))
        self._daqp: Any = None
        if earlier is not None:
            self._last[: len(earlier)] = earlier._last

    def __len__(self) -> int:
        return len(self._rows)

    def multipliers(self, limits: Array) -> Array | None:
        """μ (rows,) with v = −μ @ rows, for limits (2, rows); None if there is no solution."""
        limits = limits / self._norms
        unit = max(limits[0].max(initial=0.0), -limits[1].min(initial=0.0))
        if unit == 0:
            return np.zeros(len(self))
        limits /= unit
        if not (self._updated(limits) or self._set_up(limits, self._last)):
            return None
        return unit * self._last / self._norms

    def _updated(self, limits: Array) -> bool:
        known = self._daqp is not None
        return (
            known and self._daqp.update(blower=limits[0], bupper=limits[1]) >= 0 and self._solved()
        )

    def _set_up(self, limits: Array, start: Array | None) -> bool:
        (low, high), size = limits, self._rows.shape[1]
        start = start if start is not None and start.any() else None
        sense = np.where(low == high, EQUALITY, 0).astype(np.intc)
        self._daqp = daqp.Model()
        self._daqp.settings = {"primal_tol": TOLERANCE, "eq_reduction": -1, "eps_prox": 0}
        flag, _ = self._daqp.setup(
            np.eye(size), np.zeros(size), self._rows, high, low, sense, dual_start=start
        )
        if flag >= 0 and self._solved():
            return True
        self._daqp, self._last = None, np.zeros(len(self))
        return start is not None and self._set_up(limits, None)  # a warm start may be degenerate

    def _solved(self) -> bool:
        _, _, flag, info = self._daqp.solve()
        self._last = info["lam"] if flag > 0 else np.zeros(len(self))
        return bool(flag > 0)
