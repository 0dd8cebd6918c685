"""Terms ∫ g(x, t, y) φ that depend on the state point by point, and their derivatives."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from operator import add
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sparse

from newtonpod.arrays import Array, Matrix
from newtonpod.fem.quadrature import Block, Integrand, Quadrature
from newtonpod.model.functions import Function


class Tangent(Protocol):
    """A term at fixed states (..., n)."""

    @property
    def load(self) -> Array:
        """(..., n) its value."""

    def apply(self, directions: Array, transposed: bool = False) -> Array:
        """(..., n) its derivative, or the transpose of that, in the given directions."""

    def matrices(self) -> Matrix:
        """(..., n, n) its derivative."""


class Term(Protocol):
    """What a model needs of a nonlinear term. `t` is a number, or (..., 1) one for each state."""

    def at(self, states: Array, t: Any = None) -> Tangent: ...


class Rule(Protocol):
    """Points at which a term reads some fields, and from which it adds to one equation."""

    def values(self, states: Array) -> list[Array]:
        """(..., n) → (..., points) for each field that is read."""

    def integrate(self, values: Array) -> Array:
        """(..., points) → (..., n)."""

    def transposed(self, slopes: Sequence[Array], tests: Array) -> Array:
        """(..., n) the transpose of `matrix(slopes)` times `tests`."""

    def matrix(self, slopes: Sequence[Array]) -> Matrix:
        """The derivative of the term, from those of g in each field that is read."""


@dataclass(frozen=True, eq=False)
class FieldRule:
    """The `Rule` of a mesh, whose unknowns come field after field.

    Attributes:
        reads, writes: numbers of fields, of which there are `fields`.
        tested: (unknowns,) 0 in the rows that state a Dirichlet value and 1 elsewhere, or None.
    """

    quadrature: Quadrature
    reads: tuple[int, ...] = (0,)
    writes: int = 0
    fields: int = 1
    tested: Array | None = None

    def part(self, states: Array, field: int) -> Array:
        """(..., unknowns) → (..., nodes)."""
        nodes = self.quadrature.unknowns
        return states[..., field * nodes : (field + 1) * nodes]

    def values(self, states: Array) -> list[Array]:
        return [self.quadrature.values(self.part(states, field)) for field in self.reads]

    def reader(self, states: Array, fields: Sequence[int]) -> Callable[[Block], list[Array]]:
        """Gives the values (..., points) of these fields in a block of the quadrature."""
        parts = [np.ascontiguousarray(self.part(states, field)) for field in fields]
        return lambda block: [self.quadrature.values(part, block) for part in parts]

    def integrate(self, values: Array | Integrand) -> Array:
        loads = self._placed(self.quadrature.integrate(values), self.writes)
        return loads if self.tested is None else self.tested * loads

    def transposed(self, slopes: Sequence[Array], tests: Array) -> Array:
        tests = tests if self.tested is None else self.tested * tests
        read = self.reader(tests, [self.writes])

        def integrand(slope: Array, block: Block) -> Array:
            return slope[..., block.points] * read(block)[0]

        loads = (self.quadrature.integrate(partial(integrand, slope)) for slope in slopes)
        return reduce(add, map(self._placed, loads, self.reads))

    def matrix(self, slopes: Sequence[Array]) -> Matrix:
        blocks, nodes = (
            [self.quadrature.matrix(slope) for slope in slopes],
            self.quadrature.unknowns,
        )
        if self.fields == 1 and self.tested is None:
            return blocks[0]
        rows = np.repeat(self.writes * nodes + np.arange(nodes), np.diff(blocks[0].indptr))
        columns = np.concatenate([blocks[0].indices + field * nodes for field in self.reads])
        rows, values = np.tile(rows, len(blocks)), np.concatenate([block.data for block in blocks])
        if self.tested is not None:
            values *= self.tested[rows]
        return sparse.csr_array((values, (rows, columns)), shape=(self.fields * nodes,) * 2)

    def _placed(self, loads: Array, field: int) -> Array:
        if self.fields == 1:
            return loads
        whole = np.zeros((*loads.shape[:-1], self.fields, loads.shape[-1]))
        whole[..., field, :] = loads
        return whole.reshape(*loads.shape[:-1], -1)


@dataclass(frozen=True, eq=False)
class PointwiseTerm:
    """∫ g(x, t, y) φ by a `Rule`, full or reduced.

    `offsets` are added to the fields at the rule's points: those of a reduced model's origin.
    """

    rule: Any
    function: Function
    offsets: Sequence[Array] | None = None

    def at(self, states: Array, t: Any = None) -> Tangent:
        if isinstance(self.rule, FieldRule) and self.offsets is None:
            return BlockwiseTangent(self.rule, self._pieces, states.copy(), t)
        values = self.rule.values(states)
        if self.offsets is not None:
            values = list(map(add, values, self.offsets))
        return PointwiseTangent(self.rule, self.function, values, t)

    @cached_property
    def _pieces(self) -> dict[int, Function]:
        """The function on each block of a mesh's rule, by the block's first point."""
        blocks = self.rule.quadrature.blocks
        return {block.points.start: self.function.restricted(block.points) for block in blocks}


class BlockwiseTangent:
    """On a mesh, where the values at all points would not fit in the processor's cache."""

    def __init__(self, rule: FieldRule, pieces: dict[int, Function], states: Array, t: Any) -> None:
        self._rule, self._pieces, self._states, self._t = rule, pieces, states, t

    @cached_property
    def load(self) -> Array:
        read = self._rule.reader(self._states, self._rule.reads)
        return self._rule.integrate(
            lambda block: self._pieces[block.points.start].value(*read(block), t=self._t)
        )

    def apply(self, directions: Array, transposed: bool = False) -> Array:
        if transposed:
            return self._rule.transposed(self._kept_slopes, directions)
        read = self._rule.reader(directions, self._rule.reads)

        def integrand(block: Block) -> Array:
            pairs = zip(self._kept_slopes, read(block), strict=True)
            return reduce(add, (slope[..., block.points] * d for slope, d in pairs))

        return self._rule.integrate(integrand)

    def matrices(self) -> Matrix:
        return self._rule.matrix(self._slopes())

    def _slopes(self) -> list[Array]:
        read = self._rule.reader(self._states, self._rule.reads)

        def stacked(block: Block) -> Array:
            return np.array(self._pieces[block.points.start].slopes(*read(block), t=self._t))

        return list(self._rule.quadrature.collect(stacked))

    _kept_slopes = cached_property(_slopes)


