"""Cells or facets with their unknowns and their geometry, apart from any rule on them."""

from functools import cached_property
from math import pi

import numpy as np

from newtonpod.arrays import Array, Indices
from newtonpod.fem.cells import Pattern, blocks, lagrange, tangents
from newtonpod.problem.problem import RADIAL_POWERS

SURFACES = (1.0, 2 * pi, 4 * pi)  # the measure is SURFACES[power] × x1^power dx


class Simplices:
    """The measure and the shape functions of many simplices.

    Args:
        elements: (simplices, nodes) numbers of the unknowns.
        geometry: (simplices, nodes of the geometry, space dimension) coordinates.
        dimension: that of the simplices.
        unknowns: their total number.
        two_sided: whether the elements hold the nodes on one side of a contact, then those on
            the other.

    Attributes:
        radial_power: that of x1 in the measure.
    """

    def __init__(
        self,
        elements: Indices,
        geometry: Array,
        dimension: int,
        unknowns: int,
        coordinates: str = "cartesian",
        two_sided: bool = False,
    ) -> None:
        self.elements = elements
        self.geometry = geometry
        self.dimension = dimension
        self.unknowns = unknowns
        self.two_sided = two_sided
        self.straight = geometry.shape[1] == dimension + 1
        self.radial_power = RADIAL_POWERS[coordinates]

    @cached_property
    def pattern(self) -> Pattern:
        return Pattern(self.elements, self.unknowns)

    def shapes(self, reference: Array) -> Array:
        """(kinds, nodes, n) at points ξ (dimension, n): the values, then the derivatives in ξ.

        On a contact they are the mean of the two sides, then the first side less the second.
        """
        if self.two_sided:
            values = lagrange(self.elements.shape[1] // 2, reference)[0]
            return np.array([np.vstack([values, values]) / 2, np.vstack([values, -values])])
        values, gradients = lagrange(self.elements.shape[1], reference)
        return np.array([values, *gradients.swapaxes(0, 1)])

    def measure(self, reference: Array) -> Array:
        """(simplices, n) its density at points ξ; (simplices, 1) where that is constant."""
        volumes = self._straight_volumes if self.straight else self._volumes(reference)
        if not self.radial_power:
            return volumes
        radii = self.geometry[..., 0] @ lagrange(self.geometry.shape[1], reference)[0]
        return SURFACES[self.radial_power] * volumes * np.maximum(radii, 0) ** self.radial_power

    def inverses(self, reference: Array) -> Array:
        """(axes of x, axes of ξ, cells, n) ∂ξ/∂x at points ξ; n is 1 for straight cells."""
        return self._straight_inverses if self.straight else self._inverses(reference)

    @cached_property
    def _straight_volumes(self) -> Array:
        return self._volumes(np.zeros((self.dimension, 1)))

    @cached_property
    def _straight_inverses(self) -> Array:
        return self._inverses(np.zeros((self.dimension, 1)))

    def _volumes(self, reference: Array) -> Array:
        runs = blocks(len(self.elements), reference.shape[1])
        sides = (tangents(self.geometry[cells], reference) for cells in runs)
        return np.vstack([np.sqrt(np.linalg.det(t @ t.mT)) for t in sides])

    def _inverses(self, reference: Array) -> Array:
        inverses = np.linalg.inv(tangents(self.geometry, reference))
        return np.ascontiguousarray(inverses.transpose(2, 3, 0, 1))
