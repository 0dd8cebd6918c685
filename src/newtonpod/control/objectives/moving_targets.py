"""Targets that move as signals in t times fixed shapes, at any time without the mesh."""

from collections.abc import Callable, Mapping
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from newtonpod.arrays import Array
from newtonpod.problem.expressions import Expression
from newtonpod.problem.separation import separated
from newtonpod.problem.trees import ZERO, Node, number, total

FARTHEST = 30  # times the fitted range; further out, round-off would count
MOST_SIGNALS = 6  # the set-up grows with the square of their number

Expansion = tuple[Array, Array, Array]  # as from `Misfit.expanded`


class MovingTargets:
    """A misfit's centre and slope are linear in the signals, and its value is quadratic.

    So a few frozen targets, which `on_mesh` expands, give all times exactly.
    """

    def __init__(
        self, targets: Mapping[str, Any], times: Array, on_mesh: Callable[[Any], Expansion]
    ) -> None:
        self._targets = targets
        self._signals = list(_signals(targets).values())
        self._on_mesh = on_mesh
        self._fit(self._values(times))

    @staticmethod
    def cover(targets: Mapping[str, Any]) -> bool:
        """Whether some of these targets move, and all that do are such sums."""
        for target in targets.values():
            if isinstance(target, Expression):
                if separated(target.tree, ["t"]).rest is not ZERO:
                    return False
            elif len(target) > 1:
                return False
        return 0 < len(_signals(targets)) <= MOST_SIGNALS

    def expanded(self, times: Array) -> Expansion:
        values = self._values(times)
        if (np.abs(values - self._origin) > FARTHEST * self._unit).any():
            self._fit(np.vstack([self._origin, self._origin + self._unit, values]))
        shares = (values - self._origin) / self._unit
        linear = _linear(shares)
        return linear @ self._centre, linear @ self._slope, _quadratic(shares) @ self._value

    def _fit(self, values: Array) -> None:
        """For signals that range like the values (n, signals)."""
        self._origin = values[0]
        spread = np.ptp(values, axis=0)
        self._unit = np.where(spread > 0, spread, np.where(values[0], np.abs(values[0]), 1.0))
        corners = np.vstack([np.zeros(len(spread)), np.eye(len(spread))])
        knots = np.array([a + b for a, b in combinations_with_replacement(corners / 2, 2)])
        found = [self._on_mesh(self._frozen(self._origin + self._unit * knot)) for knot in knots]
        centre, slope, value = map(np.concatenate, zip(*found, strict=True))
        self._centre, self._slope = (np.linalg.lstsq(_linear(knots), y)[0] for y in (centre, slope))
        self._value = np.linalg.solve(_quadratic(knots), value)

    def _values(self, times: Array) -> Array:
        return np.column_stack([signal.finite({"t": times}) for signal in self._signals])

    def _frozen(self, values: Array) -> dict[str, Any]:
        """The targets, with these numbers (signals,) in place of the signals."""
        numbers = {s.tree: number(v) for s, v in zip(self._signals, values, strict=True)}
        frozen = dict(self._targets)
        for name, target in frozen.items():
            if isinstance(target, Expression):
                products = separated(target.tree, ["t"]).products.items()
                parts = (numbers.get(signal, signal) * shape for signal, shape in products)
                frozen[name] = target.rewritten(total(parts))
        return frozen


def _signals(targets: Mapping[str, Any]) -> dict[Node, Expression]:
    return {
        signal: target.rewritten(signal)
        for target in targets.values()
        if isinstance(target, Expression)
        for signal in separated(target.tree, ["t"]).products
        if signal.variables
    }


def _linear(shares: Array) -> Array:
    return np.column_stack([np.ones(len(shares)), shares])


def _quadratic(shares: Array) -> Array:
    pairs = combinations_with_replacement(_linear(shares).T, 2)
    return np.column_stack([a * b for a, b in pairs])
