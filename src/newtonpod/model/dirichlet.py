"""The Dirichlet values of all fields: constant, varying in time, or set by controls."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from newtonpod.arrays import Array, Indices
from newtonpod.errors import InputError
from newtonpod.fem.boundary import Boundary
from newtonpod.fem.space import Space
from newtonpod.problem.expressions import SPACE, Expression
from newtonpod.problem.parts import Control
from newtonpod.problem.problem import Problem

TRACE_TOLERANCE = 1e-7  # patterns under this share of the first are left out of `traces`


class Dirichlet:
    """y = g(x, t) + Σ_i u_i shape_i(x) at the nodes of the Dirichlet boundary.

    Attributes:
        free: the unknowns off that boundary.
        moving: those on it whose value depends on the time or on a control.
        shapes: (controls, unknowns).
        values: (unknowns,) at t = 0 under ū, and zero in the free unknowns.
    """

    def __init__(self, problem: Problem, space: Space, boundaries: Mapping[str, Boundary]) -> None:
        self._problem, self._nodes = problem, space.nodes
        self._size = len(boundaries) * space.size
        starts = dict(zip(boundaries, range(0, self._size, space.size), strict=True))
        self.pieces = [
            (starts[name] + nodes, g) for name, b in boundaries.items() for nodes, g in b.data
        ]
        fixed, moving = np.zeros((2, self._size), dtype=bool)
        for unknowns, g in self.pieces:
            fixed[unknowns], moving[unknowns] = True, "t" in g.variables
        self.timed = bool(moving.any())
        self.shapes = np.zeros((len(problem.controls), self._size))
        for i, control in enumerate(problem.controls):
            if control.sets_value:
                nodes = _nodes_of(control, space, boundaries[control.field], i)
                unknowns = starts[control.field] + nodes
                self.shapes[i, unknowns] = self._sample(control.shape, unknowns, 0.0)
                moving[unknowns] = True
                if control.normalize:
                    rule = space.where(control)
                    own = self.shapes[i].reshape(len(boundaries), -1).sum(axis=0)
                    self.shapes[i] /= integral(control.shape, rule.weights * rule.values(own))
        self.free, self.moving = np.flatnonzero(~fixed), np.flatnonzero(moving)
        self.values = self.data(0.0) + problem.steady_control @ self.shapes

    def data(self, t: float) -> Array:
        """(unknowns,) g at a time, and zero in the free unknowns."""
        values = np.zeros(self._size)
        for unknowns, g in self.pieces:
            values[unknowns] = self._sample(g, unknowns, t)
        return values

    @cached_property
    def traces(self) -> Array:
        """(n, moving) orthonormal patterns that span the changes of the values."""
        patterns = [shape[self.moving][None] for shape in self.shapes if shape.any()]
        for unknowns, g in self.pieces:
            if "t" in g.variables and len(unknowns):
                values = np.array([self._sample(g, unknowns, t) for t in self._problem.times])
                patterns.append(np.zeros((len(values), len(self.moving))))
                patterns[-1][:, self.moving.searchsorted(unknowns)] = values - values[0]
        scaled = [part / np.linalg.norm(part) for part in patterns if part.any()]
        if not scaled:
            return np.zeros((0, len(self.moving)))
        _, sigma, traces = np.linalg.svd(np.vstack(scaled), full_matrices=False)
        return traces[sigma > TRACE_TOLERANCE * sigma[0]]

    def _sample(self, expression: Expression, unknowns: Indices, t: float) -> Array:
        places = dict(zip(SPACE, self._nodes[unknowns % len(self._nodes)].T, strict=False))
        return expression.finite({**places, "t": t} if "t" in expression.variables else places)


def integral(shape: Expression, parts: Array) -> float:
    """The sum of the parts of a shape's integral, by which `normalize` divides."""
    if not abs(parts.sum()) > 1e-9 * np.abs(parts).sum():
        raise InputError(
            f"{shape} has the integral 0 on the mesh, so it cannot be normalized; "
            "check its region, or refine the mesh there"
        )
    return float(parts.sum())


def _nodes_of(control: Control, space: Space, boundary: Boundary, number: int) -> Indices:
    assert control.boundary is not None
    facets = space.mesh.facets_of(control.boundary)
    if not np.isin(facets, boundary.held).all():
        raise InputError(
            f"problem.controls[{number}] has acts_on: value, but the boundary "
            f"{control.boundary!r} is not Dirichlet; make it dirichlet, or use acts_on: flux"
        )
    return np.unique(space.on_facets(facets).elements)
