"""The measure of progress far from the optimum: J, plus a price on all that is not yet met."""

from dataclasses import dataclass

import numpy as np

from newtonpod.arrays import Array
from newtonpod.control.objectives.objective import Objective
from newtonpod.control.optimizers.shooting import Plan
from newtonpod.control.steps.guide import Guide, Point
from newtonpod.control.steps.program import Step

MEMORY = 0.1  # the share of the horizon over which defects are taken to add up
MARKUP = 2.0  # prices above the multipliers make the optimum a minimum of the merit


@dataclass(frozen=True)
class Merit:
    """With the multipliers of a step, which leads to the plan `aim`.

    The scheme enters as in an augmented Lagrangian. A price on each defect's magnitude would cut
    good steps short, as the reduced coordinates hide how defects and multipliers miss each other.
    """

    objective: Objective
    guide: Guide
    step: Step
    aim: Plan

    def __call__(self, point: Point) -> float:
        value = point.cost.value + sum(self._defect(point)) + self._excess(point.states)
        return value if np.isfinite(value) else np.inf

    def slope(self, point: Point) -> float:
        """At most this is the merit's derivative along the step from its own point."""
        linear, square = self._defect(point)
        slope = self.step.slope - linear - 2 * square
        if point.defect is not None:
            slope -= float(np.vdot(point.adjoint, point.defect))
        return slope + self._excess(self.aim.states) - self._excess(point.states)

    def noise(self, point: Point) -> float:
        """How far round-off and unfinished marching can move the merit."""
        sizes = np.abs(point.states).max(axis=0) + self.objective.model.level
        leverage = float(np.abs(point.cost.loads).sum(axis=0) @ sizes)
        if point.defect is not None:
            leverage += float(np.abs(point.adjoint).sum(axis=0) @ sizes)
        return 1e-12 * leverage + 1e-14 * point.cost.scale + point.uncertainty

    def _defect(self, point: Point) -> tuple[float, float]:
        """The linear and the quadratic term."""
        if point.defect is None or self.aim.adjoint is None:
            return 0.0, 0.0
        missed = (self.guide.linear.inverses @ point.defect[..., None])[..., 0]
        square = max(MEMORY * len(missed), 1) * self.guide.riccati.burden(missed)
        return -float(np.vdot(self.aim.adjoint, point.defect)), square

    def _excess(self, states: Array) -> float:
        prices, stiffness, total = self.step.prices, self.step.stiffness, 0.0
        for number, side in enumerate(self.objective.sides if prices is not None else ()):
            worst = side.excess(states[1:]).max(axis=1)
            worst = np.maximum(worst - side.tolerance(worst), 0)
            assert prices is not None
            weights = (
                MARKUP * prices[number] if stiffness is None else stiffness[number] * worst / 2
            )
            total += float(weights @ worst)
        return total
