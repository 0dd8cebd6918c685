"""A system of equations in time: all that the solvers know of a model."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from newtonpod.arrays import Array, Matrix
from newtonpod.problem.problem import Problem
from newtonpod.problem.trees import ONE
from newtonpod.stepping.newton import Solver
from newtonpod.stepping.scheme import ThetaScheme
from newtonpod.stepping.terms import Affine, Sum

MIDDLE, END = "t", "t at the end"  # inputs: the time in the middle of a step, and at its end


@dataclass(frozen=True)
class Horizon:
    """A run of the model from the state `initial` (size,) under `source` (steps, size)."""

    initial: Array
    source: Array
    first: int = 0  # the number of its first time step

    @property
    def steps(self) -> int:
        return len(self.source)


class Equation(ABC):
    """d/dt E(y) + F(y, u, t) = s(t) + Σ_i u_i f_i,  with E = C y + storage, F = L y + forces.

    A Dirichlet value that moves is one more row of this form. With C = 1 − θ and L = 1/Δt there,
    the scheme sets y_{k+1} to Δt times the row's right-hand side. So C may be singular.

    Attributes:
        capacity, operator: C, and L for linear diffusion, convection, contacts and Robin terms.
        storage, forces: all other terms of E and of F.
        transport: those of the forces that are nonlinear diffusion, convection or contacts.
        loads: (controls, size) the f_i.
        parameters: the values of those that the terms may read.
        enthalpy, outflow: E and F.
        implicit, explicit: E + Δt θ F and E − Δt (1 − θ) F.
        acting: the numbers of the controls that F reads.
        symmetric: whether the derivatives of all terms are.
        blocks: the unknowns form this many equal blocks, whose units may differ.
        level: the size of a state that the unknowns count from, whose round-off they inherit.
        cheap_matrices: whether a step's matrix costs no more than a few products with its terms.
    """

    problem: Problem
    size: int
    loads: Array
    parameters: Mapping[str, Any]
    symmetric: bool
    transport: Sum = Sum([])
    blocks: int = 1
    level: float = 0.0
    cheap_matrices: bool = False

    def compose(self, capacity: Matrix, operator: Matrix, storage: Sum, forces: Sum) -> None:
        """Takes the parts of E and F, and forms the two sides of the θ-scheme from them."""
        self.capacity, self.operator = capacity, operator
        self.storage, self.forces = storage, forces
        self.enthalpy = Sum([(ONE, Affine(capacity)), (ONE, storage)])
        self.outflow = Sum([(ONE, Affine(operator)), (ONE, forces)])
        self.implicit, self.explicit = self._sides()
        symbols = self.problem.control_symbols
        self.acting = [i for i, symbol in enumerate(symbols) if symbol in forces.reads]

    def _sides(self) -> tuple[Sum, Sum]:
        return self.scheme.sides(self.enthalpy, self.outflow)

    @property
    def scheme(self) -> ThetaScheme:
        return ThetaScheme(self.problem.dt, self.problem.theta)

    @property
    def timed(self) -> bool:
        """Whether F depends on the time."""
        return not self.forces.reads.isdisjoint([MIDDLE, END])

    def inputs(
        self, control: Array, step: Any = None, *, all_controls: bool = False
    ) -> dict[str, Any]:
        """What the terms read under a control (..., controls), in the time step `step`.

        Controls (steps, controls) meet that many steps from there on; or `step` is an array (...)
        with a number for each. Without one, the loads are those in the middle of the problem's
        horizon, and the boundary values those of its start.

        The controls that are plain loads are left out, as F does not read them. A model's named
        terms do, and need `all_controls`.
        """
        inputs = dict(self.parameters)
        if step is None:
            inputs[MIDDLE] = self.problem.t_end / 2
            inputs[END] = 0.0
        else:
            if control.ndim > 1:
                numbers = step if np.ndim(step) else step + np.arange(control.shape[-2])
                step = numbers[..., None]
            inputs[MIDDLE] = (step + 0.5) * self.problem.dt
            inputs[END] = (step + 1.0) * self.problem.dt
        symbols = self.problem.control_symbols
        for i in range(len(symbols)) if all_controls else self.acting:
            inputs[symbols[i]] = control[i] if control.ndim == 1 else control[..., i, None]
        return inputs

    @abstractmethod
    def factorize(self, matrix: Matrix, definite: bool = True) -> Solver:
        """A solver for a matrix of this equation, or Singular."""
