"""A step's quadratic program by PIQP's interior point method, in time linear in the horizon."""

from typing import Any

import numpy as np
import piqp
from scipy import sparse

from newtonpod.arrays import Array, Matrix
from newtonpod.control.objectives.feasible import Feasible
from newtonpod.control.steps.guide import Guide
from newtonpod.control.steps.inequalities import Answer, Caps, Free

STALLED = 1e-7
SETTINGS = {
    "kkt_solver": piqp.KKTSolver.sparse_multistage,
    "eps_abs": 1e-10,
    "eps_rel": 1e-11,
    "eps_duality_gap_abs": 1e-12,
    "eps_duality_gap_rel": 1e-12,
    "max_iter": 60,
}


class InteriorPoint:
    """Its unknowns are, step after step, the control, the state and the state bounds' slacks.

    They are scaled so that the program's curvature in each is about one.
    """

    def __init__(self, guide: Guide, feasible: Feasible, caps: Caps) -> None:
        riccati, self._caps = guide.riccati, caps
        self._riccati, dynamics = riccati, riccati.dynamics
        steps, m, n = riccati.gains.shape
        self._width = width = m + n + caps.shape[0]
        self._units = np.append(riccati.units, np.ones(caps.shape[0]))
        own, carried = np.zeros((2, steps, n, width))
        own[:, :, :m], own[:, :, m : m + n] = dynamics.inputs, -np.eye(n)
        carried[:, :, m : m + n] = dynamics.transitions
        starts = width * np.arange(steps)
        equations = _placed(own, starts, steps * width)
        equations += _placed(carried, starts - width, steps * width)
        controls = _placed(np.tile(np.eye(m, width), (steps, 1, 1)), starts, steps * width)
        held = np.repeat(np.arange(steps) % riccati.hold > 0, m)
        holds = (controls[m:] - controls[:-m])[held[m:]]
        self._equations = sparse.vstack([equations, holds], format="csr")
        self._rows = feasible.matrix() @ controls[~held]
        self._blocks = np.pad(riccati.curvature.blocks(), [(0, 0), *[(0, caps.shape[0])] * 2])

    def solve(
        self, free: Free, room: Array, headroom: Array, stiffness: Array | None
    ) -> Answer | None:
        """Under room[0] ≤ the control's rows ≤ room[1], and the caps. None if it is infeasible."""
        caps, (steps, s), width = self._caps, free.w.shape, self._width
        units, normals = self._units.copy(), np.pad(caps.normals, ((0, 0), (0, width - s)))
        self._blocks[:, s:, s:] = np.diag(units[s:] if stiffness is None else stiffness)
        if stiffness is not None:
            units[s:] = stiffness**-0.5
            normals[np.arange(len(normals)), s + caps.sides] = -1
        scaling = sparse.diags_array(np.tile(units, steps))
        rows = _placed(normals[:, None], width * caps.steps, steps * width)
        rows, row_norms = _normalized(sparse.vstack([self._rows, rows]) @ scaling)
        equations, norms = _normalized(self._equations @ scaling)
        limits = np.hstack([room, [np.full(len(headroom), -np.inf), headroom]]) / row_norms
        known = np.zeros(len(norms))
        if free.defect is not None:
            known[: free.defect.size] = -free.defect.ravel()
        size = np.sqrt(self._riccati.curvature.energy(free.w) / steps)
        size = max(size, limits[0].max(initial=0.0), -limits[1].min(initial=0.0)) or 1.0
        hessian = _placed(
            self._blocks * np.outer(units, units), width * np.arange(steps), steps * width
        )
        gradient = (np.pad(free.gradient, ((0, 0), (0, width - s))) * units).ravel()
        found = _minimum(
            hessian, gradient / size, equations, known / norms / size, rows, limits / size
        )
        if found is None:
            return None
        x, y, z = (size * part for part in found)
        x, forces, count = x.reshape(steps, width) * units, z / row_norms, room.shape[1]
        costates = None
        if free.defect is not None:
            costates = (y / norms)[: free.defect.size].reshape(free.defect.shape)
        slacks = None if stiffness is None else x[:, s:].T
        return Answer(x[:, :s].copy(), costates, forces[:count], forces[count:], slacks)


def _minimum(
    hessian: Matrix, gradient: Array, equations: Matrix, known: Array, rows: Matrix, limits: Array
) -> tuple[Array, Array, Array] | None:
    """The minimiser, and the multipliers of the equations and of the rows, or None."""
    fixed = limits[0] == limits[1]
    loose = ~fixed & np.isfinite(limits).any(axis=0)
    solver: Any = piqp.SparseSolver()
    for name, value in SETTINGS.items():
        setattr(solver.settings, name, value)
    solver.setup(
        sparse.csc_matrix(hessian),
        gradient,
        sparse.csc_matrix(sparse.vstack([equations, rows[fixed]])),
        np.append(known, limits[0, fixed]),
        sparse.csc_matrix(rows[loose]),
        *limits[:, loose],
    )
    if solver.solve() != piqp.PIQP_SOLVED and not _is_near(solver.result.info):
        return None
    result, forces = solver.result, np.zeros(len(fixed))
    upper, lower = result.z_u * (result.z_u > result.s_u), result.z_l * (result.z_l > result.s_l)
    forces[loose], forces[fixed] = upper - lower, result.y[len(known) :]
    return np.array(result.x), np.array(result.y[: len(known)]), forces


def _is_near(info: Any) -> bool:
    """Whether an iteration that round-off has stalled will do for a step."""
    return bool(max(info.primal_res, info.dual_res_rel, info.duality_gap_rel) < STALLED)


def _placed(blocks: Array, starts: Array, columns: int) -> Matrix:
    """Blocks (count, rows, width) below each other, from the given columns; none before 0."""
    which, row, column = np.nonzero(blocks * (starts >= 0)[:, None, None])
    places = which * blocks.shape[1] + row, starts[which] + column
    shape = (blocks.shape[0] * blocks.shape[1], columns)
    return sparse.csr_array((blocks[which, row, column], places), shape)


def _normalized(matrix: Matrix) -> tuple[Matrix, Array]:
    norms = np.sqrt(matrix.multiply(matrix).sum(axis=1))
    norms = np.where(norms > 0, norms, 1.0)
    return sparse.csr_array(sparse.diags_array(1 / norms) @ matrix), norms
