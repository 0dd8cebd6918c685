"""Bounds on the state at the nodes of a region, as inequalities in a model's own unknowns."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from newtonpod.arrays import Array, Indices
from newtonpod.control.objectives.constraints import Constraint, Multipliers
from newtonpod.control.objectives.targets import by_field
from newtonpod.control.qp.condensing import Normals
from newtonpod.errors import InputError
from newtonpod.model.interface import Model
from newtonpod.problem.checks import control_bounds
from newtonpod.problem.expressions import SPACE
from newtonpod.problem.parts import Placed


@dataclass(frozen=True, eq=False)
class Side(Constraint):
    """One bound on one field: sign × y ≤ sign × bound at the `unknowns` of the full-order model.

    Attributes:
        modes: (size, nodes) a reduced model's signed modes there, or None at full order.
        limits: (nodes,) or (steps, nodes) the right-hand sides, less the model's offset.
    """

    field: str
    sign: float
    bound: float
    unknowns: Indices
    modes: Array | None
    limits: Array
    joint = True
    key = "state_bounds"

    def __str__(self) -> str:
        return f"{self.field} {'<=' if self.sign > 0 else '>='} {self.bound:g}"

    def excess(self, states: Array) -> Array:
        """(steps, nodes) how far states (steps, size) pass the bound; negative if they keep it."""
        values = self.sign * states[:, self.unknowns] if self.modes is None else states @ self.modes
        values -= self.limits
        return values

    def holds(self, states: Array) -> bool:
        """For a reduced model's states (steps, size). It lifts them only near the bound."""
        assert self.modes is not None
        low = states.min(axis=0)
        high = states.max(axis=0)
        limits = np.atleast_2d(self.limits)
        reach = (low + high) / 2 @ self.modes + (high - low) / 2 @ np.abs(self.modes)
        near = np.flatnonzero(reach > limits.min(axis=0))
        return bool((states @ self.modes[:, near] <= limits[:, near]).all())

    def values(self, control: Array, states: Array) -> Array:
        return self.excess(states[1:])

    def normals(
        self, control: Array, states: Array, steps: Indices, pieces: Indices, modes: Array | None
    ) -> Normals:
        if self.modes is not None:
            return Normals(steps, state=self.modes.T[pieces])
        assert modes is not None
        return Normals(steps, state=self.sign * modes.T[self.unknowns[pieces]])

    def add_gradient(
        self, control: Array, states: Array, multipliers: Multipliers, slopes: Array, loads: Array
    ) -> None:
        steps, nodes, forces = multipliers
        if self.modes is None:
            loads[steps + 1, self.unknowns[nodes]] += self.sign * forces
        else:
            np.add.at(loads, steps + 1, forces[:, None] * self.modes.T[nodes])

    def magnitude(self, control: Array, states: Array) -> float:
        return abs(self.bound)

    def tightened(self, margin: Array) -> "Side":
        """By a number, or by nodal values (unknowns,) or (steps, unknowns)."""
        shift = margin[..., self.unknowns] if margin.ndim else margin
        return replace(self, limits=self.limits - shift)


def sides_of(model: Model, bounds: Any, region: Any) -> tuple[Side, ...]:
    """From `state_bounds` and `state_region` as a user gives them."""
    if bounds is None:
        return ()
    fom = model.fom
    sides = []
    nodes = _nodes(model, region)
    offset = model.lift(np.zeros(model.size))
    modes = None if model is fom else model.lift(np.eye(model.size)) - offset
    for name, (pair, label) in by_field(model.problem, bounds, "state_bounds").items():
        unknowns = fom.part(name).start + nodes
        for sign, bound in zip((-1.0, 1.0), _pair(pair, label), strict=True):
            if np.isfinite(bound):
                signed = None if modes is None else sign * modes.take(unknowns, axis=1)
                limits = sign * (bound - offset[unknowns])
                if modes is not None:
                    # Where the state starts on the bound, any control makes the ripple pass it.
                    ripple = model.ripple()[list(model.problem.fields).index(name)]
                    room = sign * (bound - fom.initial[unknowns])
                    limits += np.where(room > -ripple, (ripple - room).clip(0), 0)
                sides.append(Side(name, sign, bound, unknowns, signed, limits))
    return tuple(sides)


def _pair(given: Any, label: str) -> list[float]:
    try:
        return [float(bound[0]) for bound in control_bounds(given, 1)]
    except InputError:
        raise InputError(
            f"{label} must be [low, high] with low <= high and None for no bound, or such a pair "
            f"by field, not {given!r:.60}"
        ) from None


def _nodes(model: Model, region: Any) -> Indices:
    """The nodes of the region's place at which its weight is positive."""
    space = model.fom.space
    if region is None:
        return np.arange(space.size)
    place = Placed.parse(region, SPACE, "state_region", model.problem.expression)
    nodes = np.unique(space.where(place).elements)
    space.where(place).sample(place.shape)
    weight = place.shape.finite(dict(zip(SPACE, space.nodes[nodes].T, strict=False)))
    nodes = nodes[np.broadcast_to(weight, nodes.shape) > 0]
    if not len(nodes):
        raise InputError(f"{place.shape} is positive at no node of the mesh; widen the region")
    return nodes
