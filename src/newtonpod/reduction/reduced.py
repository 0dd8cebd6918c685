"""The Galerkin model on a basis."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from newtonpod.arrays import Array, Matrix
from newtonpod.bases.basis import Basis
from newtonpod.bases.pod import orthonormalized
from newtonpod.errors import ConvergenceError, InputError
from newtonpod.fem.factorization import Singular
from newtonpod.model.full import FullModel
from newtonpod.model.interface import Horizon, Model, Solution, Trajectory
from newtonpod.model.marching import march
from newtonpod.model.newton import Chord, Solver
from newtonpod.reduction.all_at_once import BatchedSolution, solve_all_at_once
from newtonpod.reduction.diagonal import DiagonalLinearized
from newtonpod.reduction.error_bound import ErrorBound
from newtonpod.reduction.hyper_reduction import HyperReduction


class ReducedModel(Model):
    """y = offset + Σ_i c_i V_i on the span of the first `size` modes of a basis.

    Attributes:
        modes: (size, unknowns) the V_i. They are turned within that span so that the mass
            matrix is the identity and the Jacobian at ȳ is diagonal.
        offset: (unknowns,) ȳ where there are Dirichlet data, else zero.
        hyper_reduction: how the reaction is evaluated: "tensor", "quadrature" or "none".
    """

    linearized: DiagonalLinearized
    orthonormal = True

    def __init__(self, fom: FullModel, basis: Basis, size: int, hyper_reduction: str) -> None:
        self.fom, self.basis, self.problem, self.size = fom, basis, fom.problem, size
        self.offset = fom.y_bar if fom.boundary.values.any() else np.zeros(fom.size)
        modes = orthonormalized(orthonormalized(basis.modes[:size], fom.mass), fom.mass)
        jacobian = fom.operator + fom.linearized.slope
        rates, turn = np.linalg.eigh(modes @ (jacobian @ modes.T))
        self.modes = turn.T @ modes
        self.mass, self.operator = np.eye(size), self.restrict_matrix(fom.operator)
        self.loads = self.restrict(fom.loads)
        self.initial, self.y_bar = self.project(fom.initial), self.project(fom.y_bar)
        self._offset_load = self.restrict(fom.operator @ self.offset)
        self._sources = np.zeros((0, size))
        self.source(0, self.problem.steps)

        terms = HyperReduction(self, hyper_reduction)
        self.reaction = terms.reduce(fom.reaction)
        self.couplings = {i: terms.reduce(term) for i, term in fom.couplings.items()}
        self.hyper_reduction = terms.kind(fom.reaction)
        self.cheap_jacobians = size <= 45 and self.hyper_reduction != "none"
        self.linearized = DiagonalLinearized(self, rates)

    def __repr__(self) -> str:
        return f"ReducedModel(size={self.size}, hyper_reduction={self.hyper_reduction!r})"

    def error_bound(self, y: Trajectory) -> float:
        """An upper bound on the distance in L²(0,T;H¹) of y from the full-order solution.

        It takes y's residual on the mesh, so it covers hyper-reduction and the initial state.
        """
        if not isinstance(y, Trajectory):
            raise InputError("error_bound takes a trajectory from solve, which knows its control")
        return self._bound(self.fom.checked(y, "the trajectory"), y.control)

    @cached_property
    def _bound(self) -> Callable[[Array, Array], float]:
        return ErrorBound(self.fom)

    def advance(
        self,
        control: Array,
        horizon: Horizon,
        guess: Array | None = None,
        tolerance: float = 0.0,
        previous: Solution | None = None,
    ) -> Solution:
        frozen = self.linearized.inverse(horizon.steps)
        inverse = previous.inverse if isinstance(previous, BatchedSolution) else frozen
        with np.errstate(all="ignore"), suppress(ConvergenceError):
            start = (
                self.linearized.first_iterate(control, horizon) if guess is None else guess.copy()
            )
            solution = solve_all_at_once(self, control, horizon, start, tolerance, inverse)
            if solution is not None:
                return solution
        # One step at a time, Newton's method can be damped, and a failure has a time.
        return BatchedSolution(self, control, march(self, control, horizon, Chord()), frozen)

    def source(self, first: int, count: int) -> Array:
        if self.fom.autonomous and len(self._sources):
            return np.broadcast_to(self._sources[0], (count, self.size))
        if (missing := first + count - len(self._sources)) > 0:
            loads = self.fom.source(len(self._sources), 1 if self.fom.autonomous else missing)
            self._sources = np.vstack([self._sources, self.restrict(loads) - self._offset_load])
        return self._sources[first : first + count]

    def factorize(self, matrix: Matrix, definite: bool = True) -> Solver:
        try:
            solve = partial(cho_solve, cho_factor(matrix), check_finite=False)
        except ValueError:
            raise Singular from None
        return lambda loads: solve(loads.T).T

    def lift(self, coefficients: Array) -> Array:
        return self.offset + coefficients @ self.modes

    def project(self, states: Array) -> Array:
        return (states - self.offset) @ self._dual

    def observe(self, state: Array) -> tuple[Array, float]:
        deviation = state - self.offset
        load = self.fom.mass @ deviation
        coefficients, square = self.restrict(load), deviation @ load
        missed = max(square - coefficients @ coefficients, 0.0)
        if self.fom.boundary.values.any():
            square = state @ (self.fom.mass @ state)
        return coefficients, float(np.sqrt(missed / square)) if square else 0.0

    def restrict(self, loads: Array) -> Array:
        return loads @ self.modes.T

    def restrict_matrix(self, matrix: Matrix) -> Matrix:
        reduced = self.modes @ (matrix @ self.modes.T)
        return (reduced + reduced.T) / 2

    @cached_property
    def _dual(self) -> Array:
        return self.fom.mass @ self.modes.T
