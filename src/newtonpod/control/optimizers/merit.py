"""The measure of progress among solved points: an exact penalty function."""

from collections.abc import Sequence

import numpy as np

from newtonpod.arrays import Array
from newtonpod.control.objectives.constraints import Multipliers
from newtonpod.control.objectives.objective import Objective
from newtonpod.control.optimizers.points import Point
from newtonpod.control.optimizers.priced_rows import BORNE, MENDED
from newtonpod.control.optimizers.subproblem import SqpStep

MARKUP = 2.0  # weights above the multipliers make the optimum a minimum of the merit
MEMORY = 0.1  # the share of its last weight that a constraint keeps, so that iterates do not cycle
ROOM = 0.1  # the share of a tolerance by which a step may miss its aim before that counts


class Merit:
    """J + Σ weight × violation, over the time steps of the constraints that may give way."""

    def __init__(self, objective: Objective) -> None:
        self.objective = objective
        self._weights: dict[int, Array] = {}
        self._tolerances: dict[int, float] = {}

    def __call__(self, point: Point) -> float:
        total, plan = point.value.value, point.plan
        for number, weights in self._weights.items():
            constraint = self.objective.constraints[number]
            violations = constraint.violations(constraint.values(plan.control, plan.states))[:, 0]
            total += float(weights @ np.maximum(violations - self._tolerances[number], 0))
        return total if np.isfinite(total) else np.inf

    def follow(self, step: SqpStep) -> None:
        """Sets the weights so that the step leads downhill."""
        if (rows := step.rows) is None:
            return
        for number, constraint, part, *_ in rows.parts:
            if constraint.rank is not None:
                steps = self.objective.horizon.steps
                spent = np.bincount(rows.steps[part], np.abs(step.after[part]), steps)
                weights = MARKUP * spent + spent.mean()
                weights = np.maximum(weights, MEMORY * self._weights.get(number, 0.0))
                self._weights[number] = np.minimum(weights, rows.rows.prices[part.start])
                tolerance = rows.tolerances[part.start]
                mends = step.measures.violation * rows.sizes[part.start] > BORNE * tolerance
                self._tolerances[number] = ((MENDED if mends else BORNE) + ROOM) * tolerance

    def noise(self, point: Point) -> float:
        """How far round-off and unfinished marching can move it."""
        sizes = np.abs(point.plan.states).max(axis=0) + self.objective.model.level
        errors = 1e-12 * sizes + point.error
        slopes = self.sensitivities(point, point.plan.multipliers)
        return float(slopes @ errors) + 1e-14 * point.value.scale

    def sensitivities(self, point: Point, multipliers: Sequence[Multipliers]) -> Array:
        """(size,) the most that it gains from an error of 1 in each unknown, at all times."""
        plan = point.plan
        _, loads = self.objective.gradient(plan.control, plan.states, point.value, multipliers)
        return np.abs(loads).sum(axis=0)
