"""The paper's problem in NGSolve, on our mesh, with our time stepping and Newton's method."""

from dataclasses import dataclass
from shutil import which
from typing import Any

import netgen.meshing
import ngsolve as ngs
import numpy as np

from newtonpod import FullModel
from newtonpod.arrays import Array
from newtonpod.fem.mesh import EDGES, find_simplices
from newtonpod.fem.rules import simplex_rule

# The reaction element by element takes three times as long as these, and UMFPACK is slower too.
REACTIONS: dict[str, dict[str, bool]] = {
    "geometry-free": {"nonassemble": True, "geom_free": True},
    "matrix-free": {"nonlinear_matrix_free_bdb": True},
}
SOLVERS = ("sparsecholesky", "cg")
BUBBLE = -1 / 8  # NGSolve's shape function of an edge, at its midpoint


@dataclass(frozen=True)
class Setup:
    """`tolerance` is on the estimated error of a time step, relative to the initial state."""

    reaction: str
    solver: str
    tolerance: float = 1e-11


class Translation:
    """A model's space and reaction for NGSolve, and the map between the two sets of unknowns.

    The reaction is compiled to C++ where there is a compiler, and takes our rule, which has fewer
    points on triangles than NGSolve's own.
    """

    def __init__(self, fom: FullModel) -> None:
        ngs.SetNumThreads(1)
        ours, dimension = fom.mesh, fom.mesh.dimension
        mesh = netgen.meshing.Mesh(dim=dimension)
        mesh.AddPoints(np.pad(ours.points, ((0, 0), (0, 3 - dimension))))
        sides = np.vstack(list(ours.boundaries.values()))
        for name, dim, simplices in (("in", dimension, ours.cells), ("wall", dimension - 1, sides)):
            mesh.AddElements(dim, mesh.AddRegion(name, dim), simplices.astype(np.int32), base=0)
        self.mesh, self._vertices = ngs.Mesh(mesh), len(ours.points)
        self._ends = np.array([[v.nr for v in edge.vertices] for edge in self.mesh.edges])
        known = find_simplices(self._ends, ours.cells[:, EDGES[dimension]].reshape(-1, 2))
        self._middles = fom.space.elements[:, dimension + 1 :].ravel()[known]
        self.space, self.dt = ngs.H1(self.mesh, order=2, dirichlet="wall"), fom.problem.dt
        points, weights = simplex_rule(dimension, fom.space.order)
        rule = ngs.IntegrationRule([tuple(point) for point in points.T], list(weights))
        self.exact = ngs.dx(intrules={ngs.TRIG if dimension == 2 else ngs.TET: rule})
        y, v = self.space.TnT()
        compiler = all(map(which, ("g++", "ngscxx")))
        self.reaction = (3 * self.dt * y * y * y * v).Compile(compiler, maxderiv=0, wait=True)
        self.initial = self._unknowns(fom.initial)

    def _unknowns(self, nodal: Array) -> Array:
        bubbles = (nodal[self._middles] - nodal[self._ends].mean(axis=1)) / BUBBLE
        return np.concatenate([nodal[: self._vertices], bubbles])

    def nodal(self, states: Array) -> Array:
        values = states.copy()
        values[:, self._middles] = (
            states[:, self._ends].mean(axis=2) + BUBBLE * states[:, self._vertices :]
        )
        return values


class Stepper:
    """Backward Euler; a chord method on the first Jacobian, from a quadratic extrapolation."""

    def __init__(self, given: Translation, setup: Setup) -> None:
        space, exact, dt, initial = given.space, given.exact, given.dt, given.initial
        self._initial, self._tolerance = initial, setup.tolerance * np.abs(initial).max()
        y, v = space.TnT()
        self._y = start = ngs.GridFunction(space)
        start.vec.FV().NumPy()[:] = initial

        def assembled(form: Any) -> Any:
            return ngs.BilinearForm(form, symmetric=True).Assemble().mat

        self._mass = assembled(y * v * ngs.dx)
        self._implicit = assembled(0.01 * dt * ngs.grad(y) * ngs.grad(v) * ngs.dx)
        self._implicit.AsVector().data += self._mass.AsVector()
        jacobian = assembled(9 * dt * start * start * y * v * exact)
        jacobian.AsVector().data += self._implicit.AsVector()
        if setup.solver == "cg":
            jacobi = jacobian.CreateSmoother(space.FreeDofs())
            self._inverse = ngs.CGSolver(jacobian, jacobi, printrates=False, tol=1e-2)
        else:
            self._inverse = jacobian.Inverse(space.FreeDofs(), inverse=setup.solver)
        self._jacobian = jacobian  # the inverse may only refer to it
        self._form = ngs.BilinearForm(space, **REACTIONS[setup.reaction])
        self._form += given.reaction * exact
        self._reaction = self._form.Assemble().mat
        heated = ngs.IfPos(0.5 - ngs.x, 1, 0) * ngs.IfPos(0.5 - ngs.y, 1, 0)
        self._load = ngs.LinearForm(dt * heated * v * ngs.dx).Assemble().vec

    def solve(self, control: Array) -> Array:
        """(steps + 1, unknowns) in NGSolve's own unknowns."""
        y, states = self._y.vec, np.tile(self._initial, (len(control) + 1, 1))
        known, defect, step = (y.CreateVector() for _ in range(3))
        values, change = y.FV().NumPy(), step.FV().NumPy()
        values[:] = self._initial
        for k, (u,) in enumerate(control):
            known.data = self._mass * y + u * self._load
            if k:
                values[:] = np.dot([-1, 2] if k == 1 else [1, -3, 3], states[max(k - 2, 0) : k + 1])
            last = 0.0
            for _ in range(50):
                defect.data = self._reaction * y + self._implicit * y - known
                step.data = self._inverse * defect
                y.data -= step
                size = np.abs(change).max()
                if size * size <= self._tolerance * (last or size):
                    break
                last = size
            states[k + 1] = values
        return states
