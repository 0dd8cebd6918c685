"""The term Σ_c ∫ g_c(x, z, inputs) × channel c of φ, on a mesh or on a reduced model's points."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from operator import add
from typing import Any, Generic, TypeVar

import numpy as np

from newtonpod.arrays import Array, Matrix
from newtonpod.fem.quadrature import Block, within
from newtonpod.model.channels import Channels, Coefficients
from newtonpod.model.integrand import Integrand
from newtonpod.stepping.terms import Inputs, LinearMap

Rule = TypeVar("Rule", bound=Channels)


@dataclass(frozen=True, eq=False)
class Integral(Generic[Rule]):
    """It reads z from the `trial` channels, and adds to the equations through the `test` ones.

    `offsets` (points,) are added to each of z: the values of a reduced model's origin.
    """

    test: Rule
    trial: Rule
    integrand: Integrand
    offsets: Sequence[Array] | None = None

    @property
    def reads(self) -> frozenset[str]:
        return self.integrand.reads

    def at(self, states: Array, inputs: Inputs) -> "IntegralTangent":
        return IntegralTangent(self, states, inputs)

    def derivative(self, name: str) -> "Integral[Rule]":
        return replace(self, integrand=self.integrand.derivative(name))


@dataclass(frozen=True, eq=False)
class PointwiseMap:
    """d ↦ Σ ∫ coefficient[c, r] × channel r of d × channel c of φ, for `shape` channels."""

    test: Channels
    trial: Channels
    coefficients: Coefficients
    shape: tuple[int, int]

    def apply(self, directions: Array, transposed: bool = False) -> Any:
        if not self.coefficients:
            return 0.0
        target, source = (self.trial, self.test) if transposed else (self.test, self.trial)
        read = source.reader(directions)

        def products(block: Block) -> list[Any]:
            z = read(block)
            sums: dict[int, Array] = {}
            for pair, coefficient in self.coefficients.items():
                row, column = pair[::-1] if transposed else pair
                product = within(coefficient, block) * z[column]
                sums[row] = sums[row] + product if row in sums else product
            return [sums.get(row, 0.0) for row in range(self.shape[transposed])]

        return target.integrate(products)

    def matrices(self) -> Matrix:
        return self.test.matrix(self.trial, self.coefficients) if self.coefficients else 0.0


class IntegralTangent:
    def __init__(self, term: Integral[Any], states: Array, inputs: Inputs) -> None:
        self._term, self._inputs = term, inputs
        self._read = term.trial.reader(states)

    @cached_property
    def load(self) -> Array:
        values, inputs = self._term.integrand.values, self._inputs
        return self._term.test.integrate(lambda block: values(self._z(block), inputs, block))

    def apply(self, directions: Array, transposed: bool = False) -> Array:
        return self._jacobian.apply(directions, transposed)

    def matrices(self) -> Matrix:
        return self._jacobian.matrices()

    def curvature(self, adjoint: Array) -> LinearMap | None:
        term = self._term
        read = self._term.test.reader(adjoint)

        def weighted(block: Block) -> dict[Any, Any]:
            multipliers = read(block)
            curvatures = term.integrand.curvatures(self._z(block), self._inputs, block)
            sums: dict[Any, Any] = {}
            for (c, r, s), curvature in curvatures.items():
                sums[r, s] = sums.get((r, s), 0.0) + multipliers[c] * curvature
            return sums

        coefficients = self._collected(weighted)
        count = len(term.integrand.formulas.symbols)
        if not coefficients:
            return None
        return PointwiseMap(term.trial, term.trial, coefficients, (count, count))

    @cached_property
    def _jacobian(self) -> PointwiseMap:
        term, g = self._term, self._term.integrand
        slopes = self._collected(lambda block: g.slopes(self._z(block), self._inputs, block))
        return PointwiseMap(term.test, term.trial, slopes, (g.count, len(g.formulas.symbols)))

    def _z(self, block: Block) -> Sequence[Array]:
        z = self._read(block)
        offsets = self._term.offsets
        return z if offsets is None else list(map(add, z, offsets))

    def _collected(self, of_block: Callable[[Block], dict[Any, Any]]) -> dict[Any, Any]:
        """The values at all points. Those that are the same at each stay as they are."""
        first, *others = map(of_block, self._term.test.blocks)
        if not others:
            return first
        return {
            key: values
            if np.shape(values)[-1:] in ((), (1,))
            else np.concatenate([values, *(other[key] for other in others)], axis=-1)
            for key, values in first.items()
        }
