"""The interface that the full-order and the reduced model share."""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from newtonpod.arrays import Array, Matrix
from newtonpod.model.equation import Equation, Horizon
from newtonpod.model.linearized import Linearized
from newtonpod.model.solution import Solution
from newtonpod.problem.checks import number, whole
from newtonpod.problem.problem import Signal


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
        """(steps + 1, unknowns) values at the finite element nodes, field after field."""
        return self.model.lift(self.coefficients)

    def field(self, name: str) -> Array:
        """(steps + 1, nodes) the values of one field."""
        return self.states[:, self.model.fom.part(name)]

    @property
    def times(self) -> Array:
        return self.model.problem.times


class Model(Equation):
    """An equation with its start and its sources, and the maps to and from the mesh.

    Attributes:
        fom: the full-order model, which may be this one.
        mass: the L² product of this model's states.
        initial, y_bar: (size,) y0 and ȳ.
        orthonormal: whether `mass` is the identity.
        cheap_jacobians: whether Jacobians of all steps cost about as much as one solve.
    """

    fom: Any
    mass: Matrix
    initial: Array
    y_bar: Array
    cheap_jacobians: bool = False
    orthonormal: bool = False

    def solve(self, control: Signal, *, tolerance: float = 0.0) -> Trajectory:
        """The trajectory under a control: (steps, controls), or one expression in t each.

        Newton's method runs to round-off, or until its error is about `tolerance` times y0.
        """
        values = self.problem.sample(control)
        absolute = number(tolerance, "tolerance", 0, 1) * (np.abs(self.initial).max() + self.level)
        return Trajectory(self, self.advance(values, self.horizon, None, absolute).states, values)

    def step(self, state: Array, control: Any, step_number: int = 0) -> Array:
        """(unknowns,) the nodal values one time step after `state`, under a control (controls,).

        `step_number` counts the steps before this one, for all that depends on the time.
        """
        start = self.project(self.fom.checked(state, "the state", (self.fom.size,)))
        k = whole(step_number, "step_number", 0)
        u = self.problem.per_control(control, "the control")[None]
        return self.lift(self.advance(u, Horizon(start, self.source(k, 1), k)).states[1])

    @cached_property
    def horizon(self) -> Horizon:
        """The problem's own run."""
        return Horizon(self.initial, self.source(0, self.problem.steps))

    @cached_property
    def linearized(self) -> Linearized:
        """The θ-scheme linearised at (ȳ, ū)."""
        return Linearized(self, self.y_bar)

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
    def lift(self, coefficients: Array) -> Array:
        """(..., size) → (..., unknowns) values at the finite element nodes."""

    @abstractmethod
    def project(self, states: Array) -> Array:
        """(..., unknowns) → (..., size), the nearest states in L², weighted by the capacity."""

    @abstractmethod
    def observe(self, state: Array) -> tuple[Array, float]:
        """A measured state (unknowns,) as one of this model's, and its relative distance in L²."""

    @abstractmethod
    def restrict(self, loads: Array) -> Array:
        """(..., unknowns) → (..., size): the transpose of `lift`, less its offset."""

    @abstractmethod
    def restrict_matrix(self, matrix: Matrix) -> Matrix:
        """The matrix of a quadratic form on the mesh, in this model's unknowns."""
