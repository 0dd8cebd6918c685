"""Whether a mesh's quadrature sees a small shape at its true size."""

import numpy as np

from newtonpod.arrays import Array
from newtonpod.fem.quadrature import Quadrature
from newtonpod.fem.rules import simplex_rule
from newtonpod.fem.space import Space
from newtonpod.problem.expressions import SPACE, Expression

FINE_ORDERS = {1: 199, 2: 39, 3: 19}  # 100, 400 and 1,000 points a cell
MOST_CELLS = 1_500  # over more cells than these, the errors at a shape's rim cancel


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
    means = np.abs(shape(dict(zip(SPACE, points, strict=False)))) @ fine / fine.sum()
    seen: Array = np.vecdot(values, weights)
    true = seen[~doubtful].sum() + means @ weights[doubtful].sum(axis=1)
    return float(seen.sum() / true) if 0 < true < np.inf else 1.0
