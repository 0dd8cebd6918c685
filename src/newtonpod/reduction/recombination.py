"""Carathéodory's theorem as an algorithm: m integrals need no more than m points.

This solves the non-negative least squares problem of empirical quadrature with zero residual.
Points are gathered in 2m groups, of which m survive each round, so the matrix of all
integrands at all points is never held.
"""

from collections.abc import Callable

import numpy as np
import scipy.linalg
from scipy.linalg.blas import dger

from newtonpod.arrays import Array, Indices


def recombine(
    integrands: Callable[[Indices], Array], weights: Array, count: int
) -> tuple[Indices, Array]:
    """At most `count` + 1 points with positive weights that give the same integrals and measure.

    Args:
        integrands: maps point numbers (n,) to values (count, n).
        weights: (points,) the positive weights of the rule to thin out.
    """
    points = np.random.default_rng(0).permutation(len(weights))
    weights = weights[points]
    while len(points) > count + 1:
        groups = min(2 * (count + 1), len(points))
        sums = np.zeros((count + 1, groups))
        for start in range(0, len(points), groups):
            chunk = slice(start, start + groups)
            sums[0, : len(weights[chunk])] += weights[chunk]
            sums[1:, : len(weights[chunk])] += integrands(points[chunk]) * weights[chunk]
        weights = weights * np.resize(_eliminate(sums), len(points))
        points, weights = points[weights > 0], weights[weights > 0]
    order = np.argsort(points)
    return points[order], weights[order]


def _eliminate(sums: Array) -> Array:
    """Factors x ≥ 0, no more of them positive than there are rows, with sums @ x = sums @ 1."""
    rows, groups = sums.shape
    null = np.asfortranarray(scipy.linalg.qr(sums.T, check_finite=False)[0][:, rows:])
    factors = np.ones(groups)
    for j in range(groups - rows):
        direction = null[:, j]
        # Move along the null vector, either way, until the first factor reaches zero.
        with np.errstate(divide="ignore", invalid="ignore"):
            reach = np.where(direction != 0, factors / np.abs(direction), np.inf)
        hit = int(reach.argmin())
        factors = np.maximum(factors - factors[hit] / direction[hit] * direction, 0)
        factors[hit] = 0
        if (rest := null[:, j + 1 :]).size:
            dger(-1 / direction[hit], direction, rest[hit].copy(), a=rest, overwrite_a=1)
            rest[hit] = 0
    return factors
