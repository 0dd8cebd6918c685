"""What the solvers of a step's quadratic program take and give."""

from dataclasses import dataclass

import numpy as np

from newtonpod.arrays import Array, Indices
from newtonpod.control.objectives.state_bounds import Side


@dataclass(frozen=True)
class Free:
    """A program's gradient and c, with Riccati's slopes and minimiser w without constraints."""

    gradient: Array
    defect: Array | None
    slopes: Array
    w: Array


@dataclass(frozen=True)
class Answer:
    """A program's solution. Multipliers are positive at upper limits, and zero where inactive.

    Attributes:
        slacks: (sides, steps) how far the state bounds gave way, if they were allowed to.
    """

    w: Array
    costates: Array | None
    control_forces: Array
    cap_forces: Array
    slacks: Array | None


class Caps:
    """The nodes of the state bounds that are in the program, as rows normal·w_step ≤ headroom.

    Attributes:
        sides, steps, nodes: (rows,) what each row stands for. Rows are only ever appended.
        normals: (rows, controls + n).
    """

    def __init__(
        self, bounds: tuple[Side, ...], modes: Array | None, shape: tuple[int, ...]
    ) -> None:
        self._bounds, self._modes = bounds, modes
        self.shape, self._controls = (len(bounds), shape[0]), shape[1]
        self.sides = self.steps = self.nodes = np.zeros(0, dtype=int)
        self.normals = np.zeros((0, shape[1] + shape[2]))

    @property
    def slots(self) -> Indices:
        """(rows,) numbers for the pairs of side and step; the rows of a pair give way together."""
        return self.sides * self.shape[1] + self.steps

    def include(self, side: int, steps: Indices, nodes: Indices) -> bool:
        """Appends the rows that are new, and says if there were any."""
        if not len(steps):
            return False
        own, length = self.sides == side, self.shape[1]
        known = set((self.nodes[own] * length + self.steps[own]).tolist())
        new = [key not in known for key in (nodes * length + steps).tolist()]
        steps, nodes = steps[new], nodes[new]
        normals = np.zeros((len(steps), self.normals.shape[1]))
        normals[:, self._controls :] = self._bounds[side].normals(nodes, self._modes)
        self.sides = np.append(self.sides, np.full(len(steps), side))
        self.steps, self.nodes = np.append(self.steps, steps), np.append(self.nodes, nodes)
        self.normals = np.vstack([self.normals, normals])
        return len(steps) > 0

    def excess(self, states: Array) -> Array:
        """(rows,) at the model's states (steps, size)."""
        excess = np.empty(len(self.steps))
        for number, side in enumerate(self._bounds):
            own = self.sides == number
            excess[own] = side.excess_at(states, self.steps[own], self.nodes[own])
        return excess

    def binding(self, forces: Array) -> list[tuple[Indices, Indices, Array]]:
        """For each side, the steps, nodes and multipliers of the rows that have one."""
        picks = ((self.sides == side) & (forces > 0) for side in range(self.shape[0]))
        return [(self.steps[pick], self.nodes[pick], forces[pick]) for pick in picks]

    def prices(self, forces: Array) -> Array | None:
        """(sides, steps) the sums of the multipliers."""
        if not self._bounds:
            return None
        return np.bincount(self.slots, forces, self.shape[0] * self.shape[1]).reshape(self.shape)
