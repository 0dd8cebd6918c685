"""The one test that a point must pass to be returned as an optimum.

Every measure is taken at that point, from the residuals of the model's own equations, and is a
ratio of two things with the same unit.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

import numpy as np

from newtonpod.arrays import Array
from newtonpod.control.objectives.objective import Excess, Objective
from newtonpod.control.optimizers.points import Plan, Point, QuadraticModel, Residuals

PRECISION = 1e-11
ROUND_OFF = 1e4  # times the noise; such a J is that of a misfit of 1e-9, and counts as 0
BINDING = 10  # times as much counts the states' error where it passes a constraint that binds
SLOW = 0.3  # a step is slow if it leaves more than this share of the error
LOG = logging.getLogger("newtonpod.optimizer")


class Iteration(NamedTuple):
    """A row of an optimiser's history.

    Attributes:
        objective: J at the iterate.
        infeasibility: the largest relative error of the states, or violation of a constraint.
        optimality: the decrease that the next step promises, over the size of J's terms.
        step: the share of the proposed step that led there; 0 at a start.
    """

    objective: float
    infeasibility: float
    optimality: float
    step: float


class Measures(NamedTuple):
    """How far a point is from an optimum.

    Attributes:
        state_error: that of the states, over their `movement`.
        violation: the largest of the constraints that can be met, over the size of their terms.
        decrement: the decrease of J that is promised by an undamped step to which the constraints'
            multipliers belong. Unlike a gradient's norm it sees a flat valley.
        noise: a decrement that is round-off.
        residual: the Lagrangian's gradient, over the terms that cancel in it. It needs no
            quadratic model, so a wrong one cannot make it small.
        scale, objective: the sum of the magnitudes of J's terms, and J.
    """

    state_error: float
    violation: float
    decrement: float
    scale: float
    noise: float
    residual: float
    objective: float = inf

    def row(self, objective: float, step: float) -> Iteration:
        optimality = self.decrement / (self.scale + self.noise) if self.decrement else 0.0
        return Iteration(objective, max(self.state_error, self.violation), optimality, step)


@dataclass(frozen=True)
class Tolerances:
    """What is asked of an optimum.

    Attributes:
        precision: the share of J that may be left to gain.
        distance: if given, the control's distance from the optimum in L²(0,T) is asked instead.
        valued: whether J itself is wanted to that precision. The states' error enters J to first
            order and the control's only to second, so without it marching is much rougher.
        strict: whether no price is too high for meeting the constraints. A controller that rides
            a bound would give up all of J to mend the least violation.
    """

    precision: float = PRECISION
    max_iterations: int = 500
    distance: float | None = None
    valued: bool = True
    strict: bool = True

    @property
    def state_error(self) -> float:
        return min(max(1e3 * self.precision, 1e-9), 1e-4)

    @property
    def violation(self) -> float:
        return min(max(10 * self.precision, 1e-11), 1e-5)

    def negligible(self, measures: Measures) -> float:
        """The decrement that passes, with a margin for a model that is a little too stiff."""
        return self.precision / 10 * measures.scale + measures.noise

    def shortfall(self, measures: Measures, exact: bool) -> float:
        """At most 1 for a point that passes the test.

        The decrement alone proves optimality only if its model is `exact` at this very point, or
        if nothing is left of J.
        """
        negligible = self.negligible(measures)
        if abs(measures.objective) <= ROUND_OFF * measures.noise:
            negligible = max(negligible, ROUND_OFF * measures.noise)
        ratios = [
            measures.state_error / self.state_error,
            measures.violation / self.violation,
            (measures.decrement / negligible) ** 0.5 if negligible else inf * measures.decrement,
        ]
        if not (exact or abs(measures.objective) <= negligible):
            ratios.append(measures.residual / max(self.precision, PRECISION) ** 0.25)
        return max(0.0 if ratio != ratio and not measures.decrement else ratio for ratio in ratios)


@dataclass(frozen=True)
class Minimum:
    """A point that has passed the test.

    Attributes:
        value: J, with the first-order effect of what is left of the scheme's residual.
        amplification: estimates how much the open loop can amplify a perturbation of the states.
        model: the last quadratic model.
        distance: the estimate of the control's error in L²(0,T), if that was asked.
        unmet: the numbers of the constraints that could not be met, and gave way.
    """

    plan: Plan
    value: float
    history: tuple[Iteration, ...]
    amplification: Callable[[], float]
    model: QuadraticModel | None = None
    distance: float = np.nan
    unmet: tuple[int, ...] = ()

    @property
    def iterations(self) -> int:
        return max(len(self.history) - 1, 1)

    def shortfalls(self, objective: Objective) -> list[Excess]:
        """Of the unmet constraints, on an objective with the same ones."""
        plan = self.plan
        return [objective.excess(number, plan.control, plan.states) for number in self.unmet]


def record(history: list[Iteration], row: Iteration) -> None:
    history.append(row)
    if LOG.isEnabledFor(logging.INFO):
        LOG.info(
            "iteration %d: J %.12g, infeasibility %.1e, optimality %.1e, step %.2g",
            len(history),
            *row,
        )


def magnitudes(objective: Objective, states: Array) -> Array:
    """(blocks,) the size of the states, and of the data that they were computed from."""
    largest = np.maximum(states.max(axis=0), -states.min(axis=0))
    return np.maximum(largest.reshape(objective.model.blocks, -1).max(axis=1), objective.magnitudes)


def movement(objective: Objective, states: Array) -> float:
    """The range of the states, against which their errors count; but well above their round-off."""
    low, high = states.min(axis=0), states.max(axis=0)
    size = max(high.max(), -low.min(), objective.magnitudes.max())
    return float(max((high - low).max(), 1e-3 * size))


def state_error(objective: Objective, point: Point, correction: Array | None) -> float:
    """From the `correction` (steps, size) that would mend the scheme, or the solve's tolerance."""
    error = point.error if correction is None else float(np.abs(correction).max())
    return error and error / (movement(objective, point.plan.states) or error)


def relative_residual(residuals: Residuals, units: Array, hold: int = 1) -> float:
    """With the controls in the given units (controls,), and each value held for `hold` steps."""
    gradient, terms = residuals.control * units, residuals.terms * units
    if hold > 1:
        gradient, terms = (a.reshape(-1, hold, len(units)).sum(axis=1) for a in (gradient, terms))
    return max(share_of(gradient, terms), residuals.imbalance)


def share_of(left: Array, terms: Array) -> float:
    """The norm of what is left over that of the terms, and at most 1."""
    square = float(np.vdot(left, left))
    return square and (square / max(float(np.vdot(terms, terms)), square)) ** 0.5
