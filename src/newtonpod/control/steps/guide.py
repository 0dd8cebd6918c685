"""What a step starts from: a point, and a small linear model that guides it from there."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from newtonpod.arrays import Array, Indices
from newtonpod.control.objectives.objective import Value
from newtonpod.control.steps.riccati import Dynamics, Riccati

UNSTABLE = 30.0  # a plant that amplifies perturbations this much is not run in open loop


@dataclass(frozen=True, eq=False)
class Linearization:
    """The scheme's derivative along some states, in n coordinates.

    Attributes:
        inverses: on a reduced model, those of the steps' Jacobians: (n, n) or (steps, n, n).
        modes, duals: (n, unknowns) at full order; x stands for x @ modes, and y has x = duals @ y.
    """

    dynamics: Dynamics
    inverses: Any = None
    modes: Any = None
    duals: Any = None


@dataclass(frozen=True, eq=False)
class Guide:
    """A linearisation with its factorised linear-quadratic problem.

    It shapes the steps, and so the speed. The optimum depends on the model alone.
    """

    linear: Linearization
    riccati: Riccati
    rows: dict[Any, Any] = field(default_factory=dict)  # a cache of whitened constraints

    @property
    def unstable(self) -> bool:
        return self.linear.dynamics.amplification > UNSTABLE


@dataclass(frozen=True)
class Pull:
    """The constraints' multipliers, as forces.

    Attributes:
        control: (intervals, controls) those of the bounds, rates and sums.
        nodes: for each side of the state bounds its steps, nodes and multipliers.
    """

    control: Array
    nodes: list[tuple[Indices, Indices, Array]]


@dataclass
class Point:
    """An iterate. Its control is admissible; its states need not be the control's yet.

    Attributes:
        defect: (steps, size) the scheme's residual, or None where the states are marched.
        error: the largest error that marching has left in the states.
        scheme: the model's derivatives there.
    """

    control: Array
    states: Array
    adjoint: Array
    cost: Value
    scheme: Any
    defect: Array | None = None
    error: float = 0.0

    @property
    def uncertainty(self) -> float:
        """How far that error can move J."""
        return self.error * float(np.abs(self.cost.loads).sum()) if self.error else 0.0
