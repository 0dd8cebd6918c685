"""Lower bounds on the slope of a term in the state, which the error bound rests on."""

import numpy as np
from numpy.polynomial.polynomial import polyval

from newtonpod.arrays import Array
from newtonpod.errors import InputError
from newtonpod.model.functions import Function, PolynomialFunction
from newtonpod.problem.expressions import SPACE_TIME, Expression
from newtonpod.problem.parsing import Node


def least_slope(function: Function) -> float:
    """The least g′(x, y) over all points and all real y, or −∞.

    g is a polynomial, or one on each side of a single value at which `abs` has its kink.
    """
    if isinstance(function, PolynomialFunction):
        sides = [function, function]
    else:
        expression = function.expression
        kinks: set[float] = set()
        pieces = [
            expression.rewritten(_on_side(expression, expression.tree, side, kinks))
            for side in (1, -1)
        ]
        if len(kinks) != 1 or function.timed or any(piece.degree is None for piece in pieces):
            raise InputError(
                f"there is no error bound for {expression}: it is no polynomial in the state and "
                "one abs(...) of it, with coefficients in x alone"
            )
        sides = [
            PolynomialFunction(piece.coefficients(function.points, *kinks)) for piece in pieces
        ]
    return min(map(_least_on_ray, (g.derivative for g in sides), (1, -1)))


def _on_side(expression: Expression, node: Node, side: int, kinks: set[float]) -> Node:
    """The tree for states above (side 1) or below the kink of each abs(p y + q)."""
    arguments = tuple(_on_side(expression, part, side, kinks) for part in node.arguments)
    if node.name == "abs":
        inner = expression.rewritten(arguments[0])
        if inner.degree == 1 and not inner.variables & set(SPACE_TIME):
            line = inner.coefficients({})
            if line[1]:
                kinks.add(float(-line.get(0, 0.0) / line[1]))
            sign = float(side * np.sign(line[1]) or np.sign(line.get(0, 0.0)))
            return Node("*", (Node("number", value=sign), arguments[0]))
    return node._replace(arguments=arguments)


def _least_on_ray(g: PolynomialFunction, side: int) -> float:
    """The least g(side × r) over r ≥ 0."""
    columns = np.broadcast_arrays(
        *(side**p * g.coefficients.get(p, 0.0) for p in range(g.degree + 1))
    )
    rows = np.unique(np.column_stack([np.ravel(c) for c in columns]), axis=0)
    degrees = np.where(rows.any(axis=1), g.degree - (rows[:, ::-1] != 0).argmax(axis=1), 0)
    least = float(rows[:, 0].min())
    for degree in np.unique(degrees[degrees > 0]):
        c = rows[degrees == degree, : degree + 1]
        if c[:, -1].min() < 0:
            return -np.inf
        if degree > 1:  # the roots of g′ are the eigenvalues of its companion matrix
            companion = np.tile(np.eye(degree - 1, k=-1), (len(c), 1, 1))
            companion[:, :, -1] = -np.arange(1, degree) * c[:, 1:-1] / (degree * c[:, -1:])
            critical: Array = np.maximum(np.linalg.eigvals(companion).real, 0)
            least = min(least, polyval(critical.T, c.T, tensor=False).min())
    return float(least)
