"""A term's Taylor remainder at very many states, for the price of a few loads on the mesh.

At some hundred points the remainder is cheap for all states. A few states whose remainders span
the others' there span them everywhere, so only those are assembled.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sparse

from newtonpod.arrays import Array, Indices
from newtonpod.model.channels import MeshChannels
from newtonpod.model.integral import Integral
from newtonpod.stepping.terms import Inputs

SHARES = (0.1, 0.3, 0.6)  # of the points: for all cells alike, by the loads, by the modes


def row_of(inputs: Inputs, row: int) -> dict[str, Any]:
    """The inputs of one state, from those (n, 1) of many."""
    return {name: value[row, 0] if np.ndim(value) else value for name, value in inputs.items()}


def drawn_points(
    rule: MeshChannels, loads: Array, density: Array, count: int, seed: int = 0
) -> tuple[Indices, Array]:
    """About `count` points with their weights, more where `loads` or `density` are large.

    Both are (unknowns,): the magnitudes of a term's loads, and the sum of some modes' squares.
    """
    field = rule.channels[0].field
    weights = rule.quadrature.weights
    if len(weights) <= count:
        return np.arange(len(weights)), weights
    by_cell = weights.reshape(len(rule.quadrature.elements), -1)
    volumes = by_cell.sum(axis=1)
    load, energy = (
        rule.part(nodal, field)[rule.quadrature.elements].sum(axis=1) * volumes
        for nodal in (loads, density)
    )
    parts = zip(SHARES, (np.ones(len(volumes)), np.sqrt(load), energy), strict=True)
    chances = np.sum([share * part / (part.sum() or 1) for share, part in parts], axis=0)
    chances *= count / chances.sum()
    random = np.random.default_rng(seed)
    marks = np.arange(count) + random.uniform(size=count)
    cells = chances.cumsum().searchsorted(marks).clip(max=len(volumes) - 1)
    inside = random.integers(by_cell.shape[1], size=count)
    points, hits = np.unique(cells * by_cell.shape[1] + inside, return_counts=True)
    cells = points // by_cell.shape[1]
    return points, hits * volumes[cells] / chances[cells]


class Remainder:
    """term(centre + d) − term(centre) − term′(centre) d, expanded under the `nominal` inputs.

    Attributes:
        constant, matrix: the term's load and its derivative at the centre.
        points, weights: a rough rule, once `draw` has chosen it.
    """

    points: Indices
    weights: Array

    def __init__(self, term: Integral[MeshChannels], centre: Array, nominal: Inputs) -> None:
        self.term = term
        self._centre = centre
        self._nominal = nominal
        tangent = term.at(centre, nominal)
        self.constant = tangent.load
        self.matrix = tangent.matrices()
        if not sparse.issparse(self.matrix):
            self.matrix = sparse.csr_array((len(centre), len(centre)))

    def load(self, d: Array, inputs: Inputs) -> Array:
        """(unknowns,) on the mesh, for one deviation."""
        return self.term.at(self._centre + d, inputs).load - self.constant - self.matrix @ d

    def draw(self, loads: Array, modes: Array, count: int) -> None:
        """Chooses about `count` points, more where `loads` or `modes` (n, unknowns) are large."""
        sizes = np.abs(loads).sum(axis=0)
        density = np.einsum("nk,nk->k", modes, modes)
        self.points, self.weights = drawn_points(self.term.test, sizes, density, count)
        self._integrand = self.term.integrand.restricted(self.points)
        self._levels = self.term.trial.at_points(self._centre[None], self.points)
        self._values = self._integrand.values(self._levels, self._nominal)
        self._slopes = self._integrand.slopes(self._levels, self._nominal)

    def values(self, deviations: Sequence[Array], inputs: Inputs, count: int) -> Array:
        """(count, channels tested, points) for deviations (count, points) of each one read."""
        z = list(map(np.add, self._levels, deviations))
        values = -self.linear(deviations, count)
        for c, own in enumerate(self._integrand.values(z, inputs)):
            values[:, c] += own - self._values[c]
        return values

    def linear(self, deviations: Sequence[Array], count: int) -> Array:
        """The same for the part of the term that is linear in them."""
        values = np.zeros((count, len(self._values), len(self.points)))
        for (c, r), slope in self._slopes.items():
            values[:, c] += slope * deviations[r]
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
        while squares.max() > floor**2 and len(patterns) < rows.shape[1]:
            worst = int(squares.argmax())
            known = np.reshape(patterns, (-1, rows.shape[1]))
            shares = known @ rows[worst]
            shares += known @ (rows[worst] - shares @ known)
            rest = rows[worst] - shares @ known
            length = np.linalg.norm(rest)
            patterns.append(rest / length)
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
