"""What Gauss–Newton needs of a model: points to stand on, and a small linear model to step by."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from newtonpod.arrays import Array
from newtonpod.control.objectives.objective import Objective
from newtonpod.control.steps.guide import Guide, Linearization, Point, Pull
from newtonpod.control.steps.riccati import Curvature, Riccati
from newtonpod.errors import ConvergenceError, InputError

ROUGH = 1e-4  # the relative accuracy of the states under a given start
WILD = 1e6  # where a plant amplifies this much, a control alone does not tell the states


@dataclass(frozen=True)
class Plan:
    """A control (steps, controls) with states, and perhaps multipliers: a start or a result."""

    control: Array
    states: Array
    adjoint: Array | None = None
    pull: Pull | None = None


@dataclass(frozen=True)
class Minimum:
    """Where an optimiser stopped.

    Attributes:
        amplification: estimates how much the open loop can amplify a perturbation of the states.
        guide: Gauss–Newton's last one.
        distance: the L²(0,T) norm of the control's remaining error, if that was the aim.
        yielded: whether the state bounds could not be met, and gave way.
    """

    plan: Plan
    value: float
    iterations: int
    amplification: Callable[[], float]
    guide: Guide | None = None
    distance: float = np.nan
    yielded: bool = False


class Shooting(ABC):
    """One way to treat the state equation.

    A move is a pair: w (steps, controls + n) for control and states in a guide's coordinates, and
    the change of the costates (steps, n), or None.

    Attributes:
        exact: whether every point has its control's own states and exact gradient.
        patience: how many slow steps cost about as much as a new guide.
    """

    exact: bool
    patience: int

    def __init__(self, objective: Objective) -> None:
        self.objective, self.model = objective, objective.model

    def frozen(self) -> Guide:
        """The guide at ȳ, or else at the initial state. That at ȳ is kept for later problems."""
        objective, cache = self.objective, self.objective.cost.cache
        if "at ȳ" not in cache:
            try:
                cache["at ȳ"] = self.at_rest(self.model.y_bar)
            except (ConvergenceError, InputError):
                cache["at ȳ"] = None
        if cache["at ȳ"] is None:
            return self.guide(self.at_rest(objective.horizon.initial))
        key = objective.effort.tobytes(), objective.hold, objective.feasible.simplex
        if cache.get("guide", [None])[0] != key:
            cache["guide"] = key, self.guide(cache["at ȳ"])
        return cache["guide"][1]

    def guide(self, linear: Linearization, damping: float = 0.0) -> Guide:
        objective, cost = self.objective, self.objective.cost
        curvature = Curvature(objective.effort, cost.weights[1:], *cost.curvatures(linear.modes))
        hold, summed = objective.hold, objective.feasible.simplex
        return Guide(linear, Riccati(linear.dynamics, curvature, hold, summed, damping))

    def under(self, control: Array) -> Point:
        """An admissible control with its rough states in open loop, and no adjoint yet."""
        objective, error = self.objective, ROUGH * self.objective.magnitudes.min()
        solution = self.model.advance(control, objective.horizon, None, error)
        states, cost = solution.states, objective.at(control, solution.states)
        return Point(control, states, np.zeros(states[1:].shape), cost, solution, error=error)

    @abstractmethod
    def at_rest(self, state: Array) -> Linearization:
        """At one state (size,) and ū, for all steps."""

    @abstractmethod
    def along(self, plan: Plan | Point) -> Linearization:
        """At each step's own state and control."""

    @abstractmethod
    def first(self, control: Array) -> tuple[Point, Guide]:
        """A point to start from, near an admissible control whose states are not known."""

    @abstractmethod
    def resume(self, plan: Plan, guide: Guide, allowed: float = 0.0) -> Point:
        """A point near a plan whose control is admissible, with the `allowed` error in J."""

    @abstractmethod
    def residuals(self, point: Point, guide: Guide, pull: Pull | None) -> tuple[Array, Any]:
        """The gradient (steps, controls + n) and the c (steps, n) or None of a step's problem."""

    @abstractmethod
    def displaced(self, point: Point, guide: Guide, w: Array, costates: Any) -> Plan:
        """Where a move leads by the guide's linear model."""

    @abstractmethod
    def moved(self, plan: Plan, point: Point, guide: Guide, allowed: float) -> Point:
        """The point for a plan that is `displaced` from `point`, as `resume` finds it."""

    def instead(self, point: Point, guide: Guide) -> Point:
        """Where to go on if the first guide leads nowhere from a point."""
        return point

    def is_regular(self, point: Point) -> bool:
        """Whether the states are no spurious root of the scheme, as those past a blow-up are."""
        return True

    def amplification(self, point: Point, guide: Guide) -> float:
        """About how much the open loop can amplify a perturbation of these states."""
        return guide.linear.dynamics.amplification
