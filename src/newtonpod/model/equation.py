"""A system of equations in time under the θ-scheme: all that the solvers know of a model."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from newtonpod.arrays import Array, Matrix
from newtonpod.model.newton import Solver
from newtonpod.model.terms import Sum, Tangent, Term
from newtonpod.problem.problem import Problem


@dataclass(frozen=True)
class Horizon:
    """A run of the model from the state `initial` (size,) under `source` (steps, size)."""

    initial: Array
    source: Array
    first: int = 0  # the number of its first time step

    @property
    def steps(self) -> int:
        return len(self.source)


@dataclass(frozen=True)
class Force:
    """reaction(y) − Σ_i u_i coupling_i(y) and its derivative, at states (..., size).

    The control is an argument because, for θ < 1, a state meets the controls of two intervals.
    """

    reaction: Tangent
    couplings: dict[int, Tangent]

    def load(self, control: Array) -> Array:
        total = self.reaction.load
        for i, coupling in self.couplings.items():
            total = total - control[..., i, None] * coupling.load
        return total

    def apply(self, directions: Array, control: Array, transposed: bool = False) -> Array:
        total = self.reaction.apply(directions, transposed)
        for i, coupling in self.couplings.items():
            total = total - control[..., i, None] * coupling.apply(directions, transposed)
        return total

    def matrices(self, control: Array) -> Matrix:
        total = self.reaction.matrices()
        for i, coupling in self.couplings.items():
            weight = control[i] if control.ndim == 1 else control[:, i, None, None]
            total = total - weight * coupling.matrices()
        return total


class Equation(ABC):
    """C ẏ + L y + reaction(y) = s(t) + Σ_i u_i (f_i + coupling_i(y)).

    A Dirichlet value that moves is one more row of this form. With C = 1 − θ and L = 1/Δt there,
    the scheme sets y_{k+1} to Δt times the row's right-hand side. So C may be singular.

    Attributes:
        capacity, operator: C, and L for diffusion, convection and Robin terms.
        loads: (controls, size) the f_i.
        couplings: for the controls whose shape depends on the state.
        symmetric: whether C, L and the derivatives of all terms are.
        timed: whether the reaction depends on the time.
        blocks: the unknowns form this many equal blocks, whose units may differ.
        level: the size of a state that the unknowns count from, whose round-off they inherit.
    """

    problem: Problem
    size: int
    capacity: Matrix
    operator: Matrix
    loads: Array
    reaction: Sum
    couplings: Mapping[int, Term]
    symmetric: bool
    timed: bool
    blocks: int = 1
    level: float = 0.0

    @cached_property
    def implicit(self) -> Matrix:
        """C + Δt θ L."""
        return self.capacity + self.problem.dt * self.problem.theta * self.operator

    @cached_property
    def explicit(self) -> Matrix:
        """C − Δt (1 − θ) L."""
        return self.capacity - self.problem.dt * (1 - self.problem.theta) * self.operator

    def force(self, states: Array, step: int | None = None) -> Force:
        """The nonlinear terms in interval `step`; states (n, size) meet n intervals from there on.

        Without a step they are taken in the middle of the problem's horizon.
        """
        t: Any = self.problem.t_end / 2
        if self.timed and step is not None:
            steps = step if states.ndim == 1 else step + np.arange(len(states))[:, None]
            t = (steps + 0.5) * self.problem.dt
        couplings = {i: coupling.at(states) for i, coupling in self.couplings.items()}
        return Force(self.reaction.at(states, t), couplings)

    def inputs(self, force: Force) -> Array:
        """(..., controls, size) the loads f_i + coupling_i(y)."""
        if not force.couplings:
            return self.loads
        states = next(iter(force.couplings.values())).load.shape[:-1]
        inputs = np.tile(self.loads, (*states, 1, 1))
        for i, coupling in force.couplings.items():
            inputs[..., i, :] += coupling.load
        return inputs

    def step_solver(self, state: Array, control: Array, step: int | None = None) -> Solver:
        """Factorises C + Δt θ A′(state); raises Singular if the step is too long for its growth."""
        slope = self.force(state, step).matrices(control)
        return self.factorize(self.implicit + self.problem.dt * self.problem.theta * slope)

    @abstractmethod
    def factorize(self, matrix: Matrix, definite: bool = True) -> Solver:
        """A solver for a matrix of this equation, or Singular."""