class PointwiseTangent:
    def __init__(self, rule: Rule, function: Function, values: list[Array], t: Any) -> None:
        self._rule, self._function, self._values, self._t = rule, function, values, t

    @cached_property
    def load(self) -> Array:
        return self._rule.integrate(self._function.value(*self._values, t=self._t))

    @cached_property
    def _slopes(self) -> list[Array]:
        return self._function.slopes(*self._values, t=self._t)

    def apply(self, directions: Array, transposed: bool = False) -> Array:
        if transposed:
            return self._rule.transposed(self._slopes, directions)
        pairs = zip(self._slopes, self._rule.values(directions), strict=True)
        return self._rule.integrate(reduce(add, (slope * d for slope, d in pairs)))

    def matrices(self) -> Matrix:
        return self._rule.matrix(self._slopes)


@dataclass(frozen=True, eq=False)
class Affine:
    """The term y ↦ constant + matrix y."""

    constant: Array
    matrix: Matrix

    def at(self, states: Array, t: Any = None) -> "AffineTangent":
        return AffineTangent(self.constant + states @ self.matrix.T, self.matrix)


@dataclass(frozen=True, eq=False)
class AffineTangent:
    load: Array
    matrix: Matrix

    def apply(self, directions: Array, transposed: bool = False) -> Array:
        return directions @ (self.matrix if transposed else self.matrix.T)

    def matrices(self) -> Matrix:
        if self.load.ndim == 1:
            return self.matrix
        return np.broadcast_to(self.matrix, (*self.load.shape, len(self.matrix)))


@dataclass(frozen=True, eq=False)
class Sum:
    """One or more terms together."""

    terms: Sequence[Any]

    def at(self, states: Array, t: Any = None) -> Tangent:
        tangents = [term.at(states, t) for term in self.terms]
        return tangents[0] if len(tangents) == 1 else SumTangent(tangents)

    @property
    def pointwise(self) -> list[PointwiseTerm]:
        return [term for term in self.terms if isinstance(term, PointwiseTerm)]


class SumTangent:
    def __init__(self, tangents: Sequence[Tangent]) -> None:
        self._tangents = tangents

    @cached_property
    def load(self) -> Array:
        return reduce(add, (tangent.load for tangent in self._tangents))

    def apply(self, directions: Array, transposed: bool = False) -> Array:
        return reduce(add, (tangent.apply(directions, transposed) for tangent in self._tangents))

    def matrices(self) -> Matrix:
        return reduce(add, (tangent.matrices() for tangent in self._tangents))
