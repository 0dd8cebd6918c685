"""A term's Taylor remainder at very many states, for the price of a few loads on the mesh.

At some hundred points the remainder is cheap for all states. A few states whose remainders span
the others' there span them everywhere, so only those are assembled.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from newtonpod.arrays import Array, Indices
from newtonpod.model.terms import FieldRule, PointwiseTerm

SHARES = (0.1, 0.3, 0.6)  # of the points: for all cells alike, by the loads, by the modes


def fields_at(rule: FieldRule, states: Array, points: Indices) -> list[Array]:
    """(n, unknowns) → (n, points) for each field that the rule reads."""
    return [rule.quadrature.values_at(rule.part(states, field), points) for field in rule.reads]


class Remainder:
    """term(centre + d) − term(centre) − term′(centre) d, expanded at the time `t`.

    Attributes:
        constant, matrix: the term's load and its derivative at the centre.
        points, weights: a rough rule, once `draw` has chosen it.
    """

    points: Indices
    weights: Array

    def __init__(self, term: PointwiseTerm, centre: Array, t: float) -> None:
        self.term, self._centre, self._t = term, centre, t
        tangent = term.at(centre, t)
        self.constant, self.matrix = tangent.load, tangent.matrices()

    def load(self, d: Array, t: float) -> Array:
        """(unknowns,) on the mesh, for one deviation."""
        return self.term.at(self._centre + d, t).load - self.constant - self.matrix @ d

    def draw(self, loads: Array, modes: Array, count: int) -> None:
        """Chooses about `count` points, more where `loads` or `modes` (n, unknowns) are large."""
        rule = self.term.rule
        weights = rule.quadrature.weights
        self.points, self.weights = np.arange(len(weights)), weights
        if len(weights) > count:
            by_cell = weights.reshape(len(rule.quadrature.elements), -1)
            volumes = by_cell.sum(axis=1)
            load, energy = (
                rule.part(nodal, rule.writes)[rule.quadrature.elements].sum(axis=1) * volumes
                for nodal in (np.abs(loads).sum(axis=0), np.einsum("nk,nk->k", modes, modes))
            )
            parts = zip(SHARES, (np.ones(len(volumes)), np.sqrt(load), energy), strict=True)
            chances = np.sum([share * part / (part.sum() or 1) for share, part in parts], axis=0)
            chances *= count / chances.sum()
            random = np.random.default_rng(0)
            marks = np.arange(count) + random.uniform(size=count)
            cells = chances.cumsum().searchsorted(marks).clip(max=len(volumes) - 1)
            inside = random.integers(by_cell.shape[1], size=count)
            self.points, hits = np.unique(cells * by_cell.shape[1] + inside, return_counts=True)
            cells = self.points // by_cell.shape[1]
            self.weights = hits * volumes[cells] / chances[cells]
        self._function = self.term.function.restricted(self.points)
        self._levels = fields_at(rule, self._centre[None], self.points)
        self._value = self._function.value(*self._levels, t=self._t)
        self.slopes = self._function.slopes(*self._levels, t=self._t)

    def values(self, deviations: Sequence[Array], t: Any) -> Array:
        """(n, points) for deviations (n, points) of each field that the term reads."""
        values = self._function.value(*map(np.add, self._levels, deviations), t=t) - self._value
        for slope, d in zip(self.slopes, deviations, strict=True):
            values -= slope * d
        return values


class Skeleton:
    """Orthonormal patterns (n, points), and the load (n, ...) that belongs to each."""

    def __init__(self, points: int, width: int) -> None:
        self.patterns, self.loads = np.zeros((0, points)), np.zeros((0, width))

    def extend(self, rows: Array, load_of: Callable[[int], Array], floor: float) -> Array:
        """(rows, n) the coordinates of rows (rows, points), none of which is missed by > floor.

        The row that is missed most joins the patterns, with its load from `load_of`.
        """
        patterns, loads = list(self.patterns), list(self.loads)
        columns = list(self.patterns @ rows.T)
        squares = np.vecdot(rows, rows)
        floor = max(floor, 1e-7 * np.sqrt(squares.max()))  # squares lose half of the digits
        squares -= sum(column**2 for column in columns)
        while squares[worst := int(squares.argmax())] > floor**2 and len(patterns) < rows.shape[1]:
            known = np.reshape(patterns, (-1, rows.shape[1]))
            shares = known @ rows[worst]
            shares += known @ (rows[worst] - shares @ known)
            rest = rows[worst] - shares @ known
            patterns.append(rest / (length := np.linalg.norm(rest)))
            load = load_of(worst)
            for share, earlier in zip(shares, loads, strict=True):
                load -= share * earlier
            loads.append(load / length)
            columns.append(rows @ patterns[-1])
            squares -= columns[-1] ** 2
            squares[worst] = 0
        self.patterns = np.reshape(patterns, (-1, rows.shape[1]))
        self.loads = np.reshape(loads, (-1, self.loads.shape[1]))
        return np.reshape(columns, (-1, len(rows))).T
