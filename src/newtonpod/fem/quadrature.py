"""Quadrature on many cells or facets, in blocks that stay in the processor's cache.

scikit-fem's bases store every shape function and gradient at every point of every cell. Here the
shape functions are those of one reference cell, and only ∂ξ/∂x differs between cells.

An *operator* is a number that says what is taken of a function at a point: `VALUE`, a for the
derivative in x_a, or `JUMP` on a contact.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np

from newtonpod import limits
from newtonpod.arrays import Array, Indices, Matrix
from newtonpod.errors import InputError
from newtonpod.fem.cells import blocks, lagrange
from newtonpod.fem.rules import simplex_rule
from newtonpod.fem.simplices import Simplices
from newtonpod.problem.expressions import SPACE, Expression

VALUE, JUMP = 0, 1


class Block(NamedTuple):
    """A run of a rule's simplices, and their points."""

    cells: slice
    points: slice


EVERY = Block(slice(None), slice(None))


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
        order: the degree of polynomials that are integrated exactly, times the measure.

    Attributes:
        size: the number of points, which are numbered simplex after simplex.
    """

    def __init__(self, simplices: Simplices, order: int) -> None:
        rule = simplex_rule(simplices.dimension, order + simplices.radial_power)
        self._reference, self._weights = rule
        self.simplices = simplices
        self.elements, self.unknowns = simplices.elements, simplices.unknowns
        self._count = len(self._weights)
        self.size = len(self.elements) * self._count
        if self.size > limits.QUADRATURE_POINTS:
            raise InputError(
                f"the reaction needs {self.size:,} quadrature points; the limit "
                f"is {limits.QUADRATURE_POINTS:,}. Use fewer cells or problem.element: P1"
            )
        self.blocks = self._blocks(self._count)
        geometry = simplices.geometry
        self.points = Coordinates(geometry, lagrange(geometry.shape[1], self._reference)[0])
        self._shapes = simplices.shapes(self._reference)
        self._tests = np.ascontiguousarray((self._shapes * self._weights).mT)
        self._measure = simplices.measure(self._reference)

    @cached_property
    def weights(self) -> Array:
        """(points,)."""
        return (self._measure * self._weights).ravel()

    @cached_property
    def mass(self) -> Matrix:
        """∫ φ φ."""
        return self._assembled({(VALUE, VALUE): 1.0})

    def sample(self, expression: Expression, **others: Any) -> Array:
        """(points,) values of an expression, which must be finite at the mesh's nodes too."""

        def on(cells: slice) -> Array:
            geometry = self.points.geometry[cells]
            expression.finite({**dict(zip(SPACE, geometry.T, strict=False)), **others})
            return expression.finite({**Coordinates(geometry, self.points.shapes), **others})

        if expression.variables.isdisjoint(SPACE):
            return np.broadcast_to(on(slice(1))[:1], self.size)
        return np.concatenate([on(block.cells) for block in self.blocks])

    def values(self, states: Array, block: Block = EVERY) -> Array:
        """(..., unknowns) → (..., points), of the whole rule or of one block."""
        return self.read(states, [VALUE], block)[0]

    def read(self, states: Array, operators: Sequence[int], block: Block = EVERY) -> list[Array]:
        """(..., unknowns) → (..., points) for each operator."""
        local = states.take(self.elements[block.cells], axis=-1)
        rows = local.reshape(-1, local.shape[-1])
        by_cell = (*local.shape[:-1], self._count)
        in_reference: dict[int, Array] = {}
        results = []
        for operator in operators:
            parts = []
            for kind, factor in self._chain_rule(operator, block.cells):
                if kind not in in_reference:
                    in_reference[kind] = (rows @ self._shapes[kind]).reshape(by_cell)
                parts.append(_times(in_reference[kind], factor))
            results.append(reduce(add, parts).reshape(*by_cell[:-2], by_cell[-2] * self._count))
        return results

    def values_at(self, states: Array, points: Indices, operator: int = VALUE) -> Array:
        """(n, unknowns) → (n, len(points))."""
        nodes, shapes = self.shapes_at(points, operator)
        return np.einsum("npl,pl->np", states[:, nodes], shapes)

    def shapes_at(self, points: Indices, operator: int = VALUE) -> tuple[Indices, Array]:
        """(len(points), nodes of a simplex) the unknowns at each point, and their functions."""
        cells, inside = np.divmod(points, self._count)
        shapes = np.zeros((self.elements.shape[1], len(points)))
        for kind, factor in self._chain_rule(operator, cells):
            own = self._shapes[kind][:, inside]
            if factor is not None:
                own = own * factor[np.arange(len(cells)), inside % factor.shape[1]]
            shapes += own
        return self.elements[cells], shapes.T

    def integrate(self, values: Array | Callable[[Block], Array]) -> Array:
        """(..., points) → (..., unknowns): the load vector ∫ g φ. A function gives g by block."""
        loads = None
        for block in self.blocks:
            g = values(block) if callable(values) else within(values, block)
            loads = self.add_loads(loads, {VALUE: g}, block)
        assert loads is not None
        return loads

    def add_loads(self, loads: Array | None, values: Mapping[int, Any], block: Block) -> Array:
        """Adds a block's Σ ∫ g × (operator of φ) to loads (..., unknowns), which start as None."""
        measure = self._measure[block.cells]
        pulled: dict[int, Array] = {}
        for operator, g in values.items():
            by_cell = self._by_cell(g, len(measure))
            for kind, factor in self._chain_rule(operator, block.cells):
                part = _times(by_cell, factor)
                pulled[kind] = pulled[kind] + part if kind in pulled else part
        if measure.shape[1] > 1:
            local = reduce(add, ((g * measure) @ self._tests[k] for k, g in pulled.items()))
        else:
            local = reduce(add, (g @ self._tests[k] for k, g in pulled.items()))
            local *= measure
        if loads is None:
            loads = np.zeros((*local.shape[:-2], self.unknowns))
        nodes = self.elements[block.cells].ravel()
        if loads.ndim > 1:
            nodes = np.add.outer(np.arange(0, loads.size, self.unknowns), nodes).ravel()
        np.add.at(loads.reshape(-1), nodes, local.ravel())
        return loads

    def matrix(self, values: Any) -> Matrix:
        """(points,) → the sparse matrix ∫ g φ φ.

        `values` may also map pairs of operators, of the test and the trial function, to their g.
        """
        pairs = values if isinstance(values, Mapping) else {(VALUE, VALUE): values}
        if list(pairs) == [(VALUE, VALUE)] and np.ndim(pairs[VALUE, VALUE]) == 0:
            return float(pairs[VALUE, VALUE]) * self.mass
        return self._assembled(pairs)

    def _assembled(self, pairs: Mapping[tuple[int, int], Any]) -> Matrix:
        kinds = list(self._pulled_pairs(pairs, Block(slice(0), slice(0))))
        products = np.vstack(
            [
                np.einsum("q,iq,jq->qij", self._weights, self._shapes[test], self._shapes[trial])
                for test, trial in kinds
            ]
        ).reshape(len(kinds) * self._count, -1)

        def local(block: Block) -> tuple[slice, Array]:
            pulled = self._pulled_pairs(pairs, block)
            return block.cells, np.hstack([pulled[pair] for pair in kinds]) @ products

        return self.simplices.pattern.assemble(map(local, self._blocks(max(products.shape))))

    def _pulled_pairs(
        self, pairs: Mapping[tuple[int, int], Any], block: Block
    ) -> dict[tuple[int, int], Array]:
        """(cells, points in each) the factor of each pair of kinds of reference shape functions."""
        measure = self._measure[block.cells]
        pulled: dict[tuple[int, int], Array] = {}
        for (test, trial), g in pairs.items():
            weighted = self._by_cell(within(g, block), len(measure)) * measure
            for row, left in self._chain_rule(test, block.cells):
                for column, right in self._chain_rule(trial, block.cells):
                    part = _times(weighted, right if left is None else _times(left, right))
                    pulled[row, column] = pulled.get((row, column), 0.0) + part
        return pulled

    def _chain_rule(self, operator: int, cells: slice | Indices) -> list[tuple[int, Array | None]]:
        """The kinds of reference shape functions in an operator, each with its factor or None."""
        if operator == VALUE or self.simplices.two_sided:
            return [(operator, None)]
        return list(enumerate(self._inverses[operator - 1][:, cells], start=1))

    @cached_property
    def _inverses(self) -> Array:
        return self.simplices.inverses(self._reference)

    def _by_cell(self, values: Any, cells: int) -> Array:
        """(..., cells, points in each) from values that broadcast to (..., points)."""
        stack = np.shape(values)[:-1]
        points = cells * self._count
        if np.shape(values)[-1:] != (points,):
            values = np.broadcast_to(values, (*stack, points))
        return np.ascontiguousarray(values).reshape(*stack, cells, self._count)

    def _blocks(self, numbers: int) -> list[Block]:
        """For work on that many numbers in each simplex."""
        runs = blocks(len(self.elements), numbers)
        return [Block(run, slice(run.start * self._count, run.stop * self._count)) for run in runs]


def within(values: Any, block: Block) -> Any:
    """A block's part of values (..., points). Those that are the same at all points stay."""
    return values if np.shape(values)[-1:] in ((), (1,)) else values[..., block.points]


def _times(values: Array, factor: Array | None) -> Array:
    return values if factor is None else values * factor
