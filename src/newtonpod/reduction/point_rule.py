"""A term of the mesh in a reduced model's unknowns, summed over some of its points."""

from collections.abc import Sequence
from functools import cached_property, reduce
from operator import add

import numpy as np

from newtonpod.arrays import Array, Indices
from newtonpod.fem.quadrature import EVERY
from newtonpod.model.channels import ByBlock, Coefficients, Known, MeshChannels
from newtonpod.model.integral import Integral
from newtonpod.reduction.projection import Projection

MOST_PRODUCTS = 1_000_000  # numbers that are kept to give many matrices in one product


class ReducedChannels:
    """`Channels` on a few points.

    Attributes:
        modes: (size, points) for each channel, its values for the model's vectors.
        weights: (points,).
    """

    blocks = (EVERY,)

    def __init__(self, modes: Sequence[Array], weights: Array) -> None:
        self.modes = [np.ascontiguousarray(rows) for rows in modes]
        self.weights = weights
        self._products: dict[tuple[ReducedChannels, int, int], Array] = {}

    def reader(self, states: Array) -> ByBlock:
        return Known([states.dot(modes) for modes in self.modes])

    def integrate(self, values: ByBlock) -> Array:
        pairs = zip(values(EVERY), self._weighted, strict=True)
        return reduce(add, (self._full(g).dot(tests) for g, tests in pairs))

    def matrix(self, trial: "ReducedChannels", coefficients: Coefficients) -> Array:
        parts = (self._matrix(trial, c, r, self._full(g)) for (c, r), g in coefficients.items())
        return reduce(add, parts)

    def _matrix(self, trial: "ReducedChannels", c: int, r: int, values: Array) -> Array:
        tests, modes = self._weighted[c], trial.modes[r]
        size, points = modes.shape
        stack, rows = values.shape[:-1], values.reshape(-1, points)
        if stack and size * size * points <= MOST_PRODUCTS:
            if (trial, c, r) not in self._products:
                products = np.einsum("pi,jp->pij", tests, modes, order="C")
                self._products[trial, c, r] = products.reshape(points, -1)
            return (rows @ self._products[trial, c, r]).reshape(*stack, size, size)
        tested, read = self._present[c], trial._present[r]
        if len(tested) == len(read) == size:
            return np.reshape([((modes * row) @ tests).T for row in rows], (*stack, size, size))
        tests, modes = tests[:, tested], modes[read]
        matrices = np.zeros((len(rows), size, size))
        matrices[:, tested[:, None], read] = [((modes * row) @ tests).T for row in rows]
        return matrices.reshape(*stack, size, size)

    def _full(self, values: Array) -> Array:
        """(..., points) from values that may be the same at all points."""
        same = np.shape(values)[-1:] != self.weights.shape
        return values * np.ones(len(self.weights)) if same else values

    @cached_property
    def _present(self) -> list[Indices]:
        """For each channel the vectors that show in it. A grown one belongs to one field."""
        return [np.flatnonzero(modes.any(axis=1)) for modes in self.modes]

    @cached_property
    def _weighted(self) -> list[Array]:
        """(points, size). BLAS takes twice as long on a small transposed view."""
        return [(modes * self.weights).T.copy() for modes in self.modes]


def term_on_points(
    projection: Projection, term: Integral[MeshChannels], points: Indices, weights: Array
) -> Integral[ReducedChannels]:
    """With the given numbers of the term's points, and their weights."""
    test = ReducedChannels(term.test.at_points(projection.tests, points), weights)
    trial = ReducedChannels(term.trial.at_points(projection.modes, points), weights)
    offsets = None
    if projection.offset.any():
        offsets = [rows[0] for rows in term.trial.at_points(projection.offset[None], points)]
    return Integral(test, trial, term.integrand.restricted(points), offsets)


def term_on_all_points(
    projection: Projection, term: Integral[MeshChannels]
) -> Integral[ReducedChannels]:
    """Exact, and with the size of the mesh."""
    weights = term.test.quadrature.weights
    return term_on_points(projection, term, np.arange(len(weights)), weights)
