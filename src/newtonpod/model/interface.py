"""The interface that the full-order and the reduced model share."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from newtonpod.arrays import Array, Matrix
from newtonpod.errors import ConvergenceError, InputError
from newtonpod.model.force import Force
from newtonpod.model.linearized import Linearized
from newtonpod.model.newton import Solver
from newtonpod.model.terms import Term
from newtonpod.problem.checks import number
from newtonpod.problem.problem import Problem, Signal

if TYPE_CHECKING:
    from newtonpod.model.full import FullModel


class Trajectory:
    """The states of a model on its time grid.

    Attributes:
        coefficients: (steps + 1, model.size) in the model's own unknowns.
        control: (steps, controls) the control that gave them.
    """

    def __init__(self, model: "Model", coefficients: Array, control: Array) -> None:
        self.model, self.coefficients, self.control = model, coefficients, control.copy()
        # Projections of a target are cached, so a trajectory must not change.
        self.coefficients.flags.writeable = self.control.flags.writeable = False

    def __repr__(self) -> str:
        return f"Trajectory(steps={len(self.control)}, size={self.model.size})"

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.states, dtype=dtype, copy=copy)

    @cached_property
    def states(self) -> Array:
        """(steps + 1, unknowns) values at the finite element nodes."""
        return self.model.lift(self.coefficients)

    @property
    def times(self) -> Array:
        return self.model.problem.times


@dataclass(frozen=True)
class Horizon:
    """A run of the model from the state `initial` (size,) under `source` (steps, size)."""

    initial: Array
    source: Array
    first: int = 0  # the number of its first time step

    @property
    def steps(self) -> int:
        return len(self.source)


class Solution(ABC):
    """A solved state equation, and its derivatives in the control.

    Attributes:
        states: (steps + 1, size).
        error: an estimate of the largest error that the iteration has left in them.
    """

    states: Array
    control: Array
    error: float

    @abstractmethod
    def adjoint(
        self, loads: Array, guess: Array | None = None, accuracy: float = 0.0
    ) -> tuple[Array, Array]:
        """The gradient (steps, controls) of Σ_k loads_k · y_k, and the adjoint (steps, size).

        The adjoint's error is `accuracy` times its distance from `guess`, or round-off.
        """

    @abstractmethod
    def predict(self, change: Array) -> Array:
        """(steps + 1, size) about how the states answer to a change of the control."""

    @abstractmethod
    def sensitivities(self) -> Iterator[tuple[int, Array]]:
        """Pairs (k, S): S[j·controls + i, l] is ∂y_{k+l}/∂u_{j,i}, for all j that can matter."""


class Model(ABC):
    """M ẏ + L y + reaction(y) = s(t) + Σ_i u_i (f_i + coupling_i(y)) under the θ-scheme.

    Attributes:
        mass, operator: M and L (diffusion and Robin terms), both symmetric.
        loads: (controls, size) the f_i.
        couplings: for the controls whose shape depends on the state.
        initial, y_bar: (size,) y0 and ȳ.
        orthonormal: whether M is the identity.
        cheap_jacobians: whether Jacobians of all steps cost about as much as one solve.
    """

    problem: Problem
    fom: "FullModel"
    size: int
    mass: Matrix
    operator: Matrix
    loads: Array
    reaction: Term
    couplings: Mapping[int, Term]
    initial: Array
    y_bar: Array
    cheap_jacobians: bool = False
    orthonormal: bool = False

    def solve(self, control: Signal, *, tolerance: float = 0.0) -> Trajectory:
        """The trajectory under a control: (steps, controls), or one expression in t each.

        Newton's method runs to round-off, or until its error is about `tolerance` times y0.
        """
        values = self.problem.sample(control)
        absolute = number(tolerance, "tolerance", 0, 1) * np.abs(self.initial).max()
        return Trajectory(self, self.advance(values, self.horizon, None, absolute).states, values)

    @cached_property
    def horizon(self) -> Horizon:
        """The problem's own run."""
        return Horizon(self.initial, self.source(0, self.problem.steps))

    def inputs(self, force: Force) -> Array:
        """(..., controls, size) the loads f_i + coupling_i(y)."""
        if not force.couplings:
            return self.loads
        states = next(iter(force.couplings.values())).load.shape[:-1]
        inputs = np.tile(self.loads, (*states, 1, 1))
        for i, coupling in force.couplings.items():
            inputs[..., i, :] += coupling.load
        return inputs

    @cached_property
    def implicit(self) -> Matrix:
        """M + Δt θ L."""
        return self.mass + self.problem.dt * self.problem.theta * self.operator

    @cached_property
    def explicit(self) -> Matrix:
        """M − Δt (1 − θ) L."""
        return self.mass - self.problem.dt * (1 - self.problem.theta) * self.operator

    def step_solver(self, state: Array, control: Array) -> Solver:
        """Factorises M + Δt θ A′(state); raises Singular unless that is positive definite."""
        slope = Force(self, state).matrices(control)
        return self.factorize(self.implicit + self.problem.dt * self.problem.theta * slope)

    @cached_property
    def linearized(self) -> Linearized:
        """The θ-scheme linearised at (ȳ, ū)."""
        return Linearized(self)

    def is_tame(self, steps: int) -> bool:
        """Whether the linearisation at ȳ is a fair guide over that many steps.

        Where it grows fast, its predictions are wild, and its Gauss–Newton matrix is so large
        that it would stop an optimiser early.
        """
        if steps not in self._tame:
            try:
                first, last = np.linalg.norm(self.linearized.w(steps)[:, [0, -1]], axis=2).T
                self._tame[steps] = bool((last <= 3 * first).all())
            except (ConvergenceError, InputError):
                self._tame[steps] = False
        return self._tame[steps]

    @cached_property
    def _tame(self) -> dict[int, bool]:
        return {}

    @abstractmethod
    def advance(
        self,
        control: Array,
        horizon: Horizon,
        guess: Array | None = None,
        tolerance: float = 0.0,
        previous: Solution | None = None,
    ) -> Solution:
        """Solves the state equation to an absolute `tolerance`, or to round-off.

        `guess` holds states near the solution; `previous` lends its factorisations.
        """

    @abstractmethod
    def source(self, first: int, count: int) -> Array:
        """(count, size) the loads s_k of the steps from `first` on."""

    @abstractmethod
    def factorize(self, matrix: Matrix, definite: bool = True) -> Solver:
        """A solver for a symmetric matrix of this model, or Singular."""

    @abstractmethod
    def lift(self, coefficients: Array) -> Array:
        """(..., size) → (..., unknowns) values at the finite element nodes."""

    @abstractmethod
    def project(self, states: Array) -> Array:
        """(..., unknowns) → (..., size), the nearest states in L²."""

    @abstractmethod
    def observe(self, state: Array) -> tuple[Array, float]:
        """A measured state (unknowns,) as one of this model's, and its relative distance in L²."""

    @abstractmethod
    def restrict(self, loads: Array) -> Array:
        """(..., unknowns) → (..., size): finite element loads tested with this model's basis."""

    @abstractmethod
    def restrict_matrix(self, matrix: Matrix) -> Matrix:
        """A finite element matrix in this model's basis."""
