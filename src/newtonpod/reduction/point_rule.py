"""A term of the mesh in a reduced model's unknowns, summed over some of its points."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add

import numpy as np

from newtonpod.arrays import Array, Indices
from newtonpod.bases.sketched_remainder import fields_at
from newtonpod.model.terms import FieldRule, PointwiseTerm
from newtonpod.reduction.projection import Projection

MOST_PRODUCTS = 1_000_000  # numbers that are kept to give many matrices in one product


@dataclass(frozen=True, eq=False)
class ReducedRule:
    """A `Rule` on a few points.

    Attributes:
        modes: (size, points) the modes' values, for each field that is read.
        tests: (size, points) those of the test functions, times the points' weights.
    """

    modes: Sequence[Array]
    tests: Array

    def values(self, coefficients: Array) -> list[Array]:
        return [coefficients @ modes for modes in self.modes]

    def integrate(self, values: Array) -> Array:
        return values @ self._transposes[0]

    def transposed(self, slopes: Sequence[Array], tests: Array) -> Array:
        values, pairs = tests @ self.tests, zip(slopes, self._transposes[1:], strict=True)
        return reduce(add, ((slope * values) @ modes for slope, modes in pairs))

    def matrix(self, slopes: Sequence[Array]) -> Array:
        size, points = self.tests.shape
        if slopes[0].ndim > 1 and size * size * points <= MOST_PRODUCTS:
            flat = reduce(add, map(np.matmul, slopes, self._products))
            return flat.reshape(*flat.shape[:-1], size, size)
        matrices = np.zeros((*slopes[0].shape[:-1], size, size))
        for slope, modes in zip(slopes, self.modes, strict=True):
            rows = zip(slope.reshape(-1, points), matrices.reshape(-1, size, size), strict=True)
            for row, matrix in rows:
                matrix += (self.tests * row) @ modes.T
        return matrices

    @cached_property
    def _products(self) -> list[Array]:
        """(points, size²) of the tests with each field's modes."""
        pairs = (np.einsum("ip,jp->pij", self.tests, modes, order="C") for modes in self.modes)
        return [products.reshape(len(products), -1) for products in pairs]

    @cached_property
    def _transposes(self) -> list[Array]:
        """Of the tests and the modes. BLAS takes twice as long on a small transposed view."""
        return [matrix.T.copy() for matrix in (self.tests, *self.modes)]


def tests_at(rule: FieldRule, projection: Projection, points: Indices) -> Array:
    """(size, points) the test functions of the equation that the rule adds to."""
    values = rule.quadrature.values_at(rule.part(projection.tests, rule.writes), points)
    values[projection.interior :] = 0
    return values


def term_on_points(
    projection: Projection, term: PointwiseTerm, points: Indices, weights: Array
) -> PointwiseTerm:
    """With the given numbers of the term's points, and their weights."""
    modes = [np.ascontiguousarray(m) for m in fields_at(term.rule, projection.modes, points)]
    tests = np.ascontiguousarray(tests_at(term.rule, projection, points) * weights)
    offsets = None
    if projection.offset.any():
        offsets = [rows[0] for rows in fields_at(term.rule, projection.offset[None], points)]
    return PointwiseTerm(ReducedRule(modes, tests), term.function.restricted(points), offsets)
