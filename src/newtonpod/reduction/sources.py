"""A reduced model's sources at any time, as signals in t times fixed loads."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from newtonpod.arrays import Array, Indices
from newtonpod.model.full import FullModel
from newtonpod.model.terms import FieldRule
from newtonpod.problem.expressions import SPACE, Expression
from newtonpod.problem.parsing import Node
from newtonpod.reduction.point_rule import tests_at
from newtonpod.reduction.projection import Projection

ONE = Node("number", value=1.0)
MOST_PRODUCTS = 64  # multiplying out long sums would cost more than it saves


class Product(NamedTuple):
    """signal(t) × load (size,). Dirichlet data are `held`: the scheme takes them at t_{k+1}."""

    signal: Expression
    load: Array
    held: bool


class Mixed(NamedTuple):
    """A part that is no such product, as a moving spot: tests() @ expression(points, t)."""

    expression: Expression
    points: Mapping[str, Array]
    tests: Callable[[], Array]  # (size, points), which is large


class ReducedSource:
    """s(t) = constant + the products + the mixed parts.

    Attributes:
        mesh_free: whether `loads` is all of it, and the model has all shapes of its Dirichlet data.
    """

    def __init__(self, fom: FullModel, projection: Projection) -> None:
        self._problem, self.mesh_free = fom.problem, True
        self.constant = -projection.test(fom.operator @ projection.offset)
        self.products: list[Product] = []
        self.mixed: list[Mixed] = []
        for field, quadrature, factor, g in fom.assembly.sources:
            rule, (pairs, rest) = fom.assembly.rule(field, quadrature), separated(g)
            for signal, shape in pairs:
                load = rule.integrate(factor * quadrature.sample(shape))
                self.products.append(Product(signal, projection.test(load), False))
            tests = partial(_weighted_tests, rule, projection, factor)
            self.mixed += [Mixed(part, quadrature.points, tests) for part in rest]
        for unknowns, g in fom.boundary.pieces:
            self._add_values(fom, projection, np.intersect1d(unknowns, fom.boundary.moving), g)
        self.mesh_free &= not self.mixed

    def loads(self, first: int, count: int) -> Array:
        """(count, size) the loads s_k of the steps from `first` on, without the mixed parts."""
        loads, dt = np.tile(self.constant, (count, 1)), self._problem.dt
        for signal, load, held in self.products:
            times = dt * (first + np.arange(count) + (1 if held else 0.5))
            loads += signal.finite({"t": times})[:, None] * load
        return loads

    def _add_values(
        self, fom: FullModel, projection: Projection, unknowns: Indices, g: Expression
    ) -> None:
        if not len(unknowns):
            return
        points = dict(zip(SPACE, fom.nodes[unknowns % len(fom.nodes)].T, strict=False))
        tests, (pairs, rest) = projection.tests[:, unknowns] / fom.problem.dt, separated(g)
        traces = fom.boundary.traces[:, fom.boundary.moving.searchsorted(unknowns)]
        for signal, shape in pairs:
            values = shape.finite(points)
            self.products.append(Product(signal, tests @ values, True))
            if signal.variables and np.sum((traces @ values) ** 2) < (1 - 1e-9) * (values @ values):
                self.mesh_free = False
        self.mixed += [Mixed(part, points, tests.view) for part in rest]


def separated(g: Expression) -> tuple[list[tuple[Expression, Expression]], list[Expression]]:
    """The summands of g(x, t): pairs (factor in t, factor in x), and those that mix the two."""
    pairs, rest = [], []
    for summand in _summands(g.tree):
        if (products := _products(summand)) is None:
            rest.append(g.rewritten(summand))
        else:
            pairs += [(g.rewritten(signal), g.rewritten(shape)) for signal, shape in products]
    return [pair for pair in pairs if not any(factor.is_zero for factor in pair)], rest


def _summands(node: Node) -> Iterator[Node]:
    if node.name in ("+", "-") and _has(node, {"t"}) and _has(node, set(SPACE)):
        left, right = node.arguments
        yield from _summands(left)
        for part in _summands(right):
            yield part if node.name == "+" else Node("*", (Node("number", value=-1.0), part))
    else:
        yield node


def _products(node: Node) -> list[tuple[Node, Node]] | None:
    """Pairs (in t, in x) whose products add up to the node, or None."""
    if not _has(node, {"t"}):
        return [(ONE, node)]
    if not _has(node, set(SPACE)):
        return [(node, ONE)]
    if node.name not in ("+", "-", "*", "/", "&"):
        return None
    left, right = map(_products, node.arguments)
    if left is None or right is None or len(left) * len(right) > MOST_PRODUCTS:
        return None
    if node.name in ("+", "-"):
        return left + [(Node(node.name, (Node("number"), a)), b) for a, b in right]
    if node.name == "/" and len(right) > 1:
        return None
    name = "/" if node.name == "/" else "*"  # & joins comparisons, which are 0 or 1
    return [(Node(name, (a, c)), Node(name, (b, d))) for a, b in left for c, d in right]


def _has(node: Node, names: set[str]) -> bool:
    return node.name in names or any(_has(argument, names) for argument in node.arguments)


def _weighted_tests(rule: FieldRule, projection: Projection, factor: Array | float) -> Array:
    weights = rule.quadrature.weights
    return tests_at(rule, projection, np.arange(len(weights))) * (factor * weights)
