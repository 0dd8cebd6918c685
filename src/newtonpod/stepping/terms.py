"""The terms of an equation: functions of the state and of named inputs, with two derivatives.

States have the shape (..., n). An input is the time, a control or a parameter, and is a number or
(..., 1) one for each state. Results need only broadcast to their shapes, and 0.0 stands for none.
"""

from collections import OrderedDict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add
from typing import Any, Protocol

import numpy as np

from newtonpod.arrays import Array, Matrix
from newtonpod.problem.calculus import derivative
from newtonpod.problem.program import Program
from newtonpod.problem.trees import ONE, ZERO, Node, number

Inputs = Mapping[str, Any]
KEPT_NUMBERS = 4_000_000  # of a moving load, besides one horizon's


class LinearMap(Protocol):
    def apply(self, directions: Array, transposed: bool = False) -> Array:
        """(..., n) the map, or its transpose, of the directions (..., n)."""

    def matrices(self) -> Matrix:
        """(..., n, n). On a mesh it is sparse, and for one state only, but see `small_meshes`."""


class Tangent(LinearMap, Protocol):
    """A term at fixed states and inputs. As a map it is the derivative in the state."""

    @property
    def load(self) -> Array:
        """(..., n) its value."""

    def curvature(self, adjoint: Array) -> LinearMap | None:
        """The second derivative of adjoint · load in the state, or None if there is none."""


class Term(Protocol):
    @property
    def reads(self) -> frozenset[str]:
        """The names of the inputs on which it depends."""

    def at(self, states: Array, inputs: Inputs) -> Tangent: ...

    def derivative(self, name: str) -> "Term":
        """In an input that it reads."""


class Fixed:
    """The part of `Term` for one that reads no input."""

    reads: frozenset[str] = frozenset()

    def derivative(self, name: str) -> Term:
        return Sum([])


@dataclass(frozen=True, eq=False)
class Load(Fixed):
    """A term that is the same for all states, and so is its own tangent."""

    load: Array

    def at(self, states: Array, inputs: Inputs) -> "Load":
        return self

    def apply(self, directions: Array, transposed: bool = False) -> Any:
        return 0.0

    def matrices(self) -> Matrix:
        return 0.0

    def curvature(self, adjoint: Array) -> None:
        return None


class MovingLoad(Fixed):
    """A load (size,) that is a function of the input `clock`. The last ones are kept.

    Args:
        steps: those of one horizon, over which an optimiser goes again and again.
    """

    def __init__(self, load_at: Callable[[float], Array], clock: str, steps: int) -> None:
        self.load_at = load_at
        self.clock = clock
        self.steps = steps
        self.reads = frozenset([clock])
        self._kept: OrderedDict[float, Array] = OrderedDict()

    def at(self, states: Array, inputs: Inputs) -> Load:
        times = np.asarray(inputs[self.clock])
        loads = np.array([self._at(t) for t in times.ravel().tolist()])
        return Load(loads.reshape(*times.shape[:-1], -1))

    def _at(self, t: float) -> Array:
        load = self._kept.pop(t) if t in self._kept else self.load_at(t)
        self._kept[t] = load
        if len(self._kept) > self.steps + KEPT_NUMBERS // len(load):
            self._kept.popitem(last=False)
        return load


@dataclass(frozen=True, eq=False)
class Affine(Fixed):
    """The term y ↦ constant + matrix y."""

    matrix: Matrix
    constant: Array | None = None

    def at(self, states: Array, inputs: Inputs) -> "AffineTangent":
        return AffineTangent(self, states)

    def __add__(self, other: "Affine") -> "Affine":
        constants = [part.constant for part in (self, other) if part.constant is not None]
        return Affine(self.matrix + other.matrix, reduce(add, constants) if constants else None)

    def scaled(self, factor: float) -> "Affine":
        if factor == 1:
            return self
        constant = None if self.constant is None else factor * self.constant
        return Affine(factor * self.matrix, constant)

    def times(self, rows: Array, transposed: bool = False) -> Array:
        """(..., n) the matrix, or its transpose, times each row."""
        if isinstance(self.matrix, np.ndarray):
            return rows.dot(self.matrix if transposed else self._transposed)
        matrix = self._transposed if transposed else self.matrix
        if rows.ndim == 1:
            return matrix @ rows
        return (matrix @ rows.reshape(-1, rows.shape[-1]).T).T.reshape(rows.shape)

    @cached_property
    def _transposed(self) -> Matrix:
        """BLAS takes twice as long on a small transposed view, and SciPy is slow to make one."""
        return self.matrix.T.copy() if isinstance(self.matrix, np.ndarray) else self.matrix.T


