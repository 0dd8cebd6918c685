"""Riccati's recursion over the blocks of `condensing`.

It works in closed loop, so a plant's growth never enters it. The quadratic is convex under the
dynamics exactly if all its pivots are positive definite.
"""

from collections.abc import Callable
from functools import cached_property
from math import ceil, log2

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs, dtrtri, dtrtrs

from newtonpod.arrays import Array
from newtonpod.errors import ConvergenceError

# Shares of the diagonal that are added against round-off, each if the one before was too little.
SHIFTS = (2e-15, 1e-13, 1e-11, 1e-8, 1e-5)
STIFFEST = 1e3  # the most curvature that is added across active constraints, over H's own


class Indefinite(ArithmeticError):
    """A pivot is not positive definite."""


class Riccati:
    """Minimises Σ_b ½ z_b·H_b z_b + g_b·z_b, where z_{b+1} starts with T_b z_b + c_b, z_0 with 0.

    Args:
        hessian, links: H (count, width, width) and T (count, start, width).
        shift: the share by which the diagonal is raised.

    Attributes:
        gains: for each block (width − start, start), its controls' optimal answer to its start.
    """

    def __init__(self, hessian: Array, links: Array, shift: float) -> None:
        count, start, width = links.shape
        self._links = links
        self._factors = list[Array]()
        self.gains = list[Array]()
        self._to_go = to_go = np.zeros((count, start, start))
        for b in range(count - 1, -1, -1):
            joint = hessian[b] + links[b].T.dot(to_go[b].dot(links[b]))
            diagonal = joint.reshape(-1)[:: width + 1]
            diagonal += shift * np.abs(diagonal)
            factor, failed = dpotrf(joint[start:, start:], clean=0)
            if failed:
                raise Indefinite
            whitened = dtrtrs(factor, joint[start:, :start], trans=1)[0]
            self._factors.append(factor)
            self.gains.append(-dtrtrs(factor, whitened)[0])
            if b:
                rest = joint[:start, :start] - whitened.T.dot(whitened)
                to_go[b - 1] = (rest + rest.T) / 2  # or round-off grows with the plant
        if not np.isfinite(factor.diagonal()).all():
            raise Indefinite
        self._factors.reverse()
        self.gains.reverse()

    @classmethod
    def of_convex(cls, hessian: Array, links: Array) -> "Riccati":
        """For a quadratic that is convex but for round-off."""
        for shift in SHIFTS:
            try:
                return cls(hessian, links, shift)
            except Indefinite:
                continue
        raise ConvergenceError(
            "the cost to go is out of range: the controls cannot reach a mode that grows. Move or "
            "add a control, or shorten the horizon"
        )

    @cached_property
    def whitened(self) -> Array:
        """(count, width, all control values) the map v ↦ z, under which ½ z·H z is ½ |v|²."""
        count, start, width = self._links.shape
        own = len(self._factors[0])
        maps = np.zeros((count, width, count * own))
        for b, factor in enumerate(self._factors):
            if b:
                maps[b, :start] = self._links[b - 1].dot(maps[b - 1])
                maps[b, start:] = self.gains[b].dot(maps[b, :start])
            maps[b, start:, b * own : (b + 1) * own] = np.triu(dtrtri(factor)[0])
        return maps

    def solve(self, gradient: Array, offsets: Array) -> tuple[Array, Array]:
        """The minimiser (count, width) and the links' multipliers (count, start), for g and c."""
        links = self._links
        start = offsets.shape[1]
        z, slopes = np.zeros(gradient.shape), np.zeros(offsets.shape)
        known = gradient + ((offsets[:, None] @ self._to_go) @ links)[:, 0]
        for b in range(len(z) - 1, -1, -1):
            slope = known[b] + slopes[b].dot(links[b])
            z[b, start:] = -dpotrs(self._factors[b], slope[start:])[0]
            if b:
                slopes[b - 1] = slope[:start] + slope[start:].dot(self.gains[b])
        for b in range(1, len(z)):
            z[b, :start] = reached = links[b - 1].dot(z[b - 1]) + offsets[b - 1]
            z[b, start:] += self.gains[b].dot(reached)
        slopes[:-1] += (z[1:, None, :start] @ self._to_go[:-1])[:, 0]
        return z, slopes


def is_convex(hessian: Array, links: Array) -> bool:
    try:
        Riccati(hessian, links, SHIFTS[1])
    except Indefinite:
        return False
    return True


def convexified(
    hessian: Array, links: Array, convex: Array, active: Array | None
) -> tuple[Array, float, float]:
    """A convex (H + δ `convex`) / (1 + δ) + σ `active` with about the least δ and then σ; δ; σ.

    H itself is not convex. Near a minimum, negative curvature is left only across the active
    constraints. Their normals' squares then make H convex, and leave Newton's step as it is. They
    have about H's size.
    """
    stiff = 0.0 if active is None else STIFFEST * active
    delta = 0.0
    if active is None or not is_convex(hessian + stiff, links):
        delta = _least(lambda w: is_convex((hessian + w * convex) / (1 + w) + stiff, links), 1e12)
        hessian = (hessian + delta * convex) / (1 + delta)
    if active is None or (delta and is_convex(hessian, links)):
        return hessian, delta, 0.0
    sigma = _least(lambda weight: is_convex(hessian + weight * active, links), STIFFEST)
    return hessian + sigma * active, delta, sigma


def _least(suffices: Callable[[float], bool], most: float) -> float:
    """From 1.5 to 3 times the least weight that suffices, by bisection of its exponent."""
    low, high = -50, ceil(log2(most))
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if suffices(2.0**middle) else (middle, high)
    return 1.5 * 2.0**high
