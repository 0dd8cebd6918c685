"""Empirical quadrature: a few of the mesh's points, with positive weights, for a reduced term."""

import warnings

import numpy as np

from newtonpod.arrays import Array, Indices
from newtonpod.bases.sketched_remainder import Remainder, Skeleton, fields_at
from newtonpod.model.terms import Affine, PointwiseTerm, Sum
from newtonpod.reduction.point_rule import term_on_points, tests_at
from newtonpod.reduction.projection import Projection
from newtonpod.reduction.recombination import recombine

POINTS_PER_MODE = 7
CANDIDATES = 7  # for each point that is wanted
MOST_POINTS = 2_500
TESTS = 6  # states that are kept out of the fit
LEANING = 0.15


def empirical_term(
    projection: Projection,
    term: PointwiseTerm,
    centre: Array,
    likely: Array,
    share: float,
    t_end: float,
) -> tuple[PointwiseTerm, Affine]:
    """A rule for the term's Taylor remainder at `centre`, and what keeps its affine part exact.

    The rule is exact for m random integrands, each a sum of remainders times a sum of test
    functions, as m points with positive weights can be. m grows until the remainder's relative
    error is under `share`, at states that the fit has not seen.

    Args:
        centre, likely: (size,) and (n, size), states in the reduced model's unknowns.
    """
    remainder = Remainder(term, projection.lift(centre), t_end / 2)
    load, slope = projection.test(remainder.constant), projection.test_matrix(remainder.matrix)
    training, test = _mixtures(likely - centre)
    times = np.linspace(0, t_end, TESTS)
    probes = np.array(
        [remainder.load(d @ projection.modes, t) for d, t in zip(test, times, strict=True)]
    )
    exact = projection.test(probes)
    noise = 1e-12 * np.linalg.norm(load + test @ slope.T)
    tolerance = share * np.linalg.norm(exact) + noise

    count = min(POINTS_PER_MODE * projection.size, MOST_POINTS)
    while True:
        remainder.draw(probes, projection.modes, CANDIDATES * count)
        rule, whole = (remainder.points, remainder.weights), term.rule.quadrature.size <= count
        if not whole:
            rule = _fit(projection, remainder, training, count, share, t_end)
        sampled = term_on_points(projection, term, *rule)
        near = sampled.at(centre, t_end / 2)
        matrix = slope - near.matrices()
        correction = Affine(load - near.load - matrix @ centre, matrix)
        found = Sum([sampled, correction]).at(centre + test, times[:, None]).load
        error = np.linalg.norm(found - load - test @ slope.T - exact)
        if error <= tolerance or whole:
            return sampled, correction
        if count == MOST_POINTS:
            warnings.warn(
                f"empirical quadrature with {count} points leaves a relative error of "
                f"{error / np.linalg.norm(exact):.1e} in the nonlinear remainder, not {share:.1e}; "
                "hyper_reduction='none' is exact",
                stacklevel=2,
            )
            return sampled, correction
        count = min(count * 3 // 2, MOST_POINTS)


def _mixtures(deviations: Array) -> tuple[Array, Array]:
    """Training and test states. Mixing two likely ones gives states that no run has passed."""
    random = np.random.default_rng(0)
    first, second = deviations[random.integers(len(deviations), size=(2, 200))]
    mixed = first + random.uniform(size=(len(first), 1)) * (second - first)
    return np.vstack([deviations, mixed[TESTS:]]), mixed[:TESTS]


def _fit(
    projection: Projection,
    remainder: Remainder,
    training: Array,
    count: int,
    share: float,
    t_end: float,
) -> tuple[Indices, Array]:
    """At most `count` of the remainder's points, and their weights."""
    rule, points, roots = remainder.term.rule, remainder.points, np.sqrt(remainder.weights)
    times = np.random.default_rng(0).uniform(0, t_end, size=(len(training), 1))
    modes = fields_at(rule, projection.modes, points)
    values = roots * remainder.values([training @ part for part in modes], times)

    def load_of(row: int) -> Array:
        return projection.test(remainder.load(training[row] @ projection.modes, times[row, 0]))

    skeleton = Skeleton(len(roots), projection.size)
    signals = skeleton.extend(values, load_of, 0.03 * share * np.linalg.norm(values, axis=1).max())
    if not signals.size:  # the term is affine
        return points[:1], remainder.weights[:1]
    random = np.random.default_rng(0)
    mixed = random.normal(size=(count, len(signals))) @ signals
    # Test functions lean towards the directions that the state takes, which matter most for J.
    squares, directions = np.linalg.eigh(training.T @ training)
    leaning = directions * (np.abs(squares) + 1e-14 * squares[-1]) ** LEANING @ directions.T
    tests = random.normal(size=(count, projection.size)) @ leaning
    rows = (mixed @ skeleton.patterns) * (tests @ (tests_at(rule, projection, points) * roots))
    squares, turn = np.linalg.eigh(rows @ rows.T)
    independent = squares > 1e-14 * squares[-1]
    whiten = (turn[:, independent] / np.sqrt(squares[independent])).T
    rows, integrals = whiten @ rows, whiten @ np.vecdot(mixed @ skeleton.loads, tests)
    kept, factors = recombine(rows, _matching(rows, integrals))
    return points[kept], factors * remainder.weights[kept]


def _matching(rows: Array, integrals: Array) -> Array:
    """(points,) positive factors near 1 with rows @ factors = integrals, for orthonormal rows."""
    factors = 1 + (integrals - rows.sum(axis=1)) @ rows
    for _ in range(8):
        if factors.min() > 0:
            break
        factors = factors.clip(1e-3)  # these points hardly take part in the next correction
        scaled = rows * np.sqrt(factors)
        factors *= 1 + np.linalg.solve(scaled @ scaled.T, integrals - rows @ factors) @ rows
    return factors.clip(1e-12)
