"""The integral of a function of one variable, as a tree: the enthalpy of a capacity."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import polynomial as power_series

from newtonpod.arrays import Array
from newtonpod.problem.calculus import lookup
from newtonpod.problem.functions import CONDITIONS
from newtonpod.problem.piecewise import Piecewise
from newtonpod.problem.polynomials import expanded
from newtonpod.problem.program import Program
from newtonpod.problem.trees import ZERO, Node, number, total, walk

DEGREE = 9  # of the polynomial on each panel
ACCURACY = 1e-12  # of the interpolant, a little above the round-off of its coefficients
OCTAVES = np.arange(-24, 25)  # of the distances from a landmark at which the first panels end
HALVED = 256  # panels in one round, the nearest first: sin(y) is never resolved everywhere
ROUNDS = 60  # halvings take a panel around a jump down to round-off

# Chebyshev's points in (0, 1), and points between them.
POINTS = (1 - np.cos(np.pi * (np.arange(DEGREE + 1) + 0.5) / (DEGREE + 1))) / 2
CHECKS = np.concatenate([[1e-9], (POINTS[1:] + POINTS[:-1]) / 2, [1 - 1e-9]])


def antiderivative(tree: Node, name: str, start: float) -> Node:
    """∫ tree from `start` up to the variable `name`, which is the only one that it holds.

    A polynomial is integrated exactly. Anything else is integrated to round-off in pieces,
    and the derivative of the result is the tree itself.
    """
    variable = Node(name)
    if (polynomial := expanded(tree, [name], number(start))) is not None:
        distance = variable - number(start)
        return total(c / number(p + 1) * distance ** number(p + 1) for p, c in polynomial.items())
    program = Program([tree])
    pieces = _fitted(lambda y: program({name: y})[0], _first_breaks(tree, name, start), start)
    return Node("integral", (lookup(pieces.integral(start), variable), tree, variable))


def landmarks(tree: Node, name: str) -> tuple[Array, Array]:
    """Where a part of the tree is 0, as y − 660 is at a peak or a jump; and its tables' breaks."""
    roots: list[float] = []
    knots = [np.zeros(0)]
    for node in walk(tree):
        compares = node.name in (*CONDITIONS, "min", "max", "clip")
        sides = [node.arguments[0] - other for other in node.arguments[1:]] if compares else [node]
        roots += [-line[0] / line[1] for side in sides if (line := _line(side, name))]
        if node.table is not None and (line := _line(node.arguments[0], name)):
            knots.append((node.table.breaks[1:-1] - line[0]) / line[1])
    return np.unique(roots), np.unique(np.concatenate(knots))


def _first_breaks(tree: Node, name: str, start: float) -> Array:
    """The panels crowd at the roots, where a narrow peak may hide."""
    roots, knots = landmarks(tree, name)
    roots = np.append(roots, start)
    scale = max(np.abs(np.append(roots, knots)).max(), 1.0)
    offsets = scale * np.concatenate([-(2.0**OCTAVES), [0], 2.0**OCTAVES])
    return np.union1d(knots, np.add.outer(roots, offsets))


def _line(tree: Node, name: str) -> tuple[float, float] | None:
    """(a, b) if the tree is a + b y, with b ≠ 0."""
    polynomial = expanded(tree, [name])
    if polynomial is None or max(polynomial) != 1 or polynomial[1] is ZERO:
        return None
    return polynomial.get(0, ZERO).value, polynomial[1].value


def _fitted(function: Callable[[Array], Array], breaks: Array, start: float) -> Piecewise:
    """Interpolates between the breaks, and halves the panels on which that is not exact."""
    level = np.nan_to_num(np.abs(function(np.array(start))), posinf=0.0)
    left, right = breaks[:-1], breaks[1:]
    for _ in range(ROUNDS):
        rough = _is_rough(function, left, right, level)
        left, right = left[rough], right[rough]
        if not len(left):
            break
        nearest = np.argsort(np.abs(left - start))[:HALVED]
        left, right = left[nearest], right[nearest]
        middle = (left + right) / 2
        breaks = np.union1d(breaks, middle)
        left, right = np.concatenate([left, middle]), np.concatenate([middle, right])
    coefficients = _interpolants(function, breaks[:-1], breaks[1:])
    with np.errstate(all="ignore"):  # as for exp(y), far out
        coefficients /= np.diff(breaks) ** np.arange(DEGREE + 1)[:, None]
    usable = np.abs(coefficients).max(axis=0) < 1e200  # as log(y) is not, below 0
    return Piecewise(np.where(usable, coefficients, 0.0)[::-1], breaks)


def _is_rough(function: Callable[[Array], Array], left: Array, right: Array, level: Array) -> Array:
    """(panels,) whether the interpolant misses the function, on a panel that can be halved."""
    exact = function(left + np.outer(CHECKS, right - left))
    with np.errstate(all="ignore"):
        found = power_series.polyval(CHECKS, _interpolants(function, left, right)).T
        scale = np.maximum(np.abs(exact).max(axis=0), level)
        close = np.abs(found - exact).max(axis=0) <= ACCURACY * scale
    wide = right - left > ACCURACY * np.maximum(np.abs(left), np.abs(right))
    return ~close & wide & np.isfinite(exact).any(axis=0)


def _interpolants(function: Callable[[Array], Array], left: Array, right: Array) -> Array:
    """(degree + 1, panels) coefficients in the share of each panel's width, the lowest first."""
    values = function(left + np.outer(POINTS, right - left))
    return np.linalg.solve(power_series.polyvander(POINTS, DEGREE), values)
