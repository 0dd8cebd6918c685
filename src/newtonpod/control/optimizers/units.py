"""By how much controls and states may well vary. That scales the algebra, and no result."""

from dataclasses import dataclass

import numpy as np

from newtonpod.arrays import Array
from newtonpod.control.objectives.feasible import SNAP
from newtonpod.control.objectives.objective import Objective
from newtonpod.control.optimizers.optimality import magnitudes
from newtonpod.control.optimizers.points import Linearization, Plan
from newtonpod.control.qp.condensing import Dynamics, Hessian


@dataclass(frozen=True)
class Units:
    """Attributes:
    states: (n,) a linearisation's coordinates that change a field by its own size.
    control: (controls,) enough for that, or the control's own size, but within its bounds.
    """

    states: Array
    control: Array

    @classmethod
    def at(cls, objective: Objective, linear: Linearization, plan: Plan) -> "Units":
        sizes = magnitudes(objective, plan.states)
        feasible = objective.feasible
        sizes = np.where(sizes > 0, sizes, sizes.max() or _needed(objective, plan))
        states = 1 / (linear.peaks(len(sizes)) / sizes + 1e-150).max(axis=1)
        reach = (linear.dynamics.responses / states[:, None]).max(axis=0)
        own = np.maximum(np.abs(plan.control).max(axis=0), 1 / np.where(reach > 0, reach, np.inf))
        width = 1.0 if feasible.simplex else feasible.high[-1] - feasible.low[-1]
        own = np.where(own > 0, own, np.where((width > 0) & (width < 1 / SNAP), width, 1.0))
        return cls(states, np.where((width > 0) & (width < own), width, own))

    def of_block(self, dynamics: Dynamics) -> Array:
        """(width,) for its unknowns. The first state varies as far as the controls can move it."""
        values = (dynamics.width - dynamics.size) // dynamics.controls
        return np.concatenate([dynamics.responses @ self.control, *[self.control] * values])

    def metric(self, steps: int, weight: float) -> Hessian:
        """The second derivative of weight × ½ `square`."""
        parts = (np.diag(weight / unit**2) for unit in (self.states, self.control))
        return Hessian(*(np.broadcast_to(part, (steps, *part.shape)) for part in parts))

    def square(self, control: Array, states: Array) -> float:
        """Of the length of a step, given its changes of both."""
        return float(((control / self.control) ** 2).sum() + ((states / self.states) ** 2).sum())


def _needed(objective: Objective, plan: Plan) -> float:
    """At rest at zero, only a constraint can tell how far the states must go."""
    distances = [abs(side.bound) for side in objective.sides if side.sign * side.bound < 0]
    for relation in objective.relations:
        if largest := np.abs(relation.formula.matrix).max(initial=0):
            passed = relation.violations(relation.values(plan.control, plan.states))
            distances.append(passed.max() / largest)
    return max(distances, default=0.0) or 1.0
