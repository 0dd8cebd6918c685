"""Quadrature on many cells or facets at once, lean enough for a reaction's high order.

scikit-fem's bases store every shape function and gradient at every point of every cell. The
reaction needs only values, and those are the same in each cell.
"""

from functools import cache, cached_property
from math import factorial, prod
from typing import Any

import numpy as np
import scipy.sparse as sparse

from newtonpod import limits
from newtonpod.arrays import Array, Indices, Matrix
from newtonpod.errors import InputError
from newtonpod.fem.mesh import EDGES
from newtonpod.problem.expressions import SPACE, Expression


@cache
def simplex_rule(dimension: int, order: int) -> tuple[Array, Array]:
    """Points (dimension, n) and positive weights (n,), exact to `order` on the unit simplex."""
    if dimension == 0:
        return np.zeros((0, 1)), np.ones(1)
    from skfem import quadrature, refdom

    domain = (refdom.RefLine, refdom.RefTri, refdom.RefTet)[dimension - 1]
    # Some tabulated rules have negative weights, or fall one order short on tetrahedra.
    for tabulated in (order, order + 1):
        try:
            points, weights = quadrature.get_quadrature(domain, tabulated)
        except NotImplementedError:
            break
        exact = factorial(order) / factorial(order + dimension)
        if weights.min() > 0 and abs(points[0] ** order @ weights / exact - 1) < 1e-12:
            return points, weights
    return _conical_rule(dimension, order)


def _conical_rule(dimension: int, order: int) -> tuple[Array, Array]:
    from scipy.special import roots_jacobi

    points, weights = np.zeros((0, 1)), np.ones(1)
    for level in range(dimension):
        roots, factors = roots_jacobi(order // 2 + 1, level, 0)
        height = (roots + 1) / 2
        points = np.vstack([np.kron(points, 1 - height), np.tile(height, len(weights))])
        weights = np.kron(weights, factors / 2 ** (level + 1))
    return points, weights


def _lagrange(nodes: int, points: Array) -> tuple[Array, Array]:
    """Values (nodes, n) and gradients (nodes, dimension, n) of P1 or P2 shape functions."""
    dimension, count = points.shape
    corner = np.vstack([1 - points.sum(axis=0), points])
    slope = np.repeat(np.vstack([-np.ones(dimension), np.eye(dimension)])[..., None], count, 2)
    if nodes == dimension + 1:
        return corner, slope
    i, j = np.transpose(EDGES[dimension])
    values = np.vstack([corner * (2 * corner - 1), 4 * corner[i] * corner[j]])
    at_edges = 4 * (corner[i, None] * slope[j] + corner[j, None] * slope[i])
    return values, np.vstack([(4 * corner[:, None] - 1) * slope, at_edges])


class Quadrature:
    """Points and weights on simplices, and the maps between them and the unknowns.

    Args:
        elements: (simplices, nodes) numbers of the unknowns.
        geometry: (simplices, nodes of the geometry, space dimension) coordinates.
        dimension: that of the simplices.
        order: the degree of polynomials that are integrated exactly.
        unknowns: their total number.
    """

    def __init__(
        self, elements: Indices, geometry: Array, dimension: int, order: int, unknowns: int
    ) -> None:
        reference, weights = simplex_rule(dimension, order)
        if len(elements) * len(weights) > limits.QUADRATURE_POINTS:
            raise InputError(
                f"the reaction needs {len(elements) * len(weights):,} quadrature points; the limit "
                f"is {limits.QUADRATURE_POINTS:,}. Use fewer cells or problem.element: P1"
            )
        self.elements, self.unknowns = elements, unknowns
        self._shapes = _lagrange(elements.shape[1], reference)[0]
        values, gradients = _lagrange(geometry.shape[1], reference)
        straight = geometry.shape[1] == dimension + 1
        tangents = np.einsum(
            "egx,gdq->eqdx", geometry, gradients[..., :1] if straight else gradients
        )
        volume = np.sqrt(np.linalg.det(tangents @ tangents.swapaxes(-1, -2)))
        self.weights: Array = (volume * weights).ravel()
        by_axis = geometry.transpose(2, 0, 1)
        self.points = {x: (c @ values).ravel() for x, c in zip(SPACE, by_axis, strict=False)}
        self._nodes = dict(zip(SPACE, by_axis, strict=False))

    def sample(self, expression: Expression, **others: Any) -> Array:
        """(points,) values of an expression, which must be finite at the mesh's nodes too."""
        expression.finite({**self._nodes, **others})
        return expression.finite({**self.points, **others})

    def values(self, states: Array) -> Array:
        """(..., unknowns) → (..., points)."""
        local = states.take(self.elements, axis=-1).reshape(-1, len(self._shapes))
        return (local @ self._shapes).reshape(*states.shape[:-1], len(self.weights))

    def values_at(self, states: Array, points: Indices) -> Array:
        """(n, unknowns) → (n, len(points))."""
        element, local = np.divmod(points, self._shapes.shape[1])
        return np.einsum("npl,lp->np", states[:, self.elements[element]], self._shapes[:, local])

    def integrate(self, values: Array) -> Array:
        """(..., points) → (..., unknowns): the load vector ∫ g φ."""
        local = (values * self.weights).reshape(-1, self._shapes.shape[1]) @ self._shapes.T
        if values.ndim <= 1:
            return np.bincount(self.elements.ravel(), local.ravel(), self.unknowns)
        rows = local.reshape(prod(values.shape[:-1]), self.elements.size)
        loads = [np.bincount(self.elements.ravel(), row, self.unknowns) for row in rows]
        return np.reshape(loads, (*values.shape[:-1], self.unknowns))

    def matrix(self, values: Array) -> Matrix:
        """(points,) → the sparse matrix ∫ g φ φ."""
        products = (self._shapes[:, None] * self._shapes).reshape(-1, self._shapes.shape[1])
        local = (values * self.weights).reshape(len(self.elements), -1) @ products.T
        slots, indices, indptr = self._pattern
        entries = np.bincount(slots, local.ravel())
        return sparse.csr_array((entries, indices, indptr), shape=(self.unknowns,) * 2)

    @cached_property
    def _pattern(self) -> tuple[Indices, Indices, Indices]:
        pairs = self.elements[:, :, None] * self.unknowns + self.elements[:, None, :]
        entries, slots = np.unique(pairs.ravel(), return_inverse=True)
        rows, columns = np.divmod(entries, self.unknowns)
        return slots, columns, np.searchsorted(rows, np.arange(self.unknowns + 1))
