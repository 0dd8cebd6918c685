"""An optimal control problem in a model's own unknowns, over one window of time steps."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from newtonpod.arrays import Array, Indices
from newtonpod.control.objectives.constraints import Constraint, ControlRows, Multipliers
from newtonpod.control.objectives.feasible import Feasible
from newtonpod.control.objectives.formulas import FormulaSum, Relation
from newtonpod.control.objectives.quadratic import Quadratic
from newtonpod.control.objectives.state_bounds import Side
from newtonpod.control.objectives.tracking import Tracking
from newtonpod.control.qp.condensing import Hessian
from newtonpod.errors import InputError
from newtonpod.model.interface import Model
from newtonpod.stepping.equation import Horizon
from newtonpod.stepping.solution import Solution

STATE_NOISE = 1e-11  # the relative error of a state that is solved to round-off, with a margin


def check_arguments(model: Model, tracking: Tracking) -> None:
    """Refuses anything but a model followed by a Tracking."""
    if not isinstance(model, Model) or not isinstance(tracking, Tracking):
        raise InputError("give a full-order or reduced model, and then a Tracking")


@dataclass(frozen=True)
class Value:
    """J's parts by name, the sum of its terms' magnitudes, and the target's derivative.

    Attributes:
        loads: (steps + 1, size) that derivative in the states.
    """

    parts: dict[str, float]
    scale: float
    loads: Array

    @property
    def value(self) -> float:
        return sum(self.parts.values())


class Excess(NamedTuple):
    """The most by which a constraint is passed, and when. It is negative if there is room."""

    constraint: Side | Relation
    excess: float
    time: float

    def __str__(self) -> str:
        return f"{self.constraint} is still violated by {self.excess:.3g} at t = {self.time:.6g}"


@dataclass(frozen=True, eq=False)
class Objective:
    """J over the feasible controls (steps, controls), under the sides and relations.

    Attributes:
        quadratic: all that a target and the terminal terms of the field add.
        costs: the terms of the expressions, by the name of their part of J.
        effort, sparsity, smoothing: (controls,) the weights of each step's ½ u², |u| and ½ Δu².
        previous: (controls,) the control from which the first change counts, or None.
    """

    model: Model
    horizon: Horizon
    quadratic: Quadratic
    costs: dict[str, list[FormulaSum]]
    effort: Array
    sparsity: Array | None
    smoothing: Array | None
    previous: Array | None
    feasible: Feasible
    sides: tuple[Side, ...]
    relations: tuple[Relation, ...]

    @classmethod
    def of(
        cls,
        model: Model,
        tracking: Tracking,
        horizon: Horizon | None = None,
        previous: Array | None = None,
    ) -> "Objective":
        """By default over the problem's own horizon, and from the tracking's `previous_control`."""
        check_arguments(model, tracking)
        goal = tracking.on(model)
        horizon = horizon or model.horizon
        dt = model.problem.dt
        first, steps = horizon.first, horizon.steps
        feasible = goal.feasible(steps)
        if previous is None and (previous := goal.previous) is not None:
            feasible.check_after(previous)
        return cls(
            model,
            horizon,
            goal.quadratic(first, steps),
            goal.costs(first, steps),
            dt * goal.regularization,
            dt * goal.sparsity if goal.sparsity.any() else None,
            goal.smoothing / dt if goal.smoothing.any() else None,
            previous,
            feasible if previous is None else feasible.after(previous),
            goal.sides,
            tuple(relation.over(first, steps, dt) for relation in goal.relations),
        )

    @cached_property
    def constraints(self) -> tuple[Constraint, ...]:
        """Those of `feasible`, the sides, the relations, and last the kinks of `sparsity`."""
        constraints = (*self.feasible.constraints, *self.sides, *self.relations)
        if self.sparsity is None:
            return constraints
        sparse = self.sparsity > 0
        matrix = np.eye(len(sparse))[sparse]
        zeros = np.zeros((self.horizon.steps, sparse.sum()))
        return (*constraints, ControlRows(matrix, zeros, True, price=self.sparsity[sparse]))

    @property
    def is_quadratic(self) -> bool:
        """Whether `fixed_hessian` is all of J's, as its expressions are linear."""
        return all(term.formula.is_linear for terms in self.costs.values() for term in terms)

    @cached_property
    def magnitudes(self) -> Array:
        """(blocks,) the size of the states that are given, whose round-off all others inherit."""
        model = self.model
        given = np.maximum(np.abs(self.horizon.initial), self.quadratic.reach)
        if model is not model.fom:  # its states are found as changes from ȳ
            given = np.maximum(given, np.abs(model.y_bar))
        return given.reshape(model.blocks, -1).max(axis=1) + model.level

    def at(self, control: Array, states: Array) -> Value:
        misfit, scale, loads = self.quadratic.evaluate(states)
        parts = {"regularization": float(np.vdot(control * self.effort, control)) / 2}
        if self.sparsity is not None:
            parts["sparsity"] = float(np.abs(control).sum(axis=0) @ self.sparsity)
        if self.smoothing is not None:
            parts["smoothing"] = float((self._changes(control) ** 2).sum(0) @ self.smoothing) / 2
        scale += sum(parts.values())
        for name, terms in self.costs.items():
            summands = np.concatenate([term.summands(control, states) for term in terms])
            parts[name] = float(summands.sum())
            scale += float(np.abs(summands).sum())
        return Value({"tracking": misfit, **parts}, scale, loads)

    def gradient(
        self, control: Array, states: Array, value: Value, multipliers: Sequence[Multipliers] = ()
    ) -> tuple[Array, Array]:
        """Of J + multipliers · constraints, in the control and in the states.

        The slopes of `sparsity` are among the multipliers.
        """
        slopes = self.effort * control
        loads = value.loads
        if self.smoothing is not None:
            forces = self.smoothing * self._changes(control)
            slopes += forces
            slopes[:-1] -= forces[1:]
        acting = [(self.constraints[i], own) for i, own in enumerate(multipliers) if len(own.steps)]
        if acting or self.costs:
            loads = loads.copy()
        for terms in self.costs.values():
            for term in terms:
                term.add_gradient(control, states, slopes, loads)
        for constraint, own in acting:
            constraint.add_gradient(control, states, own, slopes, loads)
        return slopes, loads

    def loads_at(
        self, control: Array, states: Array, multipliers: Sequence[Multipliers], levels: Indices
    ) -> Array:
        """(n, size) the rows of that gradient in the states at some rising time levels (n,)."""
        loads = np.zeros(states.shape)
        loads[levels] = self.quadratic.gradient_at(states, levels)
        return self.gradient(control, states, Value({}, 0.0, loads), multipliers)[1][levels]

    def fixed_hessian(self, modes: Array | None) -> Hessian:
        """That of J without its `costs`, on the span of `modes` (n, size) or on all states."""
        steps = self.horizon.steps
        changes = None
        if self.smoothing is not None:
            changes = np.tile(self.smoothing, (steps, 1))
            changes[0] *= self.previous is not None
        controls = np.broadcast_to(np.diag(self.effort), (steps, *self.effort.shape * 2))
        return Hessian(self.quadratic.weights.blocks(modes), controls, changes)

    def hessian(
        self, control: Array, states: Array, multipliers: Sequence[Multipliers], modes: Array | None
    ) -> Hessian:
        """That of J + multipliers · constraints."""
        parts = [t.hessian(control, states, modes) for terms in self.costs.values() for t in terms]
        for constraint, own in zip(self.constraints, multipliers, strict=False):
            if len(own.steps):
                parts.append(constraint.hessian(control, states, own, modes))
        return sum((part for part in parts if part is not None), self.fixed_hessian(modes))

    def values(self, control: Array, states: Array) -> list[Array]:
        """(steps, pieces) for each of the `constraints`."""
        return [constraint.values(control, states) for constraint in self.constraints]

    def excesses(self, number: int, control: Array, states: Array) -> tuple[Array, Array]:
        """(steps,) the times of a side or a relation, and how far it is passed at each."""
        constraint = self.constraints[number]
        horizon = self.horizon
        values = constraint.values(control, states)
        equalities = constraint.two_sided & (values > -np.inf)
        worst = np.where(equalities, np.abs(values), values).max(axis=1)
        ends = (horizon.first + 1 + np.arange(horizon.steps)) * self.model.problem.dt
        return constraint.times if isinstance(constraint, Relation) else ends, worst

    def excess(self, number: int, control: Array, states: Array) -> Excess:
        constraint = self.constraints[number]
        times, worst = self.excesses(number, control, states)
        assert isinstance(constraint, Side | Relation)
        return Excess(constraint, float(worst.max()), float(times[worst.argmax()]))

    def largest_excess(self, control: Array, states: Array) -> float:
        """Of all sides and relations, each in its own unit; 0 if they all hold."""
        return max([0.0, *(self.excess(number, control, states).excess for number in self.soft)])

    @property
    def soft(self) -> list[int]:
        """The numbers of the sides and the relations among the `constraints`."""
        return [n for n, constraint in enumerate(self.constraints) if constraint.rank is not None]

    def simulated(
        self, control: Array, guess: Array | None = None, near: Solution | None = None
    ) -> tuple[Solution, Value]:
        """The states under a control in open loop, and J there."""
        solution = self.model.advance(control, self.horizon, guess, 0.0, near)
        return solution, self.at(control, solution.states)

    def negligible(self, scale: float, precision: float) -> float:
        """A decrease of J that is not worth another iteration. It scales as J does."""
        return precision * scale + self.noise

    @cached_property
    def noise(self) -> float:
        """What the states' round-off leaves of the target's terms; 0 without a target."""
        unit = float(self.magnitudes.max()) ** 2 * self.quadratic.weights.unit_energy
        return STATE_NOISE**2 * (self.quadratic.target_energy + unit)

    def levels(self, later: Array) -> Array:
        """(steps + 1, size) the initial state, followed by y_1 … y_K."""
        return np.concatenate([self.horizon.initial[None], later])

    def resting(self, state: Array) -> Array:
        """(steps + 1, size) the initial state, followed by `state` throughout."""
        states = np.empty((self.horizon.steps + 1, len(state)))
        states[0], states[1:] = self.horizon.initial, state
        return states

    def constant(self, values: Array) -> Array:
        """The admissible control that is nearest to the values (controls,)."""
        control = np.empty((self.horizon.steps, len(self.effort)))
        control[:] = values
        return self.feasible.nearby(control)

    def _changes(self, control: Array) -> Array:
        before = control[:1] if self.previous is None else self.previous[None]
        return control - np.concatenate([before, control[:-1]])
