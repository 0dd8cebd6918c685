"""Empirical quadrature: a few of the mesh's points, with positive weights, for a reduced term."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from newtonpod.arrays import Array, Indices
from newtonpod.model.terms import PointwiseTerm, Tangent, Term
from newtonpod.reduction.recombination import recombine

if TYPE_CHECKING:
    from newtonpod.reduction.reduced import ReducedModel

POINTS_PER_MODE = 7
MOST_POINTS = 2_500
SHARE_OF_BASIS_ERROR = 0.1
FINEST, COARSEST = 3e-5, 1e-3  # limits on the relative error of the remainder


@dataclass(frozen=True)
class ReducedRule:
    """The values (size, points) of the modes at some points, and these points' weights."""

    modes: Array
    weights: Array

    def values(self, coefficients: Array) -> Array:
        return coefficients @ self.modes

    def integrate(self, values: Array) -> Array:
        return (values * self.weights) @ self.modes.T

    def matrix(self, values: Array) -> Array:
        rows = (values * self.weights).reshape(-1, len(self.weights))
        matrices = np.array([(self.modes * row) @ self.modes.T for row in rows])
        return matrices.reshape(*values.shape[:-1], *matrices.shape[1:])


def term_on_points(
    rom: "ReducedModel", term: PointwiseTerm, points: Indices, weights: Array
) -> PointwiseTerm:
    """A full-order term in the reduced basis, summed over the given points only."""
    modes = np.array([term.rule.values(mode)[points] for mode in rom.modes])
    offset = term.rule.values(rom.offset)[points] if rom.offset.any() else None
    return PointwiseTerm(ReducedRule(modes, weights), term.function.restricted(points), offset)


@dataclass(frozen=True)
class CorrectedTerm:
    """A term plus c ↦ constant + c · matrix."""

    term: Term
    constant: Array
    matrix: Array

    def at(self, states: Array) -> "CorrectedTangent":
        tangent = self.term.at(states)
        return CorrectedTangent(
            tangent.load + self.constant + states @ self.matrix, tangent, self.matrix
        )


@dataclass(frozen=True)
class CorrectedTangent:
    load: Array
    tangent: Tangent
    matrix: Array

    def apply(self, directions: Array) -> Array:
        return self.tangent.apply(directions) + directions @ self.matrix

    def matrices(self) -> Array:
        return self.tangent.matrices() + self.matrix


def empirical_term(rom: "ReducedModel", term: PointwiseTerm, training: Array, test: Array) -> Term:
    """A rule for the term's Taylor remainder at ȳ; the affine part is kept exact.

    The rule is exact for m random integrands: the remainder at a mixture of two `training`
    states, times a random combination of modes. m grows until the error at the `test` states
    is small beside the basis's own. Both sets of states have the shape (n, unknowns).
    """
    y_bar = rom.lift(rom.y_bar)
    at_y_bar = term.at(y_bar)
    load, slope = rom.restrict(at_y_bar.load), rom.restrict_matrix(at_y_bar.matrices())
    states = rom.project(test)
    exact = rom.restrict(np.array([term.at(y).load for y in rom.lift(states)]))
    remainder = np.linalg.norm(exact - load - (states - rom.y_bar) @ slope)
    missed, moved = (np.linalg.norm(test - y) for y in (rom.lift(states), y_bar))
    share = min(max(SHARE_OF_BASIS_ERROR * missed / (moved or 1), FINEST), COARSEST)
    tolerance = share * remainder + 1e-12 * np.linalg.norm(exact)

    deviations, count = rom.project(training) - rom.y_bar, POINTS_PER_MODE * rom.size
    while True:
        count = min(count, MOST_POINTS)
        integrands = _integrands(rom, term, deviations, count)
        sampled = term_on_points(rom, term, *recombine(integrands, term.rule.weights, count))
        near = sampled.at(rom.y_bar)
        matrix = slope - near.matrices()
        corrected = CorrectedTerm(sampled, load - near.load - rom.y_bar @ matrix, matrix)
        error = np.linalg.norm(corrected.at(states).load - exact)
        if error <= tolerance or count + 1 >= len(term.rule.weights):
            return corrected
        if count == MOST_POINTS:
            warnings.warn(
                f"empirical quadrature with {count} points leaves a relative error of "
                f"{error / remainder:.1e} in the nonlinear remainder, not {share:.1e}; "
                "hyper_reduction='none' is exact",
                stacklevel=2,
            )
            return corrected
        count = count * 3 // 2


def _integrands(
    rom: "ReducedModel", term: PointwiseTerm, deviations: Array, count: int
) -> Callable[[Indices], Array]:
    random = np.random.default_rng(0)
    first, second = deviations[random.integers(len(deviations), size=(2, count))]
    mixtures = first + random.uniform(size=(count, 1)) * (second - first)
    # Test functions lean towards the directions that the state takes, which matter most for J.
    _, sigma, directions = np.linalg.svd(np.vstack([deviations, np.zeros((rom.size,) * 2)]), False)
    tests = random.normal(size=(count, rom.size)) * (sigma + 1e-12 * sigma[0]) ** 0.15 @ directions
    y_bar = term.rule.values(rom.lift(rom.y_bar))

    def integrands(points: Indices) -> Array:
        modes, g = term.rule.values_at(rom.modes, points), term.function.restricted(points)
        centre, d = y_bar[points], mixtures @ modes
        return (g.value(centre + d) - g.value(centre) - g.slope(centre) * d) * (tests @ modes)

    return integrands
