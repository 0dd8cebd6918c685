"""A step's quadratic program by DAQP's active-set method, for short horizons.

Riccati's feedback eliminates the states. What is left is the point nearest to zero in a
polyhedron, whose rows stay of moderate size however unstable the plant is.
"""

import numpy as np

from newtonpod.arrays import Array
from newtonpod.control.objectives.feasible import Feasible
from newtonpod.control.steps.guide import Guide
from newtonpod.control.steps.inequalities import Answer, Caps, Free
from newtonpod.control.steps.least_distance import LeastDistance


class ActiveSet:
    def __init__(self, guide: Guide, feasible: Feasible, caps: Caps) -> None:
        self._riccati, self._feasible, self._caps = guide.riccati, feasible, caps
        if feasible.kinds not in guide.rows:
            guide.rows[feasible.kinds] = self._control_rows()
        self._rows = guide.rows[feasible.kinds]
        self._count = len(self._rows)
        self._workspaces: dict[bool, LeastDistance] = {}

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
        forces = self._workspace(stiffness).multipliers(limits)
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

    def _workspace(self, stiffness: Array | None) -> LeastDistance:
        caps, count, last = self._caps, self._count, self._workspaces.get(stiffness is None)
        if last is not None and len(last) == count + len(caps.steps):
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
        workspace = self._workspaces[stiffness is None] = LeastDistance(rows, last)
        return workspace
