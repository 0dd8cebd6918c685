"""Carathéodory's theorem as an algorithm: m integrals need no more than m points.

Points are gathered in 2m groups, of which m survive each round.
"""

import numpy as np
import scipy.linalg
from scipy.linalg.blas import dger

from newtonpod.arrays import Array, Indices


def recombine(integrands: Array, weights: Array) -> tuple[Indices, Array]:
    """At most m points with positive weights that give the same m integrals.

    Args:
        integrands: (m, points).
        weights: (points,) the positive weights of the rule to thin out.
    """
    count, points = len(integrands), np.random.default_rng(0).permutation(len(weights))
    weights = weights[points]
    while len(points) > count:
        groups = min(2 * count, len(points))
        terms = np.pad(integrands[:, points] * weights, ((0, 0), (0, -len(points) % groups)))
        sums = terms.reshape(count, -1, groups).sum(axis=1)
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
