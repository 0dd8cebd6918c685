"""Formulas in x, t and the state: their values, derivatives and polynomial coefficients."""

from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from copy import copy
from numbers import Real
from typing import Any

import numpy as np

from newtonpod import limits
from newtonpod.arrays import Array
from newtonpod.errors import InputError
from newtonpod.problem.parsing import Node, parse

SPACE = ("x1", "x2", "x3")
SPACE_TIME = (*SPACE, "t")

Formula = str | float
Values = Mapping[str, Any]
Polynomial = dict[int, Any]  # degree → a number, or one number per point

ZERO = Node("number")


def _power(base: Any, exponent: Any) -> Any:
    """np.power, which takes twenty times as long for the cubes and fourth powers of heat loss."""
    if np.ndim(base) and not np.ndim(exponent) and exponent in (3, 4):
        square = base * base
        return square * (base if exponent == 3 else square)
    return np.power(base, exponent)


FUNCTIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": _power,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
    "&": np.logical_and,
    "|": np.logical_or,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "tanh": np.tanh,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "min": np.minimum,
    "max": np.maximum,
    "clip": np.clip,
    "where": np.where,
}
# The partial derivative in each argument. Comparisons are constant where they are differentiable.
PARTIALS: dict[str, tuple[Callable[..., Any], ...]] = {
    "+": (lambda a, b: 1.0, lambda a, b: 1.0),
    "-": (lambda a, b: 1.0, lambda a, b: -1.0),
    "*": (lambda a, b: b, lambda a, b: a),
    "/": (lambda a, b: 1 / b, lambda a, b: -a / b**2),
    "**": (lambda a, b: np.where(b == 0, 0, b * _power(a, b - 1)), lambda a, b: a**b * np.log(a)),
    "sin": (np.cos,),
    "cos": (lambda a: -np.sin(a),),
    "tan": (lambda a: 1 / np.cos(a) ** 2,),
    "tanh": (lambda a: 1 - np.tanh(a) ** 2,),
    "exp": (np.exp,),
    "log": (lambda a: 1 / a,),
    "sqrt": (lambda a: 0.5 / np.sqrt(a),),
    "abs": (np.sign,),
    "min": (lambda a, b: a <= b, lambda a, b: a > b),
    "max": (lambda a, b: a >= b, lambda a, b: a < b),
    "clip": (
        lambda a, low, high: (low <= a) & (a <= high),
        lambda a, low, high: (a < low) & (low <= high),
        lambda a, low, high: np.maximum(a, low) > high,
    ),
}


class _NoPolynomial(Exception):
    pass


class Expression:
    """A formula in some of `variables`. Errors call it `label`, such as "problem.source".

    Attributes:
        variables: those that occur.
        fields: those that are neither coordinates nor the time, in the given order.
        degree: in the fields together; None if it is no polynomial in them.
    """

    def __init__(
        self,
        formula: Any,
        variables: Collection[str],
        label: str,
        constants: Mapping[str, float] | None = None,
    ) -> None:
        if isinstance(formula, bool) or not isinstance(formula, str | Real):
            raise InputError(f"{label} must be a number or an expression, not {formula!r:.60}")
        self.text, self.label = str(formula), label
        self.fields = tuple(name for name in variables if name not in SPACE_TIME)
        try:
            self._take(parse(self.text, variables, constants or {}))
        except InputError as error:
            raise InputError(f"{self}: {error}") from None

    def _take(self, tree: Node) -> None:
        with np.errstate(all="ignore"):
            self.tree = _fold_constants(tree)
        self.variables = _variables(self.tree)
        self.fields = tuple(name for name in self.fields if name in self.variables)
        self.degree: int | None = None
        with suppress(_NoPolynomial):
            self.degree = max(self.coefficients(dict.fromkeys(SPACE_TIME, 1.0)))

    def rewritten(self, tree: Node) -> "Expression":
        """A part or a variant of this one, which messages call by the same text."""
        other = copy(self)
        other._take(tree)
        return other

    def __neg__(self) -> "Expression":
        return self.rewritten(Node("*", (Node("number", value=-1.0), self.tree)))

    def split(self) -> tuple["Expression", "Expression"]:
        """Two summands: one without fields, and the rest, which is free of t where it can be."""
        if not self.fields:
            return self, self.rewritten(ZERO)
        source, rest = _split(self.tree) if "t" in self.variables else (ZERO, self.tree)
        return self.rewritten(source), self.rewritten(rest)

    def __str__(self) -> str:
        text = self.text if len(self.text) <= 60 else self.text[:57] + "..."
        return f"{self.label} = {text!r}"

    @property
    def is_zero(self) -> bool:
        return self.tree == ZERO

    @property
    def is_factored(self) -> bool:
        """Whether it multiplies a sum that holds the state by the state, as (y − 300)^3 does."""
        return _is_factored(self.tree, self.fields)

    def __call__(self, values: Values) -> Array:
        """The value for arrays that broadcast against each other. It may not be finite."""
        with np.errstate(all="ignore"):
            return _evaluate(self.tree, values)

    def finite(self, values: Values) -> Array:
        """The value in the broadcast shape of `values`; an error names where it is not finite."""
        if missing := sorted(self.variables - set(values)):
            raise InputError(f"{self} uses {missing[0]}, but the mesh has fewer dimensions")
        result, *places = np.broadcast_arrays(self(values), *values.values())
        if not np.isfinite(result).all():
            first = np.argmin(np.isfinite(result))
            where = ", ".join(
                f"{n} = {p.flat[first]:.6g}" for n, p in zip(values, places, strict=True)
            )
            raise InputError(
                f"{self} is not finite at {where}; correct it, or guard it with where(...)"
            )
        return result

    def with_slope(self, values: Values, field: str = "y") -> tuple[Array, Array]:
        """The value and the derivative in one field."""
        with np.errstate(all="ignore"):
            value, slope = _differentiate(self.tree, values, field)
        return value, np.zeros_like(value) if slope is None else slope

    def coefficients(self, values: Values, centre: Any = None) -> Polynomial:
        """The coefficient of each power of the state less `centre`, if `degree` is not None."""
        with np.errstate(all="ignore"):
            return _expand(self.tree, values, {1: 1.0} if centre is None else {0: centre, 1: 1.0})


