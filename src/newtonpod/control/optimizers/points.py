"""What the optimiser passes around: starts, iterates, their residuals, and its quadratic models."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from newtonpod.arrays import Array
from newtonpod.control.objectives.constraints import Multipliers
from newtonpod.control.objectives.objective import Value
from newtonpod.control.qp.condensing import Dynamics, Hessian
from newtonpod.stepping.solution import Solution

UNSTABLE = 30.0  # a plant that amplifies perturbations this much is not run in open loop


@dataclass(frozen=True)
class Plan:
    """A control (steps, controls) with states (steps + 1, size): a start or a result.

    Attributes:
        adjoint: (steps, size) the p of the Lagrangian J − Σ_k p_k·R_k + multipliers · constraints.
        multipliers: for each of the objective's `constraints`, or for none.
    """

    control: Array
    states: Array
    adjoint: Array | None = None
    multipliers: tuple[Multipliers, ...] = ()


@dataclass(frozen=True)
class Point:
    """An iterate with its J. The control is admissible, but the states need not be its own.

    Attributes:
        solution: the states, if they were solved for.
        error: the tolerance of that solve.
    """

    plan: Plan
    value: Value
    solution: Solution | None = None
    error: float = 0.0


@dataclass(frozen=True)
class Residuals:
    """Those of the optimality system at a point, by the model itself.

    Attributes:
        adjoint: (steps, size) with which they hold.
        control, states: the Lagrangian's gradient, the latter in a `Linearization`'s coordinates.
        defects: (steps, n) the c_k of its dynamics that would mend the scheme.
        terms: (steps, controls) the size of the terms that cancel in `control`.
        imbalance: the norm of `states` over that of its terms.
        correction: −Σ p_k·R_k, by which J changes as the scheme is mended.
    """

    adjoint: Array
    control: Array
    terms: Array
    states: Array | None = None
    defects: Array | None = None
    imbalance: float = 0.0
    correction: float = 0.0


@dataclass(frozen=True, eq=False)
class Linearization:
    """The scheme's derivative along some states, in n coordinates.

    Attributes:
        inverses: on a reduced model, those of the steps' Jacobians: (n, n) or (steps, n, n).
        modes, duals: (n, unknowns) at full order; x stands for x @ modes, and y has x = duals @ y.
        at_y_bar: whether it is taken at ȳ in all steps.
    """

    dynamics: Dynamics
    inverses: Any = None
    modes: Any = None
    duals: Any = None
    at_y_bar: bool = False

    @property
    def unstable(self) -> bool:
        return bool(self.dynamics.amplification > UNSTABLE)

    def lift(self, x: Array) -> Array:
        """(..., n) → (..., size)."""
        return x if self.modes is None else x @ self.modes

    def project(self, states: Array) -> Array:
        """(..., size) → (..., n)."""
        return states if self.duals is None else states @ self.duals.T

    def peaks(self, fields: int) -> Array:
        """(n, fields) the largest magnitude of each coordinate's state."""
        if self.modes is None:
            return np.ones((self.dynamics.size, 1))
        return np.abs(self.modes).reshape(len(self.modes), fields, -1).max(axis=2)


class Detail(IntEnum):
    """How much of the problem's derivatives a quadratic model has."""

    GAUSS_NEWTON = 0  # all but the scheme's second ones
    NEWTON = 1  # those too, but a large full-order model's dynamics only roughly
    EXACT = 2


@dataclass(frozen=True, eq=False)
class QuadraticModel:
    """Linear dynamics, and a Hessian of the Lagrangian. It shapes the steps, not the optimum."""

    linear: Linearization
    hessian: Hessian
    detail: Detail = Detail.GAUSS_NEWTON

    @cached_property
    def blocks(self) -> Array:
        """The Hessian in the unknowns of the blocks."""
        return self.linear.dynamics.hessian(self.hessian)
