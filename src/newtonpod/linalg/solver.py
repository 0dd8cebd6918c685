"""The choice between conjugate gradients (CG) and a factorisation.

CG may lose half of what the factorisation costs. A `SparseSolver` counts that loss, and so belongs
to one computation. What a model keeps is a `SharedSolver`, which foresees the loss. It has no
memory, so that no result depends on what was solved before.
"""

from dataclasses import dataclass
from typing import TypeVar

from newtonpod.arrays import Array, Indices, Matrix
from newtonpod.linalg.dissection import Dissection
from newtonpod.linalg.factorization import Factorization
from newtonpod.linalg.system import Convergence, SparseSystem

STALE = 5  # solves with old factors that a system needs in the steady state's Newton iteration
MASS = Convergence(iterations_per_digit=4.0)  # a mass matrix's does not depend on the mesh
PRECONDITIONED = Convergence(iterations_per_digit=1.0)  # by the factors of a nearby matrix

Other = TypeVar("Other")


class SparseSolver:
    """A Factorization that is put off where CG is cheaper.

    CG is tried on one field's large symmetric matrices: in 3D, and after an `update`. The matrix
    is factorised once CG has lost too much, or if it meets a direction of negative curvature.
    Rough solves go on by CG where that is cheaper still.

    Attributes:
        convergence: what to expect of CG, or None if it is not to be tried.
    """

    def __init__(
        self,
        matrix: Matrix,
        free: Indices | None,
        dissection: Dissection,
        definite: bool = True,
        symmetric: bool = True,
    ) -> None:
        self.system = SparseSystem(matrix, free, dissection, definite, symmetric)
        self._factors: Factorization | None = None
        self._preconditioner: Factorization | None = None  # the factors of an earlier matrix
        self._lost = 0.0  # what CG has cost beyond solves with factors
        self.convergence: Convergence | None = None
        if self.system.may_iterate and dissection.dimension == 3:
            self.convergence = self.system.convergence()
        if self.convergence is None:
            self._factorize()

    def update(self, matrix: Matrix) -> None:
        """Goes on to a nearby matrix, as Newton's method does; the old factors precondition it.

        It need not be definite. If it is singular, that may come out only in a solve.
        """
        free, dissection = self.system.free, self.system.dissection
        self.system = SparseSystem(matrix, free, dissection, False, self.system.symmetric)
        if self._factors is not None:
            self._preconditioner = self._factors
            self._factors = None
            self.convergence = PRECONDITIONED
            self._lost = 0.0
        if not self.system.may_iterate:
            self._factorize()

    def __call__(self, loads: Array, transposed: bool = False, accuracy: float = 0.0) -> Array:
        """x (..., n) for b (..., n), to round-off or to about the relative `accuracy`."""
        rows = loads.reshape(-1, loads.shape[-1])
        if self._iterating_pays(len(rows), accuracy):
            solution = self._iterate(rows, accuracy)
            if solution is not None:
                return solution.reshape(loads.shape)
        factors = self._factors or self._factorize()
        return factors(loads, transposed)

    def backward_error(self, solution: Array, residual: Array) -> float:
        return self.system.backward_error(solution, residual)

    def needs_factors(self, accuracy: float) -> bool:
        """Whether it has come to that, for this matrix or for an earlier one."""
        return bool(self._factors or self._preconditioner)

    def _iterating_pays(self, loads: int, accuracy: float) -> bool:
        """Whether CG promises to be the cheaper way for that many loads."""
        if self.convergence is None:
            return False
        iterations = self.convergence.iterations(accuracy)
        if self._factors is not None:  # a stack of loads reads the factors only once
            return iterations * min(loads, 3) < self.system.costs.solve
        return loads * (iterations - self._direct_cost) <= self._budget

    @property
    def _budget(self) -> float:
        """What CG may still lose before the matrix is factorised."""
        return self.system.costs.factorization / 2 - self._lost

    @property
    def _direct_cost(self) -> float:
        """What a solve would cost if the matrix were factorised."""
        solves = 1 if self.system.definite or self._preconditioner else STALE
        return solves * self.system.costs.solve

    def _factorize(self) -> Factorization:
        if self._preconditioner is not None or not self.system.may_iterate:
            self.convergence = None
        self._preconditioner = None  # first, to make room
        self._lost = 0.0
        self._factors = self.system.factors
        return self._factors

    def _iterate(self, loads: Array, accuracy: float) -> Array | None:
        """(n, unknowns) solutions, or None if it is time to factorise."""
        assert self.convergence is not None
        tolerance = self.convergence.tolerance(accuracy)
        iteration_cost = 1 + self.system.costs.solve if self._preconditioner else 1.0
        affordable = self._budget / max(len(loads), 1) + self._direct_cost
        most = int(affordable / iteration_cost)
        found = self.system.iterate(loads, tolerance, most, self._preconditioner)
        if found is None:
            self.convergence = None
            return None
        solution, iterations = found
        loss = iterations * iteration_cost - len(loads) * self._direct_cost
        self._lost = max(self._lost + loss, 0.0)
        return solution


@dataclass(frozen=True, eq=False)
class SharedSolver:
    """Chooses by a call's own loads and accuracy, as if `repeats` such calls were to come."""

    system: SparseSystem
    convergence: Convergence | None
    repeats: int = 1

    def __call__(self, loads: Array, transposed: bool = False, accuracy: float = 0.0) -> Array:
        """x (..., n) for b (..., n), to round-off or to about the relative `accuracy`."""
        rows = loads.reshape(-1, loads.shape[-1])
        if self.convergence is not None and not self.needs_factors(accuracy, len(rows)):
            costs = self.system.costs
            most = int(costs.factorization / 2 / max(len(rows), 1) + costs.solve)
            if found := self.system.iterate(rows, self.convergence.tolerance(accuracy), most):
                return found[0].reshape(loads.shape)
        return self.system.factors(loads, transposed)

    def backward_error(self, solution: Array, residual: Array) -> float:
        return self.system.backward_error(solution, residual)

    def needs_factors(self, accuracy: float, loads: int = 1) -> bool:
        """Whether CG would lose too much on that many loads."""
        if self.convergence is None:
            return True
        costs = self.system.costs
        loss = self.repeats * loads * (self.convergence.iterations(accuracy) - costs.solve)
        return loss > costs.factorization / 2


def shared(solver: Other, repeats: int) -> Other | SharedSolver:
    """A new solver as one that may be kept, for computations that call it `repeats` times."""
    if isinstance(solver, SparseSolver | SharedSolver):
        return SharedSolver(solver.system, solver.convergence, repeats)
    return solver  # a dense one has no choice to make


def mass_solver(matrix: Matrix, free: Indices | None, dissection: Dissection) -> SharedSolver:
    """For the mass matrix of one field or of several."""
    return SharedSolver(SparseSystem(matrix, free, dissection), MASS)
