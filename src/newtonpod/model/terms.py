"""Terms ∫ g(x, y) φ that depend on the state point by point, and their derivatives."""

from dataclasses import dataclass
from functools import cached_property
from math import comb
from typing import Any, Protocol

import numpy as np

from newtonpod.arrays import Array, Indices, Matrix
from newtonpod.problem.expressions import Expression, Polynomial


class Tangent(Protocol):
    """A term at fixed states (..., n)."""

    @property
    def load(self) -> Array:
        """(..., n) its value."""

    def apply(self, directions: Array) -> Array:
        """(..., n) its derivative in the given directions."""

    def matrices(self) -> Matrix:
        """(..., n, n) its derivative, which is symmetric."""


class Term(Protocol):
    """What a model needs of a nonlinear term."""

    def at(self, states: Array) -> Tangent: ...


class PolynomialFunction:
    """Σ_p c_p(x) y^p at a fixed set of points."""

    def __init__(self, coefficients: Polynomial) -> None:
        self.coefficients: Polynomial = {}
        for power, c in sorted(coefficients.items()):
            if np.any(c):
                self.coefficients[power] = c if np.ptp(c) else float(np.ravel(c)[0])

    @property
    def degree(self) -> int:
        return max(self.coefficients, default=0)

    def value(self, y: Array) -> Array:
        if self.degree == 0:
            return np.zeros_like(y) + self.coefficients.get(0, 0.0)
        result = y * self.coefficients[self.degree]
        for power in range(self.degree - 1, -1, -1):  # Horner's scheme, in place
            if power in self.coefficients:
                result += self.coefficients[power]
            if power:
                result *= y
        return result

    def slope(self, y: Array) -> Array:
        return self.derivative.value(y)

    @cached_property
    def derivative(self) -> "PolynomialFunction":
        return PolynomialFunction({p - 1: p * c for p, c in self.coefficients.items() if p})

    def about(self, centre: Any) -> "PolynomialFunction":
        """d ↦ g(centre + d); the coefficients are Taylor's, g⁽ᵖ⁾(centre) / p!."""
        terms = self.coefficients.items()
        return PolynomialFunction(
            {
                p: sum(comb(q, p) * c * centre ** (q - p) for q, c in terms if q >= p)
                for p in range(self.degree + 1)
            }
        )

    def restricted(self, points: Indices) -> "PolynomialFunction":
        terms = self.coefficients.items()
        return PolynomialFunction({p: c[points] if np.ndim(c) else c for p, c in terms})


@dataclass(frozen=True)
class GeneralFunction:
    """Any expression in x and y at a fixed set of points."""

    expression: Expression
    points: dict[str, Array]

    def value(self, y: Array) -> Array:
        return np.broadcast_to(self.expression({**self.points, "y": y}), y.shape)

    def slope(self, y: Array) -> Array:
        return np.broadcast_to(self.expression.with_slope({**self.points, "y": y})[1], y.shape)

    def restricted(self, points: Indices) -> "GeneralFunction":
        return GeneralFunction(self.expression, {x: v[points] for x, v in self.points.items()})


@dataclass(frozen=True)
class PointwiseTerm:
    """∫ g(x, y) φ by a rule that has `values`, `integrate` and `matrix`, full or reduced.

    `offset` is added to the state at the rule's points: a reduced model's boundary data.
    """

    rule: Any
    function: PolynomialFunction | GeneralFunction
    offset: Array | None = None

    def at(self, states: Array) -> "PointwiseTangent":
        values = self.rule.values(states)
        return PointwiseTangent(self, values if self.offset is None else values + self.offset)


class PointwiseTangent:
    def __init__(self, term: PointwiseTerm, values: Array) -> None:
        self._term, self._values = term, values

    @cached_property
    def load(self) -> Array:
        return self._term.rule.integrate(self._term.function.value(self._values))

    @cached_property
    def _slopes(self) -> Array:
        return self._term.function.slope(self._values)

    def apply(self, directions: Array) -> Array:
        return self._term.rule.integrate(self._slopes * self._term.rule.values(directions))

    def matrices(self) -> Matrix:
        return self._term.rule.matrix(self._slopes)
