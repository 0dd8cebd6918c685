"""Newton's method on all time steps of a reduced model at once."""

from abc import abstractmethod
from contextlib import suppress
from functools import cached_property

import numpy as np

from newtonpod.arrays import Array
from newtonpod.errors import ConvergenceError
from newtonpod.linalg.bidiagonal import Blocks, Frozen
from newtonpod.linalg.factorization import Singular
from newtonpod.stepping.diagonal import DiagonalLinearized
from newtonpod.stepping.equation import Equation, Horizon
from newtonpod.stepping.linearized import Linearized
from newtonpod.stepping.marching import march
from newtonpod.stepping.newton import TOLERANCE
from newtonpod.stepping.solution import Solution
from newtonpod.stepping.steps import Steps

NEWTON_ITERATIONS = 15  # they are not damped, so after these, marching is the better way
CURVATURE = 10  # a Newton step of relative size s is taken to leave an error of CURVATURE × s²
REFINEMENTS = 25  # at the contraction SLOW, they take an error of 1 down to TOLERANCE
GOOD = 0.05  # a contraction that any fresh inverse beats, but for round-off
SLOW = 0.3  # from this contraction on, simplified steps give way to Newton's
ROUND_OFF = 1e-8  # a refinement this small that does not contract is noise


class SmallEquation(Equation):
    """One whose matrices are dense.

    Attributes:
        cheap_jacobians: whether Jacobians of all steps cost about as much as one solve.
        free_jacobians: whether they come with the terms' values, as those of tensors do.
    """

    cheap_jacobians: bool
    free_jacobians: bool

    @cached_property
    @abstractmethod
    def linearized(self) -> Linearized:
        """The θ-scheme linearised at (ȳ, ū)."""


def advance(
    rom: SmallEquation,
    control: Array,
    horizon: Horizon,
    guess: Array | None,
    tolerance: float,
    previous: Solution | None,
) -> Solution:
    """`Model.advance` for a reduced model, under a control (steps, controls)."""
    inverse: Frozen | Blocks | None = None
    with np.errstate(all="ignore"), suppress(ConvergenceError, Singular):
        if isinstance(rom.linearized, DiagonalLinearized):
            inverse = rom.linearized.inverse(horizon.steps)
        if isinstance(previous, BatchedSolution):
            inverse = previous.inverse
        start = rom.linearized.first_iterate(control, horizon) if guess is None else guess.copy()
        start[0] = horizon.initial
        if isinstance(inverse, Frozen) and not rom.free_jacobians:
            start, solution = _simplified(rom, control, horizon, start, tolerance, inverse)
            if solution is not None:
                return solution
        return _newton(rom, control, horizon, start, tolerance, inverse)
    # One step at a time, Newton's method can be damped, and a failure has a time.
    states = march(rom, control, horizon, None, None, tolerance)
    return BatchedSolution(rom, Steps(rom, control, states, horizon.first), None)


def _simplified(
    rom: SmallEquation,
    control: Array,
    horizon: Horizon,
    states: Array,
    tolerance: float,
    inverse: Frozen,
) -> tuple[Array, Solution | None]:
    """Steps with the Jacobian at ȳ while they contract well: the best states, and any solution."""
    best = states.copy()
    last = np.inf
    rate = 1.0
    for count in range(REFINEMENTS):
        steps = Steps(rom, control, states, horizon.first)
        step = inverse.solve(steps.residual(horizon.source))
        size = _largest(step)
        if not size < SLOW * last:
            break
        best = states.copy()
        if count:  # one lucky step must not end the iteration
            rate = max(size / last, rate / 2)
        states[1:] -= step
        if _is_met(rate * size, tolerance, rom, states):
            return states, BatchedSolution(rom, Steps(rom, control, states, horizon.first), inverse)
        last = size
    return best, None


def _is_met(error: float, tolerance: float, rom: SmallEquation, states: Array) -> bool:
    return error <= max(tolerance, TOLERANCE * (10 * _largest(states) + rom.level)) < np.inf


def _newton(
    rom: SmallEquation,
    control: Array,
    horizon: Horizon,
    states: Array,
    tolerance: float,
    inverse: Frozen | Blocks | None,
) -> Solution:
    """Corrects the states in place, or raises Singular once the corrections stop shrinking."""
    last = np.inf
    for _ in range(NEWTON_ITERATIONS):
        solution = BatchedSolution(rom, Steps(rom, control, states, horizon.first), inverse)
        defect = solution.steps.residual(horizon.source)
        scale = _largest(states) or _largest(defect) or 1.0
        step, error = solution.solve(
            defect, tolerance=max(tolerance / 2, TOLERANCE * rom.level / 2), scale=scale
        )
        states[1:] -= step
        size = _largest(step)
        error += CURVATURE * size * size / scale
        if _is_met(error, tolerance, rom, states):
            return solution
        if not size < last:
            break
        inverse, last = solution.inverse, size
    raise Singular


class BatchedSolution(Solution):
    """Linear systems of the scheme, by iterative refinement on an inverse from earlier states."""

    def __init__(self, rom: SmallEquation, steps: Steps, inverse: Frozen | Blocks | None) -> None:
        self.steps = steps
        self.control = steps.control
        self.states = steps.states
        self.inverse = inverse
        self._rom = rom
        self._fresh = False

    def adjoint(self, loads: Array, guess: Array | None = None) -> tuple[Array, Array]:
        try:
            adjoint, _ = self.solve(loads[1:], guess, transposed=True)
        except Singular:
            raise ConvergenceError("the reduced model's adjoint equation is singular") from None
        return self.steps.gradient(adjoint), adjoint

    def solve(
        self,
        loads: Array,
        guess: Array | None = None,
        transposed: bool = False,
        tolerance: float = 0.0,
        scale: float = 0.0,
    ) -> tuple[Array, float]:
        """The solution (steps, size) for loads of that shape, and its error.

        Given the states' `scale`, it is just as good as a Newton step needs.
        """
        if self.inverse is not None:
            with suppress(Singular):
                return self._refine(loads, guess, transposed, tolerance, scale)
        self.inverse = Blocks(*self.steps.blocks(), self._rom.symmetric, self.inverse)
        self._fresh = True
        return self._refine(loads, guess, transposed, tolerance, scale)

    def _refine(
        self, loads: Array, x: Array | None, transposed: bool, tolerance: float, scale: float
    ) -> tuple[Array, float]:
        assert self.inverse is not None
        apply = self.steps.transposed if transposed else self.steps.apply
        # Until a contraction is measured, only a fresh inverse promises one.
        rate = len(loads) * self.inverse.defect if self._fresh else 1.0
        last = 0.0
        for _ in range(REFINEMENTS):
            step = self.inverse.solve(loads if x is None else loads - apply(x), transposed)
            x = step if x is None else x + step
            size = _largest(step)
            if last:
                rate = size / last
            else:
                needed = 0.1 * min(size / scale, 0.1) * size if scale else 0.0
                tolerance = max(tolerance, needed, TOLERANCE * _largest(x))
            error = min(rate, 1.0) * size
            if error <= tolerance:
                return x, error
            if last and self._fresh and rate > GOOD and size <= ROUND_OFF * _largest(x):
                return x, size
            if last and not rate < self._slowest:
                break
            last = size
        raise Singular

    @property
    def _slowest(self) -> float:
        """The contraction from which on the inverse is given up."""
        if self._fresh:
            return 1.0
        # Where renewing is dear, wait: errors travel forward in time before they fall.
        return GOOD if self._rom.cheap_jacobians else 2.0


def _largest(values: Array) -> float:
    return float(np.abs(values).max())
