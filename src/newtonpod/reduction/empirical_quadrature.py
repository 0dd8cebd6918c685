"""Empirical quadrature: a few of the mesh's points, with positive weights, for a reduced term."""

import warnings
from collections.abc import Callable

import numpy as np

from newtonpod.arrays import Array, Indices
from newtonpod.model.terms import Affine, PointwiseTerm, Sum
from newtonpod.reduction.point_rule import fields_at, term_on_points, tests_at
from newtonpod.reduction.projection import Projection
from newtonpod.reduction.recombination import recombine

POINTS_PER_MODE = 7
MOST_POINTS = 2_500
SHARE_OF_BASIS_ERROR = 0.1
FINEST, COARSEST = 3e-5, 1e-3  # limits on the relative error of the remainder


def empirical_term(
    projection: Projection,
    term: PointwiseTerm,
    centre: Array,
    training: Array,
    test: Array,
    t_end: float,
) -> tuple[PointwiseTerm, Affine]:
    """A rule for the term's Taylor remainder at `centre`, and what keeps its affine part exact.

    The rule is exact for m random integrands: the remainder at a mixture of two `training`
    states, times a random combination of modes. m grows until the error at the `test` states
    is small beside the basis's own. Both sets of states have the shape (n, unknowns).
    """
    y_bar, weights = projection.lift(centre), term.rule.quadrature.weights
    at_y_bar = term.at(y_bar, t_end / 2)
    load, slope = projection.test(at_y_bar.load), projection.test_matrix(at_y_bar.matrices())
    states, times = projection.project(test), np.linspace(0, t_end, len(test))
    lifted = projection.lift(states)
    exact = projection.test(
        np.array([term.at(y, t).load for y, t in zip(lifted, times, strict=True)])
    )
    remainder = np.linalg.norm(exact - load - (states - centre) @ slope.T)
    missed, moved = (np.linalg.norm(test - y) for y in (lifted, y_bar))
    share = min(max(SHARE_OF_BASIS_ERROR * missed / (moved or 1), FINEST), COARSEST)
    tolerance = share * remainder + 1e-12 * np.linalg.norm(exact)

    deviations, count = projection.project(training) - centre, POINTS_PER_MODE * projection.size
    while True:
        count = min(count, MOST_POINTS)
        integrands = _integrands(projection, term, y_bar, deviations, count, t_end)
        sampled = term_on_points(projection, term, *recombine(integrands, weights, count))
        near = sampled.at(centre, t_end / 2)
        matrix = slope - near.matrices()
        correction = Affine(load - near.load - matrix @ centre, matrix)
        error = np.linalg.norm(Sum([sampled, correction]).at(states, times[:, None]).load - exact)
        if error <= tolerance or count + 1 >= len(weights):
            return sampled, correction
        if count == MOST_POINTS:
            warnings.warn(
                f"empirical quadrature with {count} points leaves a relative error of "
                f"{error / remainder:.1e} in the nonlinear remainder, not {share:.1e}; "
                "hyper_reduction='none' is exact",
                stacklevel=2,
            )
            return sampled, correction
        count = count * 3 // 2


def _integrands(
    projection: Projection,
    term: PointwiseTerm,
    y_bar: Array,
    deviations: Array,
    count: int,
    t_end: float,
) -> Callable[[Indices], Array]:
    random, size = np.random.default_rng(0), projection.size
    first, second = deviations[random.integers(len(deviations), size=(2, count))]
    mixtures = first + random.uniform(size=(count, 1)) * (second - first)
    # Test functions lean towards the directions that the state takes, which matter most for J.
    _, sigma, directions = np.linalg.svd(np.vstack([deviations, np.zeros((size, size))]), False)
    tests = random.normal(size=(count, size)) * (sigma + 1e-12 * sigma[0]) ** 0.15 @ directions
    times = random.uniform(0, t_end, size=(count, 1))

    def integrands(points: Indices) -> Array:
        g, centre = term.function.restricted(points), fields_at(term.rule, y_bar[None], points)
        d = [mixtures @ modes for modes in fields_at(term.rule, projection.modes, points)]
        remainder = g.value(*map(np.add, centre, d), t=times) - g.value(*centre, t=t_end / 2)
        remainder -= sum(s * e for s, e in zip(g.slopes(*centre, t=t_end / 2), d, strict=True))
        return remainder * (tests @ tests_at(term.rule, projection, points))

    return integrands
