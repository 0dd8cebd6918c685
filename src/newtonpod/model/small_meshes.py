"""The terms of a model with few unknowns, in a form that takes few calls of NumPy and SciPy.

On such a mesh the time goes to the calls and not to the arithmetic, above all to those that make a
sparse matrix. So each channel is one table that is made once, and the terms' matrices are dense.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property, reduce
from math import prod
from operator import add
from typing import Any, NamedTuple

import numpy as np

from newtonpod.arrays import Array, Indices
from newtonpod.fem.quadrature import EVERY, Block
from newtonpod.fem.space import Space
from newtonpod.model.channels import ByBlock, Coefficients, Known, MeshChannels
from newtonpod.model.integral import Integral
from newtonpod.stepping.terms import Affine, Sum, Term

MOST_UNKNOWNS = 150  # up to these, a sum of dense matrices is cheaper than one of sparse ones
MOST_PRODUCTS = 30_000  # of two shape functions at a point; with more, the cells' BLAS calls win


def is_small(space: Space, unknowns: int) -> bool:
    products = space.cells.size * space.elements.shape[1] ** 2
    return unknowns <= MOST_UNKNOWNS and products <= MOST_PRODUCTS


def tabulated(forms: Iterable[Term]) -> dict[Term, Term]:
    """Each integral among the forms, and the same on tables."""
    return {
        form: Integral(TabulatedChannels(form.test), TabulatedChannels(form.trial), form.integrand)
        for form in forms
        if isinstance(form, Integral)
    }


def dense(terms: Sum, integrals: Mapping[Term, Term]) -> Sum:
    """The same sum with dense matrices, and with the `tabulated` integrals."""

    def converted(term: Term) -> Term:
        if isinstance(term, Affine):
            return replace(term, matrix=term.matrix.toarray())
        return integrals.get(term, term)

    return Sum((factor, converted(term)) for factor, term in terms.pairs)


class Stencil(NamedTuple):
    """A linear map from values at points to `width` numbers, each of which few points reach.

    A dense matrix would spread a NaN from a cell whose nodes are all fixed to the free rows.

    Attributes:
        places, factors: (points, n) where each point's value goes, and with which factors.
    """

    places: Indices
    factors: Array
    width: int

    def scatter(self, values: Any) -> Array:
        """(..., width) from values that broadcast to (..., points)."""
        parts = np.asarray(values)[..., None] * self.factors
        if parts.ndim == 2:
            return np.bincount(self.places.ravel(), parts.ravel(), self.width)
        stack = parts.shape[:-2]
        count = prod(stack)
        places = np.add.outer(self.width * np.arange(count), self.places)
        sums = np.bincount(places.ravel(), parts.ravel(), count * self.width)
        return sums.reshape(*stack, self.width)

    def gather(self, states: Array) -> Array:
        """(..., width) → (..., points), the transpose of `scatter`."""
        return np.einsum("...pn,pn->...p", states.take(self.places, axis=-1), self.factors)


class TabulatedChannels:
    """The `Channels` of a mesh, with a stencil for each."""

    blocks: tuple[Block, ...] = (EVERY,)

    def __init__(self, channels: MeshChannels) -> None:
        self._channels = channels
        self._size = channels.fields * channels.quadrature.unknowns
        self._products: dict[tuple[TabulatedChannels, int, int], Stencil] = {}

    def reader(self, states: Array) -> ByBlock:
        return Known([stencil.gather(states) for stencil in self._stencils])

    def integrate(self, values: ByBlock) -> Array:
        return reduce(add, map(Stencil.scatter, self._weighted, values(EVERY)))

    def matrix(self, trial: "TabulatedChannels", coefficients: Coefficients) -> Array:
        """(..., size, size)."""
        parts = (self._product(trial, c, r).scatter(g) for (c, r), g in coefficients.items())
        entries = reduce(add, parts)
        return entries.reshape(*entries.shape[:-1], self._size, self._size)

    @cached_property
    def _stencils(self) -> list[Stencil]:
        rule, tested = self._channels.quadrature, self._channels.tested
        stencils = []
        for field, operator in self._channels.channels:
            nodes, shapes = rule.shapes_at(np.arange(rule.size), operator)
            unknowns = field * rule.unknowns + nodes
            factors = shapes.copy() if tested is None else shapes * tested[unknowns]
            stencils.append(Stencil(unknowns, factors, self._size))
        return stencils

    @cached_property
    def _weighted(self) -> list[Stencil]:
        weights = self._channels.quadrature.weights[:, None]
        return [stencil._replace(factors=weights * stencil.factors) for stencil in self._stencils]

    def _product(self, trial: "TabulatedChannels", c: int, r: int) -> Stencil:
        """That of the matrix of channel c of these and channel r of the others, row after row."""
        if (trial, c, r) not in self._products:
            rows, columns = self._weighted[c], trial._stencils[r]
            places = rows.places[:, :, None] * self._size + columns.places[:, None]
            factors = rows.factors[:, :, None] * columns.factors[:, None]
            shape = len(places), -1
            product = Stencil(places.reshape(shape), factors.reshape(shape), self._size**2)
            self._products[trial, c, r] = product
        return self._products[trial, c, r]
