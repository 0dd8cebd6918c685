"""What a reduced model's equation adds to a linear one.

The fastest optimiser spends half its time here. So all that is linear is folded into one matrix,
and a power of y takes the fewest passes over the points.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from newtonpod.arrays import Array
from newtonpod.model.integral import Integral
from newtonpod.model.interface import Model
from newtonpod.stepping.terms import Affine, Inputs, Term

ROWS = 80  # states at a time, so that their values at the points stay in the cache
Part = Callable[[Array, Array], tuple[Array, Array]]


class ReducedRemainder:
    """ρ(y) = Δt (F(y) − jacobian y), for an F that reads neither the time nor a control."""

    def __init__(self, rom: Model, jacobian: Array) -> None:
        dt = rom.problem.dt
        inputs = rom.inputs(rom.problem.steady_control)
        self._constant = np.zeros(rom.size)
        self._matrix = dt * (rom.operator - jacobian)
        self._parts: list[Part] = []
        for factor, term in rom.forces.pairs:
            if isinstance(term, Affine):
                self._matrix += dt * term.matrix
                self._constant += 0.0 if term.constant is None else dt * term.constant
            else:
                self._parts.append(_part(term, dt * factor.value, inputs))
        self._transposed = self._matrix.T.copy()

    def __call__(self, states: Array, tests: Array) -> tuple[Array, Array]:
        """ρ, and its derivative's transpose times `tests`; all have the shape (n, size)."""
        if len(states) > ROWS:
            length = -(-len(states) // -(-len(states) // ROWS))
            rows = (slice(first, first + length) for first in range(0, len(states), length))
            values, pulls = zip(*(self(states[r], tests[r]) for r in rows), strict=True)
            return np.concatenate(values), np.concatenate(pulls)
        value = states.dot(self._transposed)
        pull = tests.dot(self._matrix)
        value += self._constant
        for part in self._parts:
            more, harder = part(states, tests)
            value += more
            pull += harder
        return value, pull


def _part(term: Term, weight: float, inputs: Inputs) -> Part:
    if isinstance(term, Integral) and term.integrand.degree is not None and not term.reads:
        one_channel = term.integrand.count == len(term.trial.modes) == 1
        powers = term.integrand.coefficients() if one_channel else {}
        if len(powers) == 1 and min(powers) > 1:
            return _Power(term, weight, *powers.popitem())
    return partial(_any_term, term, weight, inputs)


def _any_term(
    term: Term, weight: float, inputs: Inputs, states: Array, tests: Array
) -> tuple[Array, Array]:
    tangent = term.at(states, inputs)
    return weight * tangent.load, weight * tangent.apply(tests, transposed=True)


class _Power:
    """c y^p on a few points."""

    def __init__(self, term: Integral[Any], weight: float, power: int, coefficient: Any) -> None:
        self._power, (modes,) = power, term.trial.modes
        tests = weight * coefficient * term.test.weights * term.test.modes[0]
        self._offset = None if term.offsets is None else term.offsets[0]
        # BLAS takes twice as long for these small products if a factor is transposed.
        self._modes = np.ascontiguousarray(modes)
        self._modes_t = modes.T.copy()
        self._slopes = np.ascontiguousarray(self._power * tests)
        self._tests_t = tests.T.copy()

    def __call__(self, states: Array, tests: Array) -> tuple[Array, Array]:
        y = states.dot(self._modes)
        pull = tests.dot(self._slopes)
        if self._offset is not None:
            y += self._offset
        lower = y
        for _ in range(self._power - 2):
            lower = lower * y
        pull *= lower
        y *= lower
        return y.dot(self._tests_t), pull.dot(self._modes_t)
