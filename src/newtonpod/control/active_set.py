"""A step's quadratic program by DAQP's active-set method, for short horizons.

Riccati's feedback eliminates the states. What is left is the point nearest to zero in a
polyhedron, whose rows stay of moderate size however unstable the plant is.
"""

from typing import Any

import daqp
import numpy as np

from newtonpod.arrays import Array
from newtonpod.control.feasible import Feasible
from newtonpod.control.inequalities import Answer, Caps, Free
from newtonpod.control.shooting import Guide

TOLERANCE = 1e-11  # of the largest violation by the step without constraints
EQUALITY, FAR = 5, 1e30  # in DAQP's terms


class ActiveSet:
    def __init__(self, guide: Guide, feasible: Feasible, caps: Caps) -> None:
        self._riccati, self._feasible, self._caps = guide.riccati, feasible, caps
        if feasible.kinds not in guide.rows:
            guide.rows[feasible.kinds] = self._control_rows()
        self._rows = guide.rows[feasible.kinds]
        self._count = len(self._rows)
        self._workspaces: dict[bool, _Workspace] = {}

    def solve(
        self, free: Free, room: Array, headroom: Array, stiffness: Array | None
    ) -> Answer | None:
        """Under room[0] ≤ the control's rows ≤ room[1], and the caps. None if it is infeasible."""
        riccati, caps, count = self._riccati, self._caps, self._count
        m, hold = riccati.controls, riccati.hold
        limits = room - self._feasible.rows(free.w[::hold, :m])
        if len(headroom):
            headroom = headroom - np.vecdot(free.w[caps.steps], caps.normals)
            limits = np.hstack([limits, [np.full(len(headroom), -np.inf), headroom]])
        forces = self._workspace(limits, stiffness).multipliers(limits)
        if forces is None:
            return None
        loads = np.zeros(free.w.shape)
        loads[::hold, :m] = self._feasible.pull(forces[:count])
        if len(headroom):
            np.add.at(loads, caps.steps, forces[count:, None] * caps.normals)
        slopes = free.slopes + riccati.backward(loads)
        w = riccati.forward(slopes, free.defect)
        costates = None if free.defect is None else riccati.costates(slopes, w, free.defect)
        slacks = None if stiffness is None else caps.prices(forces[count:]) / stiffness[:, None]
        return Answer(w, costates, forces[:count], forces[count:], slacks)

    def _control_rows(self) -> Array:
        (intervals, m), riccati = self._feasible.low.shape, self._riccati
        if not any(self._feasible.kinds):
            return np.zeros((0, intervals * m))
        steps = np.repeat(riccati.hold * np.arange(intervals), m)
        units = np.tile(np.eye(m, m + riccati.gains.shape[2]), (intervals, 1))
        return self._feasible.rows(riccati.whitened(steps, units).reshape(intervals, m, -1))

    def _workspace(self, limits: Array, stiffness: Array | None) -> "_Workspace":
        caps, count, last = self._caps, self._count, self._workspaces.get(stiffness is None)
        if last is not None and len(last.norms) == limits.shape[1]:
            return last
        if (known := len(self._rows) - count) < len(caps.steps):
            new = self._riccati.whitened(caps.steps[known:], caps.normals[known:])
            self._rows = np.vstack([self._rows, new])
        rows = self._rows
        if stiffness is not None:
            slots, column = np.unique(caps.slots, return_inverse=True)
            slacks = np.zeros((len(rows), len(slots)))
            slacks[count + np.arange(len(column)), column] = -(stiffness[caps.sides] ** -0.5)
            rows = np.hstack([rows, slacks])
        workspace = self._workspaces[stiffness is None] = _Workspace(rows, limits, last)
        return workspace


class _Workspace:
    """min ½ |v|² under limits on rows @ v. DAQP keeps its factors while only the limits change."""

    def __init__(self, rows: Array, limits: Array, last: "_Workspace | None") -> None:
        norms = np.sqrt(np.vecdot(rows, rows))
        self.norms = np.where(norms > 0, norms, 1.0)
        self._rows = rows / self.norms[:, None]
        self._daqp: Any = None
        self._sense = np.where(limits[0] == limits[1], EQUALITY, 0).astype(np.intc)
        self._start = np.zeros(len(rows))
        if last is not None:
            self._start[: len(last._start)] = last._start

    def multipliers(self, limits: Array) -> Array | None:
        """(rows,), or None if DAQP finds no solution."""
        low, high = limits / self.norms
        unit = max(low.max(initial=0.0), -high.min(initial=0.0))
        if unit == 0:
            return np.zeros(len(low))
        low, high = np.maximum(low / unit, -FAR), np.minimum(high / unit, FAR)
        for _ in range(2):  # a warm start may fail where a cold one does not
            warm = self._daqp is not None or self._start.any()
            _, _, flag, info = self._prepared(low, high)
            if flag > 0:
                self._start = np.array(info["lam"])
                return unit * self._start / self.norms
            self._daqp, self._start = None, np.zeros(len(low))
            if not warm:
                break
        return None

    def _prepared(self, low: Array, high: Array) -> Any:
        if self._daqp is not None:
            flag = self._daqp.update(bupper=high, blower=low)
        else:
            size, self._daqp = self._rows.shape[1], daqp.Model()
            self._daqp.settings = {"primal_tol": TOLERANCE, "eq_reduction": -1, "eps_prox": 0}
            start = self._start if self._start.any() else None
            flag, _ = self._daqp.setup(
                np.eye(size),
                np.zeros(size),
                self._rows,
                high,
                low,
                self._sense.copy(),
                dual_start=start,
            )
        return self._daqp.solve() if flag >= 0 else (None, None, flag, None)
