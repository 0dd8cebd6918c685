"""The control's step in a sweep of simplified Newton: a quadratic program with the matrices at ȳ.

Controls have the shape (steps, controls), and states (steps, size) are y_1 … y_K. A step starts
from a control and states, the `free` change of these that mends the scheme, and J's gradient there.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from newtonpod.arrays import Array
from newtonpod.control.objectives.constraints import NONE, Constraint, Multipliers
from newtonpod.control.objectives.feasible import SNAP
from newtonpod.control.objectives.objective import Objective
from newtonpod.control.optimizers.modal import Modal
from newtonpod.control.optimizers.points import Plan
from newtonpod.control.optimizers.working_set import Pieces, WorkingSet
from newtonpod.control.qp.bounded import BoundedMinimum, bounded_minimum
from newtonpod.control.qp.least_distance import Polyhedron
from newtonpod.control.qp.time_invariant import Whitened
from newtonpod.errors import ConvergenceError

# A multiplier is too dear if, on the row that is easiest to reach, it would move the constraint by
# so many times its size. Then SQP decides whether that gives way.
DEAREST = 10.0


class Binds(ConvergenceError):
    """A constraint other than the bounds does."""


class Proposal(NamedTuple):
    """A step, and what the constraints add to it.

    Attributes:
        control, answer: where it leads, and the states' linear answer.
        loads: the gradient of multipliers · constraints in the states, or None if it is zero.
        slackness: what J gains from the slack of the active constraints.
    """

    control: Array
    answer: Array
    loads: Array | None
    slackness: float
    multipliers: Callable[[], tuple[Multipliers, ...]]


class BoundedSteps:
    """Under the bounds alone, for any number of steps. Each starts from the last active set."""

    def __init__(self, objective: Objective, modal: Modal) -> None:
        self._objective, self._modal = objective, modal
        self._condensed = modal.condensed(objective.effort)
        self._last: BoundedMinimum | None = None

    def __call__(self, control: Array, states: Array, free: Array, gradient: Array) -> Proposal:
        feasible = self._objective.feasible
        if not feasible.constraints:
            change = self._condensed.unconstrained(gradient)
            return Proposal(control + change, self._answer(change), None, 0.0, tuple)
        room = feasible.low - control, feasible.high - control
        self._last = found = bounded_minimum(self._condensed, gradient, *room, self._last)
        change = found.change.reshape(control.shape)
        slackness = abs(float(found.slope @ found.change))
        multipliers = partial(self._multipliers, found)
        return Proposal(control + change, self._answer(change), None, slackness, multipliers)

    def violation(self, control: Array, states: Array) -> float:
        """It is 0, or else this raises Binds."""
        objective = self._objective
        if others := (*objective.feasible.constraints[1:], *objective.relations):
            levels = objective.levels(states)
            if any(other.violations(other.values(control, levels)).any() for other in others):
                raise Binds
        if not all(side.holds(states) for side in objective.sides):
            raise Binds
        return 0.0

    def _answer(self, change: Array) -> Array:
        return self._modal.solve(change.dot(self._modal.inputs))

    def _multipliers(self, found: BoundedMinimum) -> tuple[Multipliers, ...]:
        feasible = self._objective.feasible
        places = (found.below | found.above).nonzero()[0]
        count = feasible.low.shape[1]
        steps, controls = np.divmod(places, count)
        forces = -found.slope[places]
        lower = (forces < 0) & (feasible.low.take(places) != feasible.high.take(places))
        own = Multipliers(steps, controls + lower * count, np.where(lower, -forces, forces))
        return (own, *[NONE] * (len(self._objective.constraints) - 1))


class ConstrainedSteps:
    """Under all constraints, which must be linear, for few control values.

    It raises ConvergenceError where they cannot be met, or only at a high price.
    """

    def __init__(self, objective: Objective, modal: Modal, start: Plan, violation: float) -> None:
        self._objective, self._start, self._violation = objective, start, violation
        self._whitened = modal.condensed(objective.effort).whitened
        self._values = objective.values(start.control, start.states)
        self._working = WorkingSet(objective.constraints)
        self._working.start(self._values, start.multipliers)
        self._rows: _WhitenedRows | None = None
        self._guess: Callable[[], tuple[Multipliers, ...]] = lambda: start.multipliers

    def __call__(self, control: Array, states: Array, free: Array, gradient: Array) -> Proposal:
        while True:
            if len(self._working) > len(self._rows or ()):
                self._rows = _WhitenedRows(
                    self._working, self._start, self._values, self._whitened, self._violation
                )
                self._rows.guess = self._rows.spread(self._guess())
            proposal = self._proposal(control, states, free, gradient)
            self._guess = proposal.multipliers
            levels = self._objective.levels(states + free + proposal.answer)
            if not self._working.watch(
                self._working.renewed(self._values, proposal.control, levels)
            ):
                return proposal

    def violation(self, control: Array, states: Array) -> float:
        """The largest one, over the size of its constraint."""
        levels = self._objective.levels(states)
        worst = 0.0
        for number in self._objective.soft:
            constraint = self._objective.constraints[number]
            values = constraint.values(control, levels)
            if passed := constraint.violations(values).max():
                worst = max(worst, passed / _size(constraint, values, control, levels))
        return worst

    def _proposal(self, control: Array, states: Array, free: Array, gradient: Array) -> Proposal:
        rows, (controls, answers) = self._rows, self._whitened
        v = -gradient.ravel().dot(controls.reshape(gradient.size, -1))
        if rows is None:
            return Proposal(control + _times(controls, v), _times(answers, v), None, 0.0, tuple)
        values = rows.at(control, states)
        multipliers = rows.multipliers(values + rows.changes(None, free) + rows.normals.dot(v))
        v -= multipliers.dot(rows.normals)
        control = control + _times(controls, v)
        rows.pin(control, multipliers != 0)
        loads = np.zeros(states.shape)
        rows.add_loads(multipliers, loads)
        slackness = float(np.abs(multipliers) @ np.maximum(np.abs(values) - rows.tolerances, 0))
        gathered = partial(rows.gathered, multipliers)
        binding = loads if loads.any() else None
        return Proposal(control, _times(answers, v), binding, slackness, gathered)


class _WhitenedRows(Pieces):
    """A working set of linear constraints, which have the `values` at a plan.

    Attributes:
        normals: (rows, control values) in the unknowns of `Whitened`.
        tolerances: (rows,) values that count as zero, for the relative `violation` that does.
        guess: (rows,) the multipliers from which DAQP starts.
    """

    def __init__(
        self,
        working: WorkingSet,
        plan: Plan,
        values: list[Array],
        whitened: Whitened,
        violation: float,
    ) -> None:
        super().__init__(working, plan, None)
        self._plan = plan
        self._values = self.values(values)
        self.normals = np.zeros((len(self), whitened.control.shape[2]))
        self._prices = np.full(len(self), np.inf)
        self.tolerances = np.zeros(len(self))
        for number, constraint, rows, _, own in self.parts:
            pairs = (
                (own.state, whitened.states, own.steps),
                (own.control, whitened.control, own.steps),
                (own.previous, whitened.control, own.steps - 1),
            )
            for slopes, maps, steps in pairs:
                if slopes is not None:
                    self.normals[rows] += (slopes[:, None] @ maps[steps])[:, 0]
            if constraint.rank is None:
                assert own.control is not None
                sizes = np.abs(own.control) @ np.abs(plan.control).max(axis=0)
                self.tolerances[rows] = SNAP * sizes
            else:
                size = _size(constraint, values[number], plan.control, plan.states)
                easiest = np.vecdot(self.normals[rows], self.normals[rows]).max()
                self._prices[rows] = DEAREST * size / easiest
                self.tolerances[rows] = violation * size
        self._polyhedron = Polyhedron(self.normals, self.two_sided)
        self.guess = np.zeros(len(self))

    def at(self, control: Array, states: Array) -> Array:
        """(rows,) their values."""
        plan = self._plan
        return self._values + self.changes(control - plan.control, states - plan.states[1:])

    def multipliers(self, values: Array) -> Array:
        """(rows,) for their values at the minimum without constraints."""
        found = self._polyhedron.multipliers(values, self.guess)
        if found is None or not (np.abs(found) <= self._prices).all():
            raise ConvergenceError("the constraints may have to give way")
        return found


def _size(constraint: Constraint, values: Array, control: Array, states: Array) -> float:
    """That of its terms; for a bound at zero, a tenth of the distances from it."""
    distance = np.abs(values[values > -np.inf]).max()
    return max(constraint.magnitude(control, states), distance / 10)


def _times(maps: Array, v: Array) -> Array:
    return maps.reshape(-1, len(v)).dot(v).reshape(maps.shape[:2])
