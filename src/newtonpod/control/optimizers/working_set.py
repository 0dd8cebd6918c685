"""The pieces of the constraints that enter the quadratic programs: those that a step has passed."""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from newtonpod.arrays import Array, Indices
from newtonpod.control.objectives.constraints import NONE, Constraint, ControlRows, Multipliers
from newtonpod.control.optimizers.points import Plan
from newtonpod.control.qp.condensing import Normals

STRIDE = 1 << 32  # a piece has the key step × STRIDE + piece


class WorkingSet:
    """It only grows during a solve.

    Attributes:
        keys: for each constraint its pieces in the set, sorted.
        prices: by the number of a constraint that may give way, once it has entered.
    """

    def __init__(self, constraints: Sequence[Constraint]) -> None:
        self.constraints = constraints
        self.keys = [np.zeros(0, dtype=np.int64) for _ in constraints]
        self.prices: dict[int, float] = {}

    def __len__(self) -> int:
        return sum(map(len, self.keys))

    def start(self, values: Sequence[Array], multipliers: Sequence[Multipliers]) -> None:
        """At a first point: takes in equalities, and pieces with a multiplier or a price."""
        for number, own in enumerate(multipliers):
            if self.constraints[number].joint:
                self._include(number, own.steps, own.pieces)
        always = any(c.price is not None or np.any(c.two_sided) for c in self.constraints)
        if always or any(len(own.steps) for own in multipliers):
            self._include_all(values)

    def is_open(self, number: int) -> bool:
        """Whether a constraint may have pieces that are not in the set."""
        return self.constraints[number].joint or not len(self.keys[number])

    def renewed(self, values: Sequence[Array], control: Array, states: Array) -> list[Array]:
        """The constraints' values, with those of the open ones taken anew at another point."""
        return [
            constraint.values(control, states) if self.is_open(number) else values[number]
            for number, constraint in enumerate(self.constraints)
        ]

    def watch(self, values: Sequence[Array], allowed: dict[int, Array] | None = None) -> bool:
        """Takes in pieces that are passed, and says whether any is new.

        Joint pieces enter with the worst one of each step, once a step's worst is over what is
        `allowed` (steps,) for that constraint. The others are few, and enter together.
        """
        size = len(self)
        for number, constraint in enumerate(self.constraints):
            own = values[number]
            if constraint.joint:
                worst = own.max(axis=1)
                if (worst > (allowed or {}).get(number, 0.0)).any():
                    steps = np.flatnonzero(worst > -worst.max())  # these will soon be passed too
                    self._include(number, steps, own[steps].argmax(axis=1))
                    self._include_all(values)
            elif self.is_open(number) and own.max() > 0:
                self._include_all(values)
        return len(self) > size

    def _include_all(self, values: Sequence[Array]) -> None:
        for number, constraint in enumerate(self.constraints):
            if not constraint.joint and not len(self.keys[number]):
                steps, pieces = np.nonzero(values[number] > -np.inf)
                self.keys[number] = steps * STRIDE + pieces

    def _include(self, number: int, steps: Indices, pieces: Indices) -> None:
        keys = self.keys[number]
        wanted = steps * STRIDE + pieces
        if not len(keys) or not _find(keys, wanted)[1].all():
            self.keys[number] = np.union1d(keys, wanted)


class Part(NamedTuple):
    """One constraint's rows among all, with their time steps, pieces and gradients."""

    number: int
    constraint: Constraint
    rows: slice
    pieces: Indices
    normals: Normals

    @property
    def steps(self) -> Indices:
        return self.normals.steps


class Pieces:
    """A working set as it stands, linearised at a plan: a row for each piece.

    Args:
        modes: (n, unknowns) at full order, those along which the states' gradients are taken.

    Attributes:
        parts: those of the constraints that have rows.
        steps, two_sided: (rows,).
    """

    def __init__(self, working: WorkingSet, plan: Plan, modes: Array | None) -> None:
        self._keys = list(working.keys)
        self.steps, pieces = np.divmod(np.concatenate(self._keys), STRIDE)
        self.two_sided = np.empty(len(pieces), dtype=bool)
        self.parts: list[Part] = []
        spans = pairwise(accumulate(map(len, self._keys), initial=0))
        for number, (first, end) in enumerate(spans):
            if end > first:
                constraint = working.constraints[number]
                rows = slice(first, end)
                places = self.steps[rows], pieces[rows]
                normals = constraint.normals(plan.control, plan.states, *places, modes)
                equal = constraint.two_sided
                self.two_sided[rows] = equal[places] if isinstance(equal, np.ndarray) else equal
                self.parts.append(Part(number, constraint, rows, pieces[rows], normals))

    def __len__(self) -> int:
        return len(self.steps)

    def values(self, values: Sequence[Array]) -> Array:
        """(rows,) from the constraints' own."""
        return np.concatenate([values[p.number][p.steps, p.pieces] for p in self.parts])

    def changes(self, control: Array | None, states: Array) -> Array:
        """(rows,) under changes of the control, and of the states (steps, n)."""
        changes = np.zeros(len(self))
        for part in self.parts:
            normals, steps = part.normals, part.steps
            if normals.state is not None:
                changes[part.rows] += np.vecdot(normals.state, states[steps])
            if control is not None and normals.control is not None:
                changes[part.rows] += np.vecdot(normals.control, control[steps])
            if control is not None and normals.previous is not None:
                changes[part.rows] += np.vecdot(normals.previous, control[steps - 1])
        return changes

    def add_loads(self, multipliers: Array, loads: Array) -> None:
        """Adds to loads (steps, n) the gradient of multipliers · rows in the states."""
        for part in self.parts:
            if part.normals.state is not None:
                own = multipliers[part.rows]
                active = own.nonzero()[0]
                np.add.at(loads, part.steps[active], own[active, None] * part.normals.state[active])

    def spread(self, multipliers: Sequence[Multipliers]) -> Array:
        """(rows,) from those of each constraint. Pieces that are not in the set are left out."""
        flat = np.zeros(len(self))
        for part in self.parts if multipliers else ():
            steps, pieces, values = multipliers[part.number]
            if len(steps):
                places, found = _find(self._keys[part.number], steps * STRIDE + pieces)
                flat[part.rows][places[found]] = values[found]
        return flat

    def gathered(self, flat: Array) -> tuple[Multipliers, ...]:
        """The inverse of `spread`."""
        found = [NONE] * len(self._keys)
        for part in self.parts:
            own = flat[part.rows]
            kept = own.nonzero()[0]
            found[part.number] = Multipliers(part.steps[kept], part.pieces[kept], own[kept])
        return tuple(found)

    def pin(self, control: Array, held: Array) -> None:
        """Sets the control exactly on the bounds and the zeros among the rows that are `held`."""
        for part in self.parts:
            if isinstance(part.constraint, ControlRows) and part.constraint.single:
                kept = held[part.rows].nonzero()[0]
                part.constraint.pin(control, part.steps[kept], part.pieces[kept])


def _find(keys: Indices, wanted: Indices) -> tuple[Indices, Array]:
    """Where the wanted keys stand among the sorted ones, and whether they are there at all."""
    places = np.minimum(keys.searchsorted(wanted), len(keys) - 1)
    return places, keys[places] == wanted
