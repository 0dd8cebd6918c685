"""Lagrange finite elements on a mesh: unknowns, quadrature rules, mass and stiffness."""

from collections.abc import Callable, Mapping
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import scipy.sparse as sparse
import skfem
from skfem.helpers import dot, grad

from newtonpod import limits
from newtonpod.arrays import Array, Indices, Matrix
from newtonpod.errors import InputError
from newtonpod.fem.mesh import EDGES, Mesh
from newtonpod.fem.quadrature import Quadrature, simplex_rule
from newtonpod.problem.expressions import SPACE
from newtonpod.problem.parts import Placed

ELEMENTS: dict[int, tuple[Any, Any]] = {
    1: (skfem.ElementLineP1, skfem.ElementLineP2),
    2: (skfem.ElementTriP1, skfem.ElementTriP2),
    3: (skfem.ElementTetP1, skfem.ElementTetP2),
}


class Space:
    """Continuous piecewise polynomials of `degree` 1 or 2, integrated exactly up to `order`.

    Attributes:
        nodes: (unknowns, dimension) where each unknown is the function's value.
        elements: (cells, nodes per cell) numbers of unknowns, in VTK's order.
    """

    def __init__(self, mesh: Mesh, degree: int, order: int) -> None:
        self.mesh, self.degree, self.order = mesh, degree, order
        self._element = ELEMENTS[mesh.dimension][degree - 1]()
        self.elements = skfem.assembly.Dofs(mesh.skfem, self._element).element_dofs.T.astype(int)
        self.elements = np.ascontiguousarray(self.elements)
        self.size = int(self.elements.max()) + 1
        if self.size > limits.UNKNOWNS:
            raise InputError(
                f"the mesh gives {self.size:,} unknowns; the limit is {limits.UNKNOWNS:,}"
            )
        corners = mesh.points[mesh.cells]
        straight = corners[:, EDGES[mesh.dimension]].mean(axis=2)
        curved = mesh.midpoints is not None
        every = np.hstack([corners, straight if mesh.midpoints is None else mesh.midpoints])
        self.nodes = np.empty((self.size, mesh.dimension))
        self.nodes[self.elements] = every[:, : self.elements.shape[1]]
        self._geometry = every if curved else corners

    @cached_property
    def cells(self) -> Quadrature:
        """The rule on the whole domain."""
        return self._rule(self.elements, self._geometry, self.mesh.dimension)

    def on_facets(self, facets: Indices) -> Quadrature:
        """The rule on facets, which are given by scikit-fem's numbers."""
        dimension, mesh = self.mesh.dimension, self.mesh.skfem
        cell = mesh.f2t[0, facets]
        inside = (self.mesh.cells[cell, :, None] == mesh.facets.T[facets, None, :]).any(axis=2)
        local = np.empty((dimension + 1, dimension * (dimension + 1) // 2), dtype=int)
        for left_out, corners in zip(
            range(dimension, -1, -1), combinations(range(dimension + 1), dimension), strict=True
        ):
            edges = [(corners[i], corners[j]) for i, j in EDGES.get(dimension - 1, [])]
            local[left_out] = [
                *corners,
                *(dimension + 1 + EDGES[dimension].index(e) for e in edges),
            ]
        nodes = local[inside.argmin(axis=1)]

        def of(per_cell: Array) -> Array:
            linear = per_cell.shape[1] == dimension + 1
            return per_cell[cell[:, None], nodes[:, :dimension] if linear else nodes]

        return self._rule(of(self.elements), of(self._geometry), dimension - 1)

    def where(self, placed: Placed) -> Quadrature:
        """The rule on the place of an expression."""
        if placed.boundary is not None:
            return self.on_facets(self.mesh.facets_of(placed.boundary))
        if placed.subdomain is None:
            return self.cells
        cells = self.mesh.cells_of(placed.subdomain)
        return self._rule(self.elements[cells], self._geometry[cells], self.mesh.dimension)

    @cached_property
    def mass(self) -> Matrix:
        """M, the L² inner product."""
        return self.cells.matrix(np.ones(1))

    @cached_property
    def h1(self) -> Matrix:
        """W = M + K, the H¹ inner product."""
        return self.mass + self.stiffness(lambda points: 1.0, constant=True)

    def stiffness(self, diffusion: Callable[[Mapping[str, Array]], Any], constant: bool) -> Matrix:
        """∫ a ∇φ·∇φ, where `diffusion` maps coordinates (cells, points) to a."""
        exact = constant and self.mesh.midpoints is None
        rule = simplex_rule(self.mesh.dimension, 2 if exact else 2 * self.degree)
        basis = skfem.Basis(self.mesh.skfem, self._element, quadrature=rule)
        a = diffusion(dict(zip(SPACE, np.asarray(basis.global_coordinates()), strict=False)))
        form = skfem.BilinearForm(lambda y, phi, _: a * dot(grad(y), grad(phi)))
        return sparse.csr_array(form.assemble(basis))

    def _rule(self, elements: Indices, geometry: Array, dimension: int) -> Quadrature:
        return Quadrature(elements, geometry, dimension, self.order, self.size)