class AffineTangent:
    def __init__(self, term: Affine, states: Array) -> None:
        self._term, self._states = term, states

    @property
    def load(self) -> Array:
        load = self._term.times(self._states)
        return load if self._term.constant is None else load + self._term.constant

    def apply(self, directions: Array, transposed: bool = False) -> Array:
        return self._term.times(directions, transposed)

    def matrices(self) -> Matrix:
        return self._term.matrix

    def curvature(self, adjoint: Array) -> None:
        return None


class Sum:
    """Σ factor × term, where each factor is a tree in the inputs.

    Attributes:
        pairs: (factor, term). Inner sums are opened, and the fixed affine terms have become one.
    """

    def __init__(self, pairs: Iterable[tuple[Node, Term]]) -> None:
        affine: list[Affine] = []
        self.pairs: list[tuple[Node, Term]] = []
        for outer, whole in pairs:
            parts = whole.pairs if isinstance(whole, Sum) else [(ONE, whole)]
            for inner, term in parts:
                factor = outer * inner
                if factor is ZERO:
                    continue
                if factor.is_number and isinstance(term, Affine):
                    affine.append(term.scaled(factor.value))
                else:
                    self.pairs.append((factor, term))
        if affine:
            self.pairs.insert(0, (ONE, reduce(add, affine)))
        self.reads = frozenset().union(*(f.variables | term.reads for f, term in self.pairs))
        self._derivatives: dict[str, Sum] = {}

    def __add__(self, other: "Sum") -> "Sum":
        return Sum([*self.pairs, *other.pairs])

    def __rmul__(self, factor: float) -> "Sum":
        return Sum([(number(factor), self)])

    @property
    def terms(self) -> list[Term]:
        return [term for _, term in self.pairs]

    def at(self, states: Array, inputs: Inputs) -> Tangent:
        tangents = [term.at(states, inputs) for _, term in self.pairs]
        if len(tangents) == 1 and self.pairs[0][0] is ONE:
            return tangents[0]
        return Combination(self._factors(inputs), tangents)

    def derivative(self, name: str) -> "Sum":
        if name not in self._derivatives:
            of_factors = [(derivative(factor, name), term) for factor, term in self.pairs]
            of_terms = [(f, term.derivative(name)) for f, term in self.pairs if name in term.reads]
            self._derivatives[name] = Sum(of_factors + of_terms)
        return self._derivatives[name]

    @cached_property
    def _factors(self) -> Program:
        return Program([factor for factor, _ in self.pairs])


class Combination:
    """Σ weight × part, of tangents or of linear maps. A weight is a number or (..., 1)."""

    def __init__(self, weights: Sequence[Any], parts: Sequence[Any]) -> None:
        self._weights, self._parts = weights, parts

    @cached_property
    def load(self) -> Array:
        return _combined(self._weights, [part.load for part in self._parts])

    def apply(self, directions: Array, transposed: bool = False) -> Array:
        return _combined(self._weights, [p.apply(directions, transposed) for p in self._parts])

    def matrices(self) -> Matrix:
        weights = [weight[..., None] if np.ndim(weight) else weight for weight in self._weights]
        return _combined(weights, [part.matrices() for part in self._parts])

    def curvature(self, adjoint: Array) -> LinearMap | None:
        pairs = zip(self._weights, self._parts, strict=True)
        curvatures = [part.curvature(weight * adjoint) for weight, part in pairs]
        kept = [curvature for curvature in curvatures if curvature is not None]
        return Combination([1.0] * len(kept), kept) if kept else None


def _combined(weights: Sequence[Any], values: Sequence[Any]) -> Any:
    total = None
    for weight, value in zip(weights, values, strict=True):
        if isinstance(value, float):
            continue
        if not isinstance(weight, float) or weight != 1:
            value = value * weight
        total = value if total is None else total + value
    return 0.0 if total is None else total
