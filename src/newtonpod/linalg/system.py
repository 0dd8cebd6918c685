"""A sparse system, the two ways to solve it, and what each costs."""

from functools import cached_property
from math import ceil, log10, sqrt
from typing import NamedTuple

import numpy as np

from newtonpod.arrays import Array, Indices, Matrix
from newtonpod.linalg.conjugate_gradients import conjugate_gradients
from newtonpod.linalg.dissection import Dissection
from newtonpod.linalg.factorization import SINGULAR, Factorization, Singular

EXACT = 1e-16  # the relative residual of a solve to round-off
RISK = 1e-6  # about the chance that an indefinite matrix passes for a definite one
COLUMNS = 8  # right-hand sides that iterate together
TINY = 1_000  # unknowns, up to which an iteration costs little more than its calls to NumPy


class Costs(NamedTuple):
    """Counted in products with the matrix, so that a run takes the same path on every machine."""

    factorization: float
    solve: float  # with the factors


USUAL_COSTS = Costs(factorization=200.0, solve=6.0)  # on all but large meshes in 3D
TINY_COSTS = Costs(factorization=20.0, solve=1.0)


class Convergence(NamedTuple):
    """That of conjugate gradients. The error may be `amplification` times the residual."""

    iterations_per_digit: float
    amplification: float = 1.0

    def tolerance(self, accuracy: float) -> float:
        """On the relative residual, for that relative error."""
        return max(accuracy / self.amplification, EXACT)

    def iterations(self, accuracy: float) -> float:
        return -log10(self.tolerance(accuracy)) * self.iterations_per_digit


class Scaled(NamedTuple):
    """S A S on the free unknowns, which has a unit diagonal, and S as a column (free, 1)."""

    block: Matrix
    scale: Array


class SparseSystem:
    """A x = b as `Factorization` takes it. Nothing is computed before it is needed.

    Attributes:
        may_iterate: whether it is one field's large symmetric matrix, with a positive diagonal.
    """

    def __init__(
        self,
        matrix: Matrix,
        free: Indices | None,
        dissection: Dissection,
        definite: bool = True,
        symmetric: bool = True,
    ) -> None:
        self.matrix = matrix
        self.free = np.arange(matrix.shape[0]) if free is None else np.sort(free)
        self.dissection = dissection
        self.definite = definite
        self.symmetric = symmetric
        one_field = matrix.shape[0] == dissection.nodes
        large = symmetric and one_field and dissection.pays(len(self.free))
        self.may_iterate = large and bool(matrix.diagonal()[self.free].min() > 0)

    @cached_property
    def factors(self) -> Factorization:
        vars(self).pop("_scaled", None)  # to make room
        return Factorization(self.matrix, self.free, self.definite, self.symmetric, self.dissection)

    @cached_property
    def costs(self) -> Costs:
        if not (self.may_iterate and self.dissection.dimension == 3):
            return USUAL_COSTS if len(self.free) > TINY else TINY_COSTS
        fronts = self.dissection.fronts(self.matrix.shape[0], self.free)
        # In numbers read from memory. Dense products take 25 operations in the time of one such
        # read, and assembling the fronts takes 30 reads for each entry of the factors.
        iteration = self._scaled.block.nnz + 6 * len(self.free)
        factorization = fronts.operations / 25 + 30 * fronts.entries
        return Costs(factorization / iteration, fronts.entries / iteration)

    def backward_error(self, solution: Array, residual: Array) -> float:
        """The largest ratio of a free row's residual to the sizes of the terms in that row."""
        sizes = abs(self.matrix) @ np.abs(solution) + 1e-300
        return float(np.max(np.abs(residual[self.free]) / sizes[self.free]))

    def convergence(self) -> Convergence | None:
        """For a random load, which shows that the matrix is definite; None if CG fails there.

        While all curvatures are positive, the residual's part along an eigenvector whose
        eigenvalue is not positive cannot shrink. Where only regularity is asked, a load with a
        large part along the constants, the usual null space, needs fewer digits.
        """
        block, scale = self._scaled
        constant = 1 / scale
        if (np.abs(block @ constant) < 2e-15 * (abs(block) @ constant)).all():
            raise Singular
        size = len(self.free)
        load = np.random.default_rng(0).normal(0 if self.definite else 1, size=(size, 1))
        tolerance = (RISK if self.definite else 0.1) / sqrt(size)
        run = conjugate_gradients(block, load, tolerance, ceil(self.costs.factorization / 4))
        # Round-off may leave a zero eigenvalue positive, and CG then finds a huge solution.
        if run is None or not np.abs(run.solutions).max() < SINGULAR * np.abs(load).mean():
            return None
        amplification = sqrt(run.condition)
        if self.definite:
            # A good conductor's mean temperature hardly shows in the residual. A time step may be
            # the last of few corrections; the steady state is iterated until they vanish.
            amplification = max(amplification, run.condition / 5)
        return Convergence(max(run.count / -log10(tolerance), 1.0), amplification)

    def iterate(
        self, loads: Array, tolerance: float, most: int, near: Factorization | None = None
    ) -> tuple[Array, int] | None:
        """x (n, unknowns) for b (n, unknowns) by CG, and the iterations of all loads together.

        It gives None if one needs more than `most`, or if the matrix proves not to be definite.
        The factors of a `near` matrix precondition it.
        """
        block, scale = self._scaled

        def precondition(residuals: Array) -> Array:
            assert near is not None
            whole = np.zeros((residuals.shape[1], self.matrix.shape[0]))
            whole[:, self.free] = (residuals / scale).T
            return near(whole).take(self.free, axis=1).T / scale

        solution = np.zeros(loads.shape)
        iterations = 0
        for first in range(0, len(loads), COLUMNS):
            some = slice(first, first + COLUMNS)
            b = scale * loads[some].take(self.free, axis=1).T
            sizes = self._field_sizes(b)
            b = np.divide(b, sizes, out=np.zeros(b.shape), where=sizes > 0)
            run = conjugate_gradients(block, b, tolerance, most, precondition if near else None)
            if run is None:
                return None
            iterations += b.shape[1] * run.count
            solution[some, self.free] = (scale * sizes * run.solutions).T
        return solution, iterations

    @cached_property
    def _scaled(self) -> Scaled:
        block = self.matrix.tocsr()[self.free][:, self.free]
        scale = block.diagonal() ** -0.5
        block.data *= np.repeat(scale, np.diff(block.indptr)) * scale[block.indices]
        return Scaled(block, scale[:, None])

    def _field_sizes(self, loads: Array) -> Array:
        """(free, k) the largest load of each one's field, or NaN if that is not finite.

        Each field can have its own scale, since a mass matrix does not couple them.
        """
        sizes = np.abs(loads)
        nodes = self.dissection.nodes
        for first in range(0, self.matrix.shape[0], nodes):
            rows = slice(*np.searchsorted(self.free, [first, first + nodes]))
            largest = sizes[rows].max(axis=0, initial=0.0)
            sizes[rows] = np.where(largest < np.inf, largest, np.nan)
        return sizes
