"""Empirical quadrature: a few of the mesh's points, with positive weights, for a reduced term."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from newtonpod.arrays import Array, Indices
from newtonpod.bases.excitation import Excitation
from newtonpod.bases.sketched_remainder import Remainder, Skeleton, row_of
from newtonpod.model.channels import MeshChannels
from newtonpod.model.full import FullModel
from newtonpod.model.integral import Integral
from newtonpod.problem.trees import ONE
from newtonpod.reduction.corrected_rule import LEAST_POINTS
from newtonpod.reduction.point_rule import term_on_points
from newtonpod.reduction.projection import Projection
from newtonpod.reduction.recombination import recombine
from newtonpod.stepping.equation import MIDDLE
from newtonpod.stepping.terms import Affine, Sum

POINTS_PER_MODE = 7
CANDIDATES = 7  # for each point that is wanted
MANY_POINTS, MOST_POINTS = 800, 2_500  # the fit's time grows with their cube
TESTS = 6  # states that are kept out of the fit
LEANING = 0.15


@dataclass(frozen=True, eq=False)
class Training:
    """What a rule must serve.

    Attributes:
        centre, likely: (size,) and (n, size), states in the reduced model's unknowns.
        share: the relative error that a remainder may have.
    """

    fom: FullModel
    excitation: Excitation
    centre: Array
    likely: Array
    share: float

    def inputs(self, times: Array) -> dict[str, Any]:
        """(n, 1) these times (n,), with likely controls and with parameters within their ranges."""
        problem, random = self.fom.problem, np.random.default_rng(len(times))
        controls = self.excitation.controls(problem, 8, len(times))
        run, step = (random.integers(count, size=len(times)) for count in controls.shape[:2])
        inputs = self.fom.inputs(controls[run, step], step)
        inputs[MIDDLE] = times[:, None]
        for name, (low, high) in problem.parameters.items():
            inputs[name] = random.uniform(low, high, size=(len(times), 1))
        return inputs


def empirical_term(
    projection: Projection,
    term: Integral[MeshChannels],
    training: Training,
    other: Callable[[], Sum],
    refinement: int = 1,
) -> Sum:
    """A rule for the term's Taylor remainder at the centre, and what keeps its affine part exact.

    The rule is exact for m random integrands, each a sum of remainders times a sum of test
    functions, as m points with positive weights can be. m grows until the remainder's relative
    error is under the allowed share, at states that the fit has not seen. The `other`, unsymmetric
    rule is taken if it does better, once m is large. With no symmetry to lose, m need only reach
    the size of that rule.
    """
    centre, share, problem = training.centre, training.share, training.fom.problem
    nominal = training.fom.inputs(problem.steady_control)
    remainder = Remainder(term, projection.lift(centre), nominal)
    load, slope = projection.test(remainder.constant), projection.test_matrix(remainder.matrix)
    deviations, test = _mixtures(training.likely - centre)
    inputs = training.inputs(np.linspace(0, problem.t_end, TESTS))
    probes = np.array(
        [remainder.load(d @ projection.modes, row_of(inputs, row)) for row, d in enumerate(test)]
    )
    exact = projection.test(probes)
    noise = 1e-12 * np.linalg.norm(load + test @ slope.T)
    tolerance = share * np.linalg.norm(exact) + noise

    def error_of(reduced: Sum) -> float:
        missed = reduced.at(centre + test, inputs).load - load - test @ slope.T - exact
        return float(np.linalg.norm(missed))

    other = cache(other)
    count = min(refinement * POINTS_PER_MODE * projection.size, MOST_POINTS)
    while True:
        remainder.draw(probes, projection.modes, CANDIDATES * count)
        rule, whole = (remainder.points, remainder.weights), term.test.quadrature.size <= count
        if not whole:
            rule = _fit(projection, remainder, deviations, count, training)
        sampled = term_on_points(projection, term, *rule)
        near = sampled.at(centre, nominal)
        matrix = slope - near.matrices()
        correction = Affine(matrix, load - near.load - matrix @ centre)
        reduced = Sum([(ONE, sampled), (ONE, correction)])
        if (error := error_of(reduced)) <= tolerance or whole:
            return reduced
        larger = min(count * 3 // 2, MOST_POINTS)
        may_change = count > MANY_POINTS if training.fom.symmetric else larger >= LEAST_POINTS
        if may_change and error_of(other()) < max(tolerance, error / 2):
            return other()
        if count == MOST_POINTS:
            warnings.warn(
                f"empirical quadrature with {count} points leaves a relative error of "
                f"{error / np.linalg.norm(exact):.1e} in the nonlinear remainder, not {share:.1e}; "
                "hyper_reduction='none' is exact",
                stacklevel=2,
            )
            return reduced
        count = larger


def _mixtures(deviations: Array) -> tuple[Array, Array]:
    """Training and test states. Mixing two likely ones gives states that no run has passed."""
    random = np.random.default_rng(0)
    first, second = deviations[random.integers(len(deviations), size=(2, 200))]
    mixed = first + random.uniform(size=(len(first), 1)) * (second - first)
    return np.vstack([deviations, mixed[TESTS:]]), mixed[:TESTS]


def _fit(
    projection: Projection, remainder: Remainder, deviations: Array, count: int, training: Training
) -> tuple[Indices, Array]:
    """At most `count` of the remainder's points, and their weights."""
    term, points, roots = remainder.term, remainder.points, np.sqrt(remainder.weights)
    t_end = training.fom.problem.t_end
    inputs = training.inputs(np.random.default_rng(0).uniform(0, t_end, size=len(deviations)))
    modes = term.trial.at_points(projection.modes, points)
    values = roots * remainder.values(
        [deviations @ part for part in modes], inputs, len(deviations)
    )
    values = values.reshape(len(values), -1)

    def load_of(row: int) -> Array:
        d = deviations[row] @ projection.modes
        return projection.test(remainder.load(d, row_of(inputs, row)))

    skeleton = Skeleton(values.shape[1], projection.size)
    floor = 0.03 * training.share * np.linalg.norm(values, axis=1).max()
    signals = skeleton.extend(values, load_of, floor)
    if not signals.size:  # the term is affine
        return points[:1], remainder.weights[:1]
    random = np.random.default_rng(0)
    mixed = random.normal(size=(count, len(signals))) @ signals
    # Test functions lean towards the directions that the state takes, which matter most for J.
    squares, directions = np.linalg.eigh(deviations.T @ deviations)
    leaning = directions * (np.abs(squares) + 1e-14 * squares[-1]) ** LEANING @ directions.T
    tests = random.normal(size=(count, projection.size)) @ leaning
    channels = term.test.at_points(projection.tests, points)
    tested = np.stack([tests @ (part * roots) for part in channels], axis=1)
    rows = ((mixed @ skeleton.patterns).reshape(tested.shape) * tested).sum(axis=1)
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
