"""What all constraints have in common, and those that are linear in the control."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from newtonpod.arrays import Array, Indices
from newtonpod.control.qp.condensing import Hessian, Normals


class Multipliers(NamedTuple):
    """Those of one constraint that are not zero, by time step and piece."""

    steps: Indices
    pieces: Indices
    values: Array


NONE = Multipliers(np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(0))


class Constraint(ABC):
    """Functions of each time step, its pieces, that must not be positive.

    Controls have the shape (steps, controls), and states (steps + 1, size).

    Attributes:
        two_sided: whether they must not be negative either; for all, or (steps, pieces).
        joint: whether only the worst piece of a step counts, as among the nodes of a state bound.
        price: (pieces,) if they are no constraint but a cost, at so much for each violation.
        rank: where constraints are at odds, those of the lowest rank give way. None never does.
    """

    two_sided: Array | bool = False
    joint = False
    price: Array | None = None
    rank: int | None = 0

    @abstractmethod
    def values(self, control: Array, states: Array) -> Array:
        """(steps, pieces); −inf where a piece does not apply."""

    @abstractmethod
    def normals(
        self, control: Array, states: Array, steps: Indices, pieces: Indices, modes: Array | None
    ) -> Normals:
        """Some pieces' gradients, in a reduced model's unknowns or along full-order `modes`."""

    @abstractmethod
    def add_gradient(
        self, control: Array, states: Array, multipliers: Multipliers, slopes: Array, loads: Array
    ) -> None:
        """Adds that of multipliers · values: in the control to `slopes`, and else to `loads`."""

    def hessian(
        self, control: Array, states: Array, multipliers: Multipliers, modes: Array | None
    ) -> Hessian | None:
        """That of multipliers · values."""
        return None

    def magnitude(self, control: Array, states: Array) -> float:
        """The size of the terms of its values, which sets their round-off."""
        return 0.0

    def violations(self, values: Array) -> Array:
        """(steps, pieces), or (steps, 1) if they are joint."""
        if self.joint:
            return np.maximum(values.max(axis=1, keepdims=True), 0)
        return np.where(self.two_sided & (values > -np.inf), np.abs(values), np.maximum(values, 0))


@dataclass(frozen=True, eq=False)
class ControlRows(Constraint):
    """matrix (u_k − u_{k−1}) − limits if they are `changes`, and else matrix u_k − limits.

    Attributes:
        matrix: (pieces, controls).
        limits: (steps, pieces); inf where a piece does not apply.
    """

    matrix: Array
    limits: Array
    two_sided: Array | bool = False
    changes: bool = False
    price: Array | None = None
    rank = None

    def values(self, control: Array, states: Array) -> Array:
        values = control.dot(self.matrix.T)
        if self.changes:
            values[1:] -= values[:-1].copy()
        return values - self.limits

    def normals(
        self, control: Array, states: Array, steps: Indices, pieces: Indices, modes: Array | None
    ) -> Normals:
        rows = self.matrix[pieces]
        return Normals(steps, rows, -rows if self.changes else None)

    def add_gradient(
        self, control: Array, states: Array, multipliers: Multipliers, slopes: Array, loads: Array
    ) -> None:
        spread = np.zeros(self.limits.shape)
        spread[multipliers.steps, multipliers.pieces] = multipliers.values
        forces = spread.dot(self.matrix)
        slopes += forces
        if self.changes:
            slopes[:-1] -= forces[1:]

    @cached_property
    def single(self) -> bool:
        """Whether each piece reads a single value of the control."""
        return not self.changes and np.count_nonzero(self.matrix) == len(self.matrix)

    def pin(self, control: Array, steps: Indices, pieces: Indices) -> None:
        """Sets the control exactly on some pieces that are `single`."""
        which = self.matrix.nonzero()[1][pieces]
        control[steps, which] = self.limits[steps, pieces] / self.matrix[pieces, which] + 0.0