def _variables(node: Node) -> frozenset[str]:
    if node.arguments:
        return frozenset().union(*map(_variables, node.arguments))
    return frozenset({node.name} - {"number"})


def _is_factored(node: Node, fields: Collection[str]) -> bool:
    def has_sum(part: Node) -> bool:
        holds = not _variables(part).isdisjoint(fields)
        return holds and (part.name in ("+", "-") or any(map(has_sum, part.arguments)))

    varying = [part for part in node.arguments if not _variables(part).isdisjoint(fields)]
    multiplies = node.name == "**" or (node.name == "*" and len(varying) == 2)
    if multiplies and any(map(has_sum, varying)):
        return True
    return any(_is_factored(part, fields) for part in varying)


def _split(node: Node) -> tuple[Node, Node]:
    """Sums are taken apart, also under factors that depend on x alone."""
    if _variables(node) <= set(SPACE_TIME):
        return node, ZERO
    if node.name in ("+", "-"):
        sources, rests = zip(*map(_split, node.arguments), strict=True)
        return Node(node.name, sources), Node(node.name, rests)
    if node.name in ("*", "/"):
        inner, factor = node.arguments
        if node.name == "*" and _variables(inner) <= set(SPACE):
            inner, factor = factor, inner
        if _variables(factor) <= set(SPACE):
            source, rest = (Node(node.name, (part, factor)) for part in _split(inner))
            return source, rest
    return ZERO, node


def _fold_constants(node: Node) -> Node:
    if not node.arguments:
        return node
    node = node._replace(arguments=tuple(map(_fold_constants, node.arguments)))
    if node.name == "**" and abs(node.arguments[1].value) > limits.EXPONENT:
        raise InputError(f"it has an exponent above the limit of {limits.EXPONENT}")
    if any(argument.name != "number" for argument in node.arguments):
        return node
    value = float(_evaluate(node, {}))
    if not np.isfinite(value):
        raise InputError("a constant part of it is not finite")
    return Node("number", value=value)


def _apply(name: str, arguments: list[Any]) -> Array:
    return np.asarray(FUNCTIONS[name](*arguments), dtype=float)


def _evaluate(node: Node, values: Values) -> Array:
    if node.arguments:
        return _apply(node.name, [_evaluate(argument, values) for argument in node.arguments])
    return np.asarray(node.value if node.name == "number" else values[node.name], dtype=float)


def _differentiate(node: Node, values: Values, field: str) -> tuple[Array, Any]:
    """Forward differentiation; a derivative of None is zero."""
    if not node.arguments:
        return _evaluate(node, values), 1.0 if node.name == field else None
    pairs = [_differentiate(argument, values, field) for argument in node.arguments]
    arguments, slopes = [pair[0] for pair in pairs], [pair[1] for pair in pairs]
    if node.name == "where":  # selected, not multiplied: the branch left out may not be finite
        terms = [np.where(arguments[0], *(0.0 if s is None else s for s in slopes[1:]))]
    else:
        chain = zip(PARTIALS.get(node.name, ()), slopes, strict=False)
        terms = [partial(*arguments) * slope for partial, slope in chain if slope is not None]
    constant = all(slope is None for slope in slopes) or not terms
    return _apply(node.name, arguments), None if constant else sum(terms)


def _expand(node: Node, values: Values, state: Polynomial) -> Polynomial:
    if not node.arguments:
        known = node.name == "number" or node.name in SPACE_TIME
        return {0: _evaluate(node, values)} if known else state
    parts = [_expand(argument, values, state) for argument in node.arguments]
    constant = [set(part) == {0} for part in parts]
    if all(constant):
        return {0: _apply(node.name, [part[0] for part in parts])}
    if node.name in ("+", "-") or (node.name == "where" and constant[0]):
        *condition, left, right = parts
        return {
            p: _apply(node.name, [*(c[0] for c in condition), left.get(p, 0.0), right.get(p, 0.0)])
            for p in sorted({*left, *right})
        }
    if node.name == "*":
        return _multiply(*parts)
    if node.name == "/" and constant[1]:
        return {p: coefficient / parts[1][0] for p, coefficient in parts[0].items()}
    exponent = node.arguments[-1]
    if node.name == "**" and exponent.name == "number" and exponent.value.is_integer():
        if exponent.value < 0:
            raise _NoPolynomial
        power: Polynomial = {0: 1.0}
        for _ in range(int(exponent.value)):
            power = _multiply(power, parts[0])
        return power
    raise _NoPolynomial


def _multiply(left: Polynomial, right: Polynomial) -> Polynomial:
    if max(left) + max(right) > limits.POLYNOMIAL_DEGREE:
        raise _NoPolynomial  # it is still evaluated, like any other function of y
    product: Polynomial = {}
    for p, a in left.items():
        for q, b in right.items():
            product[p + q] = product.get(p + q, 0.0) + a * b
    return product
