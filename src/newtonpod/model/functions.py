"""Functions of the state at a fixed set of points, with their derivatives."""

from dataclasses import dataclass
from functools import cached_property
from math import comb
from typing import Any

import numpy as np

from newtonpod.arrays import Array, Indices
from newtonpod.errors import InputError
from newtonpod.fem.quadrature import Quadrature
from newtonpod.problem.expressions import Expression, Polynomial


class PolynomialFunction:
    """Σ_p c_p(x) y^p at a fixed set of points."""

    timed = False

    def __init__(self, coefficients: Polynomial) -> None:
        self.coefficients: Polynomial = {}
        for power, c in sorted(coefficients.items()):
            if np.any(c):
                self.coefficients[power] = c if np.ptp(c) else float(np.ravel(c)[0])

    @property
    def degree(self) -> int:
        return max(self.coefficients, default=0)

    def value(self, *fields: Array, t: Any = None) -> Array:
        (y,) = fields
        if self.degree == 0:
            return np.zeros_like(y) + self.coefficients.get(0, 0.0)
        result = y * self.coefficients[self.degree]
        for power in range(self.degree - 1, -1, -1):  # Horner's scheme, in place
            if power in self.coefficients:
                result += self.coefficients[power]
            if power:
                result *= y
        return result

    def slopes(self, *fields: Array, t: Any = None) -> list[Array]:
        return [self.derivative.value(*fields)]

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

    def restricted(self, points: Indices | slice) -> "PolynomialFunction":
        terms = self.coefficients.items()
        return PolynomialFunction({p: c[points] if np.ndim(c) else c for p, c in terms})


@dataclass(frozen=True)
class GeneralFunction:
    """Any expression in x, t and the fields at a fixed set of points.

    Its methods take the values (..., points) of the expression's `fields`.
    """

    expression: Expression
    points: dict[str, Array]

    @property
    def timed(self) -> bool:
        return "t" in self.expression.variables

    def value(self, *fields: Array, t: Any = None) -> Array:
        return np.broadcast_to(self.expression(self._values(fields, t)), fields[0].shape)

    def slopes(self, *fields: Array, t: Any = None) -> list[Array]:
        values = self._values(fields, t)
        return [
            np.broadcast_to(self.expression.with_slope(values, name)[1], fields[0].shape)
            for name in self.expression.fields
        ]

    def restricted(self, points: Indices | slice) -> "GeneralFunction":
        return GeneralFunction(self.expression, {x: v[points] for x, v in self.points.items()})

    def _values(self, fields: tuple[Array, ...], t: Any) -> dict[str, Any]:
        return {**self.points, "t": t, **dict(zip(self.expression.fields, fields, strict=True))}


class FactoredPolynomial(PolynomialFunction):
    """One that is evaluated as it is written: multiplied out, (y − 300)^4 would cancel near 300."""

    def __init__(self, written: GeneralFunction) -> None:
        super().__init__(written.expression.coefficients(written.points))
        self.written = written

    def value(self, *fields: Array, t: Any = None) -> Array:
        return self.written.value(*fields)

    def slopes(self, *fields: Array, t: Any = None) -> list[Array]:
        return self.written.slopes(*fields)

    def about(self, centre: Any) -> PolynomialFunction:
        return PolynomialFunction(self.written.expression.coefficients(self.written.points, centre))

    def restricted(self, points: Indices | slice) -> "FactoredPolynomial":
        return FactoredPolynomial(self.written.restricted(points))


Function = PolynomialFunction | GeneralFunction


def function_on(rule: Quadrature, expression: Expression) -> Function:
    """The expression at a rule's points. It is refused if it is finite for no state."""
    timed = {"t": 1.0} if "t" in expression.variables else {}
    placed = expression.variables - {"t", *expression.fields}
    if expression.degree is not None and len(expression.fields) <= 1 and not timed:
        if placed:
            rule.sample(expression, **dict.fromkeys(expression.fields, 1.0))
        else:
            expression.finite(dict.fromkeys(expression.fields, 1.0))
        if expression.is_factored:
            return FactoredPolynomial(_general(rule, expression))
        return PolynomialFunction(expression.coefficients(rule.points if placed else {}))
    # It need not be finite for every state, as log(y) shows, but it must be for some.
    failures = []
    for y in (0.0, 0.5, 2.0, -0.5, 100.0, 500.0):
        trial = {**timed, **{name: y * 0.9**i for i, name in enumerate(expression.fields)}}
        try:
            rule.sample(expression, **trial) if placed else expression.finite(trial)
        except InputError as failure:
            failures.append(failure)
        else:
            return _general(rule, expression)
    raise failures[0]


def _general(rule: Quadrature, expression: Expression) -> GeneralFunction:
    return GeneralFunction(
        expression, {x: rule.points[x] for x in rule.points if x in expression.variables}
    )
