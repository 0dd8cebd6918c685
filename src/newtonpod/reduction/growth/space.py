"""The affine space that grows, and the projections on it, which cost only what is new in them."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from newtonpod.arrays import Array, Matrix
from newtonpod.bases.basis import AT_REST, mean_capacities, split
from newtonpod.bases.subspace import NOISE, Subspace
from newtonpod.model.full import FullModel
from newtonpod.reduction.projection import Projection

RESOLVED = 1e-8  # of a field's movement; a smaller correction is not worth a vector
INDEPENDENT = 1e-6  # of the largest of some vectors; their products resolve no smaller direction
EXTREMES = 6  # states of each field that are looked at node by node


class GrowingSpace:
    """States offset + x · vectors. Coordinates x stay valid as it grows, with zeros appended.

    The `lifts` come first, and carry the moving Dirichlet values. The vectors of `interior`
    follow. They are orthonormal in L², weighted by the capacity over its mean.
    """

    def __init__(self, fom: FullModel, offset: Array, lifts: Array) -> None:
        self.fom, self.offset, self.lifts = fom, offset, lifts
        self._capacities = mean_capacities(fom)
        rows = np.repeat(1 / self._capacities, fom.space.size)
        self.interior = Subspace(fom.weighted_mass.multiply(rows[:, None]).tocsr(), fom.blocks)
        self.level = self.interior.sizes(offset[None])
        self._products: dict[int, tuple[Matrix, Array]] = {}  # a matrix that is held keeps its id

    def __len__(self) -> int:
        return len(self.lifts) + len(self.interior)

    def add(self, changes: Array, most: int, share: float, movement: Array | float = 0.0) -> None:
        """The leading directions of what changes (n, unknowns) have beyond the span, by field."""
        if len(changes):
            floors = np.maximum(NOISE * self.level, RESOLVED * movement)
            self.interior.add(split(self.fom, changes, self.lifts)[1], floors, share, most)

    def include(self, changes: Array) -> None:
        """All that changes (n, unknowns) have beyond the span."""
        self.add(changes, len(changes), INDEPENDENT)

    def coordinates(self, states: Array) -> Array:
        """(n, unknowns) → (n, size) those of the nearest states."""
        boundary, rest = split(self.fom, states - self.offset, self.lifts)
        return np.hstack([boundary, self.interior.coordinates(rest)])

    def padded(self, x: Array) -> Array:
        """Coordinates (..., n) from a time when the space was smaller, as (..., size)."""
        return np.pad(x, [(0, 0)] * (x.ndim - 1) + [(0, len(self) - x.shape[-1])])

    def changes(self, x: Array) -> Array:
        """(..., n) → (..., unknowns) x · vectors."""
        count = len(self.lifts)
        inner = x[..., count:] @ self.interior.vectors[: x.shape[-1] - count]
        return inner + x[..., :count] @ self.lifts if count else inner

    def lift(self, x: Array) -> Array:
        """(..., n) → (..., unknowns)."""
        return self.offset + self.changes(x)

    def sizes(self, x: Array) -> Array:
        """(fields,) the root mean square of the norms of x · vectors, without the lifts."""
        return self.interior.sizes_of(self.padded(x)[..., len(self.lifts) :])

    def peaks(self, x: Array) -> Array:
        """(fields,) about the largest nodal magnitude of x · vectors, for x (..., n).

        Only a few are lifted: those that are largest in the mean, and where the vectors peak.
        """
        rows, vectors = self.padded(x).reshape(-1, len(self)), self.interior.vectors
        inner = rows[:, len(self.lifts) :]
        chosen = [np.abs(rows).max(axis=1).argmax(keepdims=True)]
        for field in np.unique(self.interior.owners):
            own = inner[:, self.interior.owners == field]
            nodes = self.interior.summits[self.interior.owners == field]
            for sizes in (np.vecdot(own, own), np.abs(inner @ vectors[:, nodes]).max(axis=1)):
                chosen.append(np.argsort(sizes)[-EXTREMES // 2 :])
        nodal = np.abs(self.changes(rows[np.unique(np.concatenate(chosen))]))
        return nodal.max(axis=0).reshape(self.fom.blocks, -1).max(axis=1)

    def ranges(self, x: Array) -> Array:
        """(fields,) about how far a nodal value moves from its start, for x (steps + 1, ..., n)."""
        return self.peaks(x - x[0])

    def product(self, matrix: Matrix) -> Array:
        """V A Vᵀ for the interior vectors V. Only the rows and columns of new ones are computed."""
        _, known = self._products.get(id(matrix), (matrix, np.zeros((0, 0))))
        vectors, count = self.interior.vectors, len(known)
        product = np.zeros((len(vectors), len(vectors)))
        fresh = np.ascontiguousarray(vectors[count:].T)
        product[:count, :count] = known
        product[:, count:] = vectors @ (matrix @ fresh)
        if self.fom.symmetric:
            product[count:, :count] = product[:count, count:].T
        else:
            product[count:, :count] = (vectors[:count] @ (matrix.T @ fresh)).T
        self._products[id(matrix)] = matrix, product
        return product

    def projection(self, movement: Array) -> "SpaceProjection":
        """On the space as it is now. Each field's coefficients count against its `movement`."""
        fom, interior, count = self.fom, self.interior, len(self.interior)
        units = np.maximum(movement, AT_REST * self.level) if fom.blocks > 1 else np.ones(1)
        units = np.where(units > 0, units, 1.0)
        scales = units[interior.owners]
        factors = 1 / (units * self._capacities)[interior.owners]
        modes, tests = scales[:, None] * interior.vectors, factors[:, None] * interior.vectors
        turn = np.pad(np.diag(scales), ((0, 0), (len(self.lifts), 0)))
        if len(self.lifts):
            overlap = interior.coordinates(self.lifts)
            rest = self.lifts - overlap @ interior.vectors
            scaled = rest / np.repeat(units, fom.space.size)
            factor = np.linalg.cholesky(scaled @ (interior.product @ scaled.T))
            normal = scipy.linalg.inv(factor)
            turn = np.vstack([turn, np.hstack([normal, -normal @ overlap])])
            modes, moving = np.vstack([modes, normal @ rest]), fom.boundary.moving
            tests = np.pad(tests, ((0, len(self.lifts)), (0, 0)))
            tests[count:, moving] = np.linalg.pinv(modes[count:, moving]).T
        return SpaceProjection(
            modes=modes,
            tests=tests,
            offset=self.offset,
            interior=count,
            weighted_mass=fom.weighted_mass,
            space=self,
            weights=units**-2,
            factors=np.outer(factors, scales),
            turn=turn,
        )


