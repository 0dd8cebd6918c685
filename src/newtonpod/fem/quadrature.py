"""Quadrature on many cells or facets, in blocks that stay in the processor's cache.

scikit-fem's bases store every shape function and gradient at every point of every cell. The
reaction needs only values, and those are the same in each cell.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from newtonpod import limits
from newtonpod.arrays import Array, Indices, Matrix
from newtonpod.errors import InputError
from newtonpod.fem.cells import Pattern, blocks, lagrange, tangents
from newtonpod.fem.rules import simplex_rule
from newtonpod.problem.expressions import SPACE, Expression


class Block(NamedTuple):
    """A run of a rule's simplices, and their points."""

    cells: slice
    points: slice


Integrand = Callable[[Block], Array]  # the values (..., points) in a block


class Coordinates(Mapping[str, Array]):
    """x1, … (points,) at a rule's points. They are computed when read, and not kept."""

    def __init__(self, geometry: Array, shapes: Array) -> None:
        self.geometry, self.shapes = geometry, shapes
        self._axes = dict(zip(SPACE, range(geometry.shape[2]), strict=False))

    def __getitem__(self, name: str) -> Array:
        return (self.geometry[..., self._axes[name]] @ self.shapes).ravel()

    def __iter__(self) -> Iterator[str]:
        return iter(self._axes)

    def __len__(self) -> int:
        return len(self._axes)


class Quadrature:
    """Points and weights on simplices, and the maps between them and the unknowns.

    Args:
        elements: (simplices, nodes) numbers of the unknowns.
        geometry: (simplices, nodes of the geometry, space dimension) coordinates.
        dimension: that of the simplices.
        order: the degree of polynomials that are integrated exactly.
        unknowns: their total number.

    Attributes:
        size: the number of points, which are numbered simplex after simplex.
    """

    def __init__(
        self, elements: Indices, geometry: Array, dimension: int, order: int, unknowns: int
    ) -> None:
        reference, self._weights = simplex_rule(dimension, order)
        count = len(self._weights)
        self.elements, self.unknowns, self.size = elements, unknowns, len(elements) * count
        if self.size > limits.QUADRATURE_POINTS:
            raise InputError(
                f"the reaction needs {self.size:,} quadrature points; the limit "
                f"is {limits.QUADRATURE_POINTS:,}. Use fewer cells or problem.element: P1"
            )
        self.blocks = [
            Block(cells, slice(cells.start * count, cells.stop * count))
            for cells in blocks(len(elements), count)
        ]
        self.points = Coordinates(geometry, lagrange(geometry.shape[1], reference)[0])
        self._shapes = lagrange(elements.shape[1], reference)[0]
        self._tests = np.ascontiguousarray((self._shapes * self._weights).T)
        # (simplices, 1) where they are straight, and else (simplices, points in each).
        sides = (tangents(geometry[block.cells], reference) for block in self.blocks)
        self._volumes = np.vstack([np.sqrt(np.linalg.det(t @ t.mT)) for t in sides])

    @cached_property
    def weights(self) -> Array:
        """(points,)."""
        return (self._volumes * self._weights).ravel()

    @cached_property
    def pattern(self) -> Pattern:
        return Pattern(self.elements, self.unknowns)

    def sample(self, expression: Expression, **others: Any) -> Array:
        """(points,) values of an expression, which must be finite at the mesh's nodes too."""

        def on(cells: slice) -> Array:
            geometry = self.points.geometry[cells]
            expression.finite({**dict(zip(SPACE, geometry.T, strict=False)), **others})
            return expression.finite({**Coordinates(geometry, self.points.shapes), **others})

        if expression.variables.isdisjoint(SPACE):
            return np.broadcast_to(on(slice(1))[:1], self.size)
        return self.collect(lambda block: on(block.cells))

    def collect(self, integrand: Integrand) -> Array:
        """(..., points) the values of all blocks."""
        first = integrand(self.blocks[0])
        if len(self.blocks) == 1:
            return first
        values = np.empty((*first.shape[:-1], self.size))
        for block in self.blocks:
            values[..., block.points] = integrand(block) if block.cells.start else first
        return values

    def values(self, states: Array, block: Block | None = None) -> Array:
        """(..., unknowns) → (..., points), of the whole rule or of one block."""
        elements = self.elements if block is None else self.elements[block.cells]
        local = states.take(elements, axis=-1).reshape(-1, len(self._shapes))
        return (local @ self._shapes).reshape(*states.shape[:-1], len(elements) * len(self._tests))

    def values_at(self, states: Array, points: Indices) -> Array:
        """(n, unknowns) → (n, len(points))."""
        element, local = np.divmod(points, len(self._tests))
        return np.einsum("npl,lp->np", states[:, self.elements[element]], self._shapes[:, local])

    def integrate(self, values: Array | Integrand) -> Array:
        """(..., points) → (..., unknowns): the load vector ∫ g φ."""
        loads = None
        for cells, local in self._tested(values, self._tests):
            nodes = self.elements[cells].ravel()
            if local.ndim == 2 and len(self.blocks) == 1:
                return np.bincount(nodes, local.ravel(), self.unknowns)
            if loads is None:
                loads = np.zeros((*local.shape[:-2], self.unknowns))
            rows = loads.reshape(-1, self.unknowns)
            for load, row in zip(rows, local.reshape(len(rows), len(nodes)), strict=True):
                np.add.at(load, nodes, row)
        assert loads is not None
        return loads

    def matrix(self, values: Array | Integrand) -> Matrix:
        """(points,) → the sparse matrix ∫ g φ φ."""
        products = (self._shapes[:, None] * self._shapes).reshape(-1, len(self._tests))
        return self.pattern.assemble(self._tested(values, (products * self._weights).T))

    def _tested(self, values: Array | Integrand, tests: Array) -> Iterator[tuple[slice, Array]]:
        """For each block, its simplices and their integrals (..., simplices, tests)."""
        if not callable(values):
            values = np.broadcast_to(values, (*np.shape(values)[:-1], self.size))
        for block in self.blocks:
            g = values(block) if callable(values) else values[..., block.points]
            volumes, stack = self._volumes[block.cells], g.shape[:-1]
            g = np.ascontiguousarray(g).reshape(*stack, len(volumes), len(tests))
            if volumes.shape[1] > 1:
                yield block.cells, (g * volumes) @ tests
            else:
                local = g @ tests
                yield block.cells, np.multiply(local, volumes, out=local)
