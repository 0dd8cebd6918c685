"""Quadrature rules with positive weights on the unit interval, triangle and tetrahedron."""

from functools import cache
from itertools import permutations
from math import factorial
from typing import Any

import numpy as np

from newtonpod.arrays import Array

# Rules with all symmetries of the tetrahedron, by order: roots of the moment equations, found by
# Levenberg–Marquardt from random starts. A row stands for the permutations of one point. It has
# the pattern of its barycentric coordinates, the weight, and the values of all but the last letter.
TETRAHEDRON: dict[int, list[tuple[Any, ...]]] = {
    7: [
        ("aaaa", 0.01591421491068848),
        ("aaab", 0.007054930201661171, 0.3157011497782028),
        ("aabb", 0.005316154638809596, 0.05048982259839637),
        ("aabc", 0.006201188454722437, 0.188833831026001, 0.04716070036099788),
        ("aabc", 0.001351795138317224, 0.02126547254148324, 0.146638813818485),
    ],
    8: [
        ("aaab", 0.004135157384545784, 0.1036038630676019),
        ("aaab", 0.009029299251427442, 0.1844001614805547),
        ("aaab", 0.006769655275217347, 0.3144076364263856),
        ("aaab", 0.00111905277155198, 0.04045951354664421),
        ("aabb", 0.005978893289518057, 0.06370101982116558),
        ("aabc", 0.002686166893929123, 0.2043753717661781, 0.5814734982962991),
        ("aabc", 0.001195553789286553, 0.02161160201520427, 0.2375105275589139),
    ],
    9: [
        ("aaaa", 0.009468307651751712),
        ("aaab", 0.0004326981833998055, 0.06479146581728359),
        ("aaab", 0.00500361761550685, 0.3221478711673506),
        ("aaab", 0.0009981831350705794, 0.04017472268130792),
        ("aaab", 0.004017520361479977, 0.1664609209846609),
        ("aabb", 0.006197500346256496, 0.1094103064153435),
        ("aabc", 0.001344511622172382, 0.4595248902025418, 0.07954423431507125),
        ("aabc", 0.003488166081553487, 0.1830409163895877, 0.03510035360628355),
        ("aabc", 0.001684428942569725, 0.03348377673322048, 0.2144774256514749),
    ],
    10: [
        ("aaaa", 0.007613707878608324),
        ("aaab", 0.004236188108937709, 0.3132733275335806),
        ("aaab", 8.443329316311004e-05, 0.009445726892886657),
        ("aabc", 0.001985991392394828, 0.4102515121293119, 0.1640089687008243),
        ("aabc", 0.0008914127127534611, 0.09278319163500705, 0.648967654358798),
        ("aabc", 0.001027582355065119, 0.03000455942458262, 0.8128993979410001),
        ("aabc", 0.004139142613455023, 0.124344186860728, 0.4691858833202413),
        ("aabc", 0.001707864218564877, 0.03282740283928059, 0.5952111935169675),
        ("aabc", 0.00206221280607128, 0.1757951191979069, 0.02079743664763139),
    ],
    12: [
        ("aaab", 0.0001913319543135838, 0.02633331374606591),
        ("aaab", 0.002001798799473134, 0.09892674900900277),
        ("aaab", 0.003575170678862701, 0.2986982418511638),
        ("aaab", 1.023992494841208e-05, 0.0002602779678591601),
        ("aabb", 0.0008427376016329853, 0.1228432375480641),
        ("aabb", 0.001055110972351929, 0.2927415387819348),
        ("aabc", 0.001689169969882048, 0.4323271129248576, 0.02461752642362854),
        ("aabc", 0.0006227061801075281, 0.02048476023745932, 0.5932548805374656),
        ("aabc", 0.001842633853927942, 0.2596834842743971, 0.4595596957063928),
        ("aabc", 0.0003202311041671131, 0.01607028909194174, 0.8054272548947566),
        ("aabc", 0.0003881381855308862, 0.07659175167292558, 0.01189649950491344),
        ("abcd", 0.001285484163616187, 0.02273375758000704, 0.1008577956448237, 0.6499931733283116),
        ("abcd", 0.001789968264257965, 0.4892668965800611, 0.2622264384460606, 0.1044422013229938),
    ],
}


@cache
def simplex_rule(dimension: int, order: int) -> tuple[Array, Array]:
    """Points (dimension, n) and positive weights (n,), exact to `order` on the unit simplex."""
    if dimension == 0:
        return np.zeros((0, 1)), np.ones(1)
    if dimension == 3 and min(TETRAHEDRON) <= order <= max(TETRAHEDRON):
        return _symmetric_rule(TETRAHEDRON[min(n for n in TETRAHEDRON if n >= order)])
    from skfem import quadrature, refdom

    domain = (refdom.RefLine, refdom.RefTri, refdom.RefTet)[dimension - 1]
    # Some tabulated rules have negative weights, or fall one order short on tetrahedra.
    for tabulated in (order, order + 1):
        try:
            points, weights = quadrature.get_quadrature(domain, tabulated)
        except NotImplementedError:
            break
        exact = factorial(order) / factorial(order + dimension)
        if weights.min() > 0 and abs(points[0] ** order @ weights / exact - 1) < 1e-12:
            return points, weights
    return _conical_rule(dimension, order)


def _conical_rule(dimension: int, order: int) -> tuple[Array, Array]:
    from scipy.special import roots_jacobi

    points = np.zeros((0, 1))
    weights = np.ones(1)
    for level in range(dimension):
        roots, factors = roots_jacobi(order // 2 + 1, level, 0)
        height = (roots + 1) / 2
        points = np.vstack([np.kron(points, 1 - height), np.tile(height, len(weights))])
        weights = np.kron(weights, factors / 2 ** (level + 1))
    return points, weights


def _symmetric_rule(orbits: list[tuple[Any, ...]]) -> tuple[Array, Array]:
    points, weights = [], []
    for pattern, weight, *given in orbits:
        value = dict(zip("abc", given, strict=False))
        last = pattern[-1]
        value[last] = (1 - sum(value.get(letter, 0) for letter in pattern)) / pattern.count(last)
        for letters in sorted(set(permutations(pattern))):
            points.append([value[letter] for letter in letters[1:]])
            weights.append(weight)
    return np.array(points).T, np.array(weights)
