"""Hyper-reduced models with as few quadrature points as a greedy search can find.

The library's own rule is sized for safety. A peer whose time grows with the points gets this one.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from newtonpod.arrays import Array, Indices
from newtonpod.model.functions import PolynomialFunction
from newtonpod.model.terms import Affine, Sum
from newtonpod.reduction.point_rule import term_on_points
from newtonpod.reduction.reduced import ReducedModel

TRAINING_STATES = 8  # of each run
ADDITIONS_PER_MODE = 30  # most additions push an earlier point out


@dataclass(frozen=True)
class SparseRule:
    """A rule for N's Taylor remainder at ȳ. The affine part of N stays exact."""

    rom: ReducedModel
    points: Indices
    weights: Array

    def model(self) -> ReducedModel:
        """Our own model with this rule, which tells its accuracy without building the peer."""
        rom, model, (term,) = self.rom, copy(self.rom), self.rom.fom.reaction.pointwise
        sampled = term_on_points(rom.projection, term, self.points, self.weights)
        exact, near = rom.reaction.at(rom.y_bar), sampled.at(rom.y_bar)
        matrix = exact.matrices() - near.matrices()
        model.reaction = Sum([sampled, Affine(exact.load - near.load - matrix @ rom.y_bar, matrix)])
        return model


def remainder(rom: ReducedModel) -> PolynomialFunction:
    """d ↦ N(ȳ + d) − N(ȳ) − N′(ȳ) d at all quadrature points."""
    (term,) = rom.fom.reaction.pointwise
    assert isinstance(term.function, PolynomialFunction)
    taylor = term.function.about(term.rule.values(rom.lift(rom.y_bar))[0])
    return PolynomialFunction({p: c for p, c in taylor.coefficients.items() if p > 1})


def growing_rules(rom: ReducedModel, controls: Array) -> Iterator[SparseRule]:
    """Non-negative least squares on the states under `controls`, one more point at a time."""
    rule, stride = rom.fom.space.cells, rom.problem.steps // TRAINING_STATES
    states = np.vstack([rom.solve(u).coefficients[:0:-stride] for u in controls])
    tests = rule.values(rom.modes)
    values = remainder(rom).value((states - rom.y_bar) @ tests)
    norms = np.linalg.norm(values, axis=0) * np.linalg.norm(tests, axis=0)
    wanted = (values * rule.weights) @ tests.T
    points, residual = np.zeros(0, dtype=int), wanted
    for _ in range(ADDITIONS_PER_MODE * rom.size):
        gain = (values * (residual @ tests)).sum(axis=0) / (norms + 1e-6 * norms.max())
        points = np.append(points, gain.argmax())
        columns = (values[:, None, points] * tests[:, points]).reshape(wanted.size, -1)
        weights = nnls(columns, wanted.ravel())[0]
        residual = wanted - (columns @ weights).reshape(wanted.shape)
        points = points[weights > 0]
        yield SparseRule(rom, points, weights[weights > 0])
