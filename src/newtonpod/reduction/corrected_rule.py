"""A nonlinear term on a sample of its points, made exact at the states where it was assembled.

With a typical linear part taken off, let g be the term's integrands at the points for those states,
and L their exact reduced loads. The test matrix T of the sampled rule becomes T + g⁺ (L − g T).
That costs far less than empirical quadrature, and copes with kinks, but is not symmetric.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from newtonpod.arrays import Array, Indices, Matrix
from newtonpod.bases.sketched_remainder import drawn_points
from newtonpod.fem.quadrature import EVERY
from newtonpod.model.channels import MeshChannels
from newtonpod.model.integral import Integral
from newtonpod.model.named_terms import Kind
from newtonpod.problem.trees import ONE
from newtonpod.reduction.point_rule import ReducedChannels, term_on_points
from newtonpod.reduction.projection import Projection
from newtonpod.stepping.terms import Affine, Inputs, Sum

POINTS_PER_VECTOR, LEAST_POINTS = 12, 400
POINTS_PER_STATE = 6  # with more states than that, the fit is erratic between them
TYPICAL_STATES = 4
RIDGE = 1e-10  # of g gᵀ, whose rows have unit length
DEFINITE = (Kind.STORAGE, Kind.DIFFUSION, Kind.CONTACT)


class LinearPart(NamedTuple):
    """Slopes by pair of channels, each a number or (points,), and their matrix on the mesh."""

    slopes: dict[tuple[int, int], Any]
    matrix: Matrix | None

    @classmethod
    def typical(
        cls, kind: Kind, term: Integral[MeshChannels], at: Iterable[tuple[Array, Inputs]]
    ) -> "LinearPart":
        """The mean of the slopes at some nodal states, each under its inputs.

        A capacity or a conductivity gets its harmonic mean. A peak then cannot make the linear
        part so large that the sample's error in it outweighs the true coefficient.
        """
        found = [term.integrand.slopes(term.trial.reader(y)(EVERY), inputs) for y, inputs in at]
        slopes = {}
        for c, r in found[0]:
            values = np.nan_to_num([own[c, r] for own in found], posinf=0.0, neginf=0.0)
            if kind in DEFINITE and term.test.channels[c] == term.trial.channels[r]:
                slopes[c, r] = 1 / np.mean(1 / np.maximum(values, 1e-150), axis=0)
            elif values.any():
                slopes[c, r] = values.mean(axis=0)
        return cls(slopes, term.test.matrix(term.trial, slopes) if slopes else None)


class Corrected(Sum):
    """The sampled term, and the affine one that goes with it. Its derivative is not symmetric."""


class Assembled(NamedTuple):
    """Reduced states (n, size), their inputs (n, 1), and a term's exact reduced loads (n, size)."""

    states: Array
    inputs: Inputs
    loads: Array


def sampled_rule(
    test: MeshChannels, loads: Array, density: Array, count: int, seed: int = 0
) -> tuple[Indices, Array]:
    """As `drawn_points`, but all fields' modes count alike.

    So terms that cancel between two fields' equations get the same points, and still cancel.
    """
    by_field = density.reshape(test.fields, -1)
    shared = (by_field / (by_field.sum(axis=1, keepdims=True) + 1e-300)).sum(axis=0)
    return drawn_points(test, loads, np.tile(shared, test.fields), count, seed)


def corrected_term(
    projection: Projection,
    term: Integral[MeshChannels],
    rule: tuple[Indices, Array],
    typical: LinearPart,
    assembled: Assembled,
) -> Sum:
    """On the `rule`'s points and weights. All is counted from the first of the states."""
    (points, weights), (states, inputs, loads) = rule, assembled
    sampled = term_on_points(projection, term, points, weights)
    size, channels = projection.size, len(sampled.test.modes)
    z = [states @ modes for modes in sampled.trial.modes]
    z = z if sampled.offsets is None else list(map(np.add, z, sampled.offsets))
    shape = len(states), len(points)
    values = np.hstack([np.broadcast_to(g, shape) for g in sampled.integrand.values(z, inputs)])

    parts = np.zeros((channels, size, len(points)))
    for (c, r), slope in typical.slopes.items():
        parts[c] += (slope[points] if np.ndim(slope) else slope) * sampled.trial.modes[r]
    linear, matrix = np.hstack(list(parts)), np.zeros((size, size))
    if typical.matrix is not None:
        matrix = projection.test_matrix(typical.matrix)

    roots, changes = np.sqrt(np.tile(weights, channels)), states - states[0]
    tests = np.hstack(sampled.test.modes) * roots
    g = (values - values[0] - changes @ linear) * roots
    missed = loads - loads[0] - changes @ matrix.T - g @ tests.T
    # No shorter row is scaled up. A state's own values are no measure, as they may cancel to 0.
    noise = 1e-6 * np.linalg.norm(values * roots, axis=1).max()
    lengths = np.maximum(np.linalg.norm(g, axis=1), noise)[:, None] + 1e-150
    g, missed = g / lengths, missed / lengths
    tests += np.linalg.solve(g @ g.T + RIDGE * np.eye(len(g)), missed).T @ g

    test = ReducedChannels(np.hsplit(tests / roots, channels), weights)
    corrected = Integral(test, sampled.trial, sampled.integrand, sampled.offsets)
    tests *= roots
    matrix -= tests @ linear.T
    constant = loads[0] - tests @ values[0] - matrix @ states[0]
    return Corrected([(ONE, corrected), (ONE, Affine(matrix, constant))])
