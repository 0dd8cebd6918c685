"""Bounds on the state at the nodes of a region, as inequalities in a model's own unknowns."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from newtonpod.arrays import Array, Indices
from newtonpod.control.objectives.targets import by_field
from newtonpod.errors import InputError
from newtonpod.model.interface import Model
from newtonpod.problem.checks import control_bounds
from newtonpod.problem.expressions import SPACE
from newtonpod.problem.parts import Placed

TOLERANCE = 1e-10  # by this share of the field's size a bound may be passed


@dataclass(frozen=True, eq=False)
class Side:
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

    def __str__(self) -> str:
        return f"{self.field} {'<=' if self.sign > 0 else '>='} {self.bound:g}"

    def excess(self, states: Array) -> Array:
        """(steps, nodes) how far states (steps, size) pass the bound; negative if they keep it."""
        values = self.sign * states[:, self.unknowns] if self.modes is None else states @ self.modes
        values -= self.limits
        return values

    def excess_at(self, states: Array, steps: Indices, nodes: Indices) -> Array:
        """Some entries of `excess`."""
        limits = self.limits[nodes] if self.limits.ndim == 1 else self.limits[steps, nodes]
        if self.modes is None:
            return self.sign * states[steps, self.unknowns[nodes]] - limits
        return np.vecdot(states[steps], self.modes.T[nodes]) - limits

    def normals(self, nodes: Indices, modes: Array | None) -> Array:
        """(nodes, n) its derivative in a reduced model's unknowns, or along full-order `modes`."""
        if self.modes is not None:
            return self.modes.T[nodes]
        assert modes is not None
        return self.sign * modes.T[self.unknowns[nodes]]

    def tightened(self, margin: Array) -> "Side":
        """By a number, or by nodal values (unknowns,) or (steps, unknowns)."""
        shift = margin[..., self.unknowns] if margin.ndim else margin
        return replace(self, limits=self.limits - shift)

    def tolerance(self, excess: Array) -> float:
        """The excess that is round-off, given that of some states."""
        return TOLERANCE * max(abs(self.bound), abs(excess.flat[0]), float(excess.max()))


def sides_of(model: Model, bounds: Any, region: Any) -> tuple[Side, ...]:
    """From `state_bounds` and `state_region` as a user gives them."""
    if bounds is None:
        return ()
    fom, sides, nodes = model.fom, [], _nodes(model, region)
    offset = model.lift(np.zeros(model.size))
    modes = None if model is fom else model.lift(np.eye(model.size)) - offset
    for name, (pair, label) in by_field(model.problem, bounds, "state_bounds").items():
        unknowns = fom.part(name).start + nodes
        for sign, bound in zip((-1.0, 1.0), _pair(pair, label), strict=True):
            if np.isfinite(bound):
                signed = None if modes is None else sign * modes.take(unknowns, axis=1)
                limits = sign * (bound - offset[unknowns])
                sides.append(Side(name, sign, bound, unknowns, signed, limits))
    return tuple(sides)


def worst_excess(sides: tuple[Side, ...], states: Array) -> tuple[float, Side, int]:
    """The most by which states (steps, size) pass a bound, which bound that is, and the step."""
    found = [(side, side.excess(states).max(axis=1)) for side in sides]
    side, excess = max(found, key=lambda pair: pair[1].max() / (abs(pair[0].bound) or 1.0))
    return float(excess.max()), side, int(excess.argmax())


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
