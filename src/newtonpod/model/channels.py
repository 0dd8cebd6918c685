"""What a term reads of the fields at its points, or tests with: values, derivatives and jumps."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
import scipy.sparse as sparse

from newtonpod.arrays import Array, Indices, Matrix
from newtonpod.fem.quadrature import VALUE, Block, Quadrature

ByBlock = Callable[[Block], Sequence[Any]]  # gives (..., points) for each channel
Coefficients = Mapping[tuple[int, int], Any]  # (..., points) for pairs of channels


class Channel(NamedTuple):
    """An operator of `fem.quadrature` on the field with this number."""

    field: int
    operator: int = VALUE

    def symbol(self, fields: Sequence[str]) -> str:
        """The variable that stands for it in a tree."""
        name = fields[self.field]
        return name if self.operator == VALUE else f"{name}:{self.operator}"


class Channels(Protocol):
    """A linear map from a model's unknowns to some channels at the points of a rule."""

    @property
    def blocks(self) -> Sequence[Block]: ...

    def reader(self, states: Array) -> ByBlock:
        """For states (..., n), which may change afterwards."""

    def integrate(self, values: ByBlock) -> Array:
        """(..., n) the transpose of the map, with the rule's weights."""

    def matrix(self, trial: Any, coefficients: Coefficients) -> Matrix:
        """Σ ∫ coefficient × one of these channels × one of the `trial` channels."""


@dataclass(frozen=True, eq=False)
class MeshChannels:
    """Those of a mesh, whose unknowns come field after field.

    Attributes:
        fields: their number.
        tested: (unknowns,) 0 in the rows that state a Dirichlet value and 1 elsewhere, or None.
    """

    quadrature: Quadrature
    channels: tuple[Channel, ...]
    fields: int = 1
    tested: Array | None = None

    @property
    def blocks(self) -> Sequence[Block]:
        return self.quadrature.blocks

    def part(self, states: Array, field: int) -> Array:
        """(..., unknowns) → (..., nodes)."""
        nodes = self.quadrature.unknowns
        return states[..., field * nodes : (field + 1) * nodes]

    def reader(self, states: Array) -> ByBlock:
        return _BlockReader(self, self._masked(states))

    def at_points(self, states: Array, points: Indices) -> list[Array]:
        """(n, unknowns) → (n, len(points)) for each channel."""
        states = self._masked(states)
        rule = self.quadrature
        return [rule.values_at(self.part(states, f), points, op) for f, op in self.channels]

    def integrate(self, values: ByBlock) -> Array:
        loads: dict[int, Array] = {}
        for block in self.blocks:
            by_channel = values(block)
            for field, members in self.by_field.items():
                own = {operator: by_channel[c] for c, operator in members.items()}
                loads[field] = self.quadrature.add_loads(loads.get(field), own, block)
        if self.fields == 1:
            return self._masked(loads[0])
        stack = np.broadcast_shapes(*(load.shape[:-1] for load in loads.values()))
        whole = np.zeros((*stack, self.fields * self.quadrature.unknowns))
        for field, load in loads.items():
            self.part(whole, field)[...] = load
        return self._masked(whole)

    def matrix(self, trial: "MeshChannels", coefficients: Coefficients) -> Matrix:
        by_fields: dict[tuple[int, int], dict[tuple[int, int], Any]] = {}
        for (c, r), values in coefficients.items():
            row, column = self.channels[c], trial.channels[r]
            pairs = by_fields.setdefault((row.field, column.field), {})
            pairs[row.operator, column.operator] = values
        blocks = {place: self.quadrature.matrix(pairs) for place, pairs in by_fields.items()}
        if self.fields == 1 and self.tested is None:
            return blocks[0, 0]
        nodes = self.quadrature.unknowns
        parts = {p: b.tocoo() for p, b in blocks.items()}
        rows = np.concatenate([part.row + i * nodes for (i, _), part in parts.items()])
        columns = np.concatenate([part.col + j * nodes for (_, j), part in parts.items()])
        entries = np.concatenate([part.data for part in parts.values()])
        if self.tested is not None:
            entries *= self.tested[rows]
        return sparse.csr_array((entries, (rows, columns)), shape=(self.fields * nodes,) * 2)

    @cached_property
    def by_field(self) -> dict[int, dict[int, int]]:
        """For each field, the operator of each of its channels, by the channel's number."""
        members: dict[int, dict[int, int]] = {}
        for number, (field, operator) in enumerate(self.channels):
            members.setdefault(field, {})[number] = operator
        return members

    def _masked(self, values: Array) -> Array:
        return values if self.tested is None else self.tested * values


@dataclass(frozen=True, eq=False)
class Known:
    """The reader of a rule that has one block, whose values (..., points) are at hand."""

    values: list[Array]

    def __call__(self, block: Block) -> list[Array]:
        return self.values


class _BlockReader:
    """Reads one block at a time, since the values at all points would not fit in the cache."""

    def __init__(self, channels: MeshChannels, states: Array) -> None:
        self._channels = channels
        self._parts = {field: channels.part(states, field).copy() for field in channels.by_field}

    def __call__(self, block: Block) -> list[Array]:
        found: dict[int, Array] = {}
        for field, members in self._channels.by_field.items():
            values = self._channels.quadrature.read(self._parts[field], [*members.values()], block)
            found.update(zip(members, values, strict=True))
        return [found[number] for number in range(len(found))]
