"""Whether a mesh's quadrature sees a small shape at its true size, and a thin layer at all."""

from collections.abc import Callable

import numpy as np

from newtonpod.arrays import Array
from newtonpod.fem.quadrature import Quadrature
from newtonpod.fem.rules import simplex_rule
from newtonpod.fem.space import Space
from newtonpod.problem.expressions import SPACE, Expression
from newtonpod.problem.functions import CONDITIONS
from newtonpod.problem.program import Program
from newtonpod.problem.trees import Node, number, walk, where

FINE_ORDERS = {1: 199, 2: 39, 3: 19}  # 100, 400 and 1,000 points a cell
MOST_CELLS = 1_500  # over more cells than these, the errors at a shape's rim cancel
SPOKE_POINTS = 100_000  # on the lines from the cells' centres to their corners, all together
THINNEST = 1e-6  # of such a line; a thinner piece is the round-off of two bounds that meet


def seen_share(space: Space, rule: Quadrature, dimension: int, shape: Expression) -> float:
    """The rule's integral of |shape| over that of a far finer one, on simplices of `dimension`."""
    if not dimension or not shape.variables:
        return 1.0
    weights = rule.weights.reshape(len(rule.elements), -1)
    values = np.abs(rule.sample(shape)).reshape(weights.shape)
    varied = np.ptp(values, axis=1) > 1e-3 * values.max()
    # A neighbour may hold a piece of the shape that misses all of its points.
    touched = np.zeros(space.size, dtype=bool)
    touched[rule.elements[varied]] = True
    doubtful = touched[rule.elements].any(axis=1)
    if not 0 < doubtful.sum() <= MOST_CELLS:
        return 1.0
    reference, fine = simplex_rule(dimension, FINE_ORDERS[dimension])
    corners = space.nodes[rule.elements[doubtful, : dimension + 1]]
    points = corners.transpose(2, 0, 1) @ np.vstack([1 - reference.sum(axis=0), reference])
    fine = fine * np.abs(points[0]) ** rule.simplices.radial_power
    mass = np.vecdot(np.abs(shape(dict(zip(SPACE, points, strict=False)))), fine)
    means = np.divide(mass, fine.sum(axis=1), out=np.zeros(len(mass)), where=fine.any(axis=1))
    seen: Array = np.vecdot(values, weights)
    true = seen[~doubtful].sum() + means @ weights[doubtful].sum(axis=1)
    return float(seen.sum() / true) if 0 < true < np.inf else 1.0


def unseen_piece(rule: Quadrature, expression: Expression) -> Array | None:
    """A point (axes,) at which comparisons in x choose a formula that no point of the rule has."""
    tests = [node for node in walk(expression.tree) if node.name in CONDITIONS]
    tests = [test for test in tests if test.variables <= set(rule.points)]
    if not tests:
        return None
    program = Program(tests)

    def outcomes(points: Array) -> Array:
        """(..., axes) → (..., tests)."""
        return np.stack(program(dict(zip(SPACE, np.moveaxis(points, -1, 0), strict=False))), -1) > 0

    def formulas(points: Array) -> dict[Node, Array]:
        """Those that the points (n, axes) choose, each with one such point."""
        found = outcomes(points)
        changes = np.flatnonzero(np.diff(found, axis=0, prepend=~found[:1]).any(axis=1))
        first = changes[np.unique(found[changes], axis=0, return_index=True)[1]]
        return {_chosen(expression.tree, tests, found[row]): points[row] for row in first}

    candidates = _beside_changes(rule, outcomes)
    if not len(candidates):
        return None
    seen = formulas(np.column_stack(list(rule.points.values())))
    return next((x for formula, x in formulas(candidates).items() if formula not in seen), None)


def _beside_changes(rule: Quadrature, outcomes: Callable[[Array], Array]) -> Array:
    """(n, axes) points just to each side of where an outcome changes along a cell's spokes."""
    corners = rule.simplices.geometry[:, : rule.simplices.dimension + 1]
    centres = corners.mean(axis=1, keepdims=True)
    count = int(np.clip(SPOKE_POINTS // corners[..., 0].size, 2, 200))
    shares = np.linspace(0, 1 - 2 * THINNEST, count)[:, None, None, None]
    points = centres + shares * (corners - centres)
    found = outcomes(points)
    along, cell, corner, test = np.nonzero(found[1:] != found[:-1])
    near, far = points[along, cell, corner], points[along + 1, cell, corner]
    start = found[along, cell, corner, test]
    rows = np.arange(len(test))
    for _ in range(round(-np.log2(THINNEST)) + 2):
        middle = (near + far) / 2
        same = (outcomes(middle)[rows, test] == start)[:, None]
        near, far = np.where(same, middle, near), np.where(same, far, middle)
    step = THINNEST * (corners - centres)[cell, corner]
    return np.vstack([near - step, far + step])


def _chosen(tree: Node, tests: list[Node], outcomes: Array) -> Node:
    """The tree with these outcomes of its comparisons, and without the branches not taken."""
    new = dict(zip(tests, map(number, outcomes), strict=True))
    for node in walk(tree):
        parts = [new[part] for part in node.arguments]
        if node.name == "where":
            new[node] = where(*parts)
        elif node.name == "*":
            new[node] = parts[0] * parts[1]
        else:
            new.setdefault(node, node.of(*parts))
    return new[tree]
