"""What a symmetric reduced model's reaction adds to its linearisation at ȳ.

The fastest optimiser spends half its time here. So all that is linear is folded into one matrix,
and a power of y takes the fewest passes over the points.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from newtonpod.arrays import Array
from newtonpod.model.functions import PolynomialFunction
from newtonpod.model.interface import Model
from newtonpod.model.terms import Affine, PointwiseTerm, Term

ROWS = 80  # states at a time, so that their values at the points stay in the cache
Part = Callable[[Array, Array], tuple[Array, Array]]


class Remainder:
    """ρ(y) = Δt (reaction(y) − N′(ȳ) y), for a reaction that does not depend on the time."""

    def __init__(self, rom: Model) -> None:
        dt, terms = rom.problem.dt, rom.reaction.terms
        affine = [term for term in terms if isinstance(term, Affine)]
        self._constant = dt * sum((term.constant for term in affine), np.zeros(rom.size))
        self._matrix = dt * sum((term.matrix for term in affine), -rom.linearized.slope)
        self._transposed = self._matrix.T.copy()
        self._parts = [_part(term, dt) for term in terms if not isinstance(term, Affine)]

    def __call__(self, states: Array, tests: Array) -> tuple[Array, Array]:
        """ρ, and its derivative's transpose times `tests`; all have the shape (n, size)."""
        if len(states) > ROWS:
            length = -(-len(states) // -(-len(states) // ROWS))
            rows = (slice(first, first + length) for first in range(0, len(states), length))
            values, pulls = zip(*(self(states[r], tests[r]) for r in rows), strict=True)
            return np.concatenate(values), np.concatenate(pulls)
        value, pull = states.dot(self._transposed), tests.dot(self._matrix)
        value += self._constant
        for part in self._parts:
            more, harder = part(states, tests)
            value += more
            pull += harder
        return value, pull


def _part(term: Term, dt: float) -> Part:
    if isinstance(term, PointwiseTerm) and isinstance(term.function, PolynomialFunction):
        powers = list(term.function.coefficients)
        if len(powers) == 1 and powers[0] > 1:
            return _Power(term, term.function, dt)
    return partial(_any_term, term, dt)


def _any_term(term: Term, dt: float, states: Array, tests: Array) -> tuple[Array, Array]:
    tangent = term.at(states)
    return dt * tangent.load, dt * tangent.apply(tests, transposed=True)


class _Power:
    """c y^p on a few points."""

    def __init__(self, term: PointwiseTerm, function: PolynomialFunction, dt: float) -> None:
        self._power, (modes,) = function.degree, term.rule.modes
        tests = dt * function.coefficients[self._power] * term.rule.tests
        self._offset = None if term.offsets is None else term.offsets[0]
        # BLAS takes twice as long for these small products if a factor is transposed.
        self._modes, self._modes_t = np.ascontiguousarray(modes), modes.T.copy()
        self._slopes, self._tests_t = np.ascontiguousarray(self._power * tests), tests.T.copy()

    def __call__(self, states: Array, tests: Array) -> tuple[Array, Array]:
        y, pull = states.dot(self._modes), tests.dot(self._slopes)
        if self._offset is not None:
            y += self._offset
        lower = y
        for _ in range(self._power - 2):
            lower = lower * y
        pull *= lower
        y *= lower
        return y.dot(self._tests_t), pull.dot(self._modes_t)