@dataclass(frozen=True, eq=False)
class SpaceProjection(Projection):
    """Its matrices are asked for before the space grows again.

    Attributes:
        weights: (fields,) the factor of each field's squared norm.
        factors: (interior, interior) those of the space's products.
        turn: (size, size) the coordinates of each mode in the space.
    """

    space: GrowingSpace
    weights: Array
    factors: Array
    turn: Array

    def test_matrix(self, matrix: Matrix) -> Array:
        count, reduced = self.interior, np.zeros((self.size, self.size))
        reduced[:count, :count] = self.factors * self.space.product(matrix)[:count, :count]
        if count < self.size:
            reduced[:, count:] = self.tests @ (matrix @ self.modes[count:].T)
            reduced[count:] = (self.modes @ (matrix.T @ self.tests[count:].T)).T
        return reduced

    def coefficients(self, x: Array) -> Array:
        """(..., n) → (..., size) the model's unknowns for coordinates in the space."""
        return self.space.padded(x) @ np.linalg.inv(self.turn)

    def adjoint(self, earlier: Array | None, projection: "SpaceProjection") -> Array | None:
        """(..., size) the same adjoint as one for an earlier projection on this space."""
        if earlier is None:
            return None
        count, adjoint = projection.interior, np.zeros((*earlier.shape[:-1], self.size))
        scales = np.sqrt(projection.weights / self.weights)[self.space.interior.owners[:count]]
        adjoint[..., :count] = earlier[..., :count] * scales
        return adjoint

    def coordinates(self, coefficients: Array) -> Array:
        """(..., size) the reverse."""
        return coefficients @ self.turn
