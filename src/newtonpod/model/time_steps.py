"""The error of the time steps, from runs with shorter ones.

Backward Euler with 2, 4, 8, … steps for each of the problem's is extrapolated to Δt = 0. It serves
for every θ: refining θ = ½ itself would repeat the oscillation that is to be found.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from math import inf
from typing import Protocol, Self

import numpy as np

from newtonpod import limits
from newtonpod.amounts import amount, percent
from newtonpod.arrays import Array
from newtonpod.errors import ConvergenceError
from newtonpod.model.outputs import Outputs
from newtonpod.problem.problem import Problem

TOLERATED = 0.01  # of the range
VISIBLE = 0.001  # of the range: an oscillation, or the excess over a constraint
LEAST_RANGE = 0.1  # of its field's, for an output that hardly moves
NOISE = 1e-8  # of a field's magnitude, which Newton's method leaves
SETTLED = 0.25  # of the estimate: the last extrapolation changes it by less
FACTORS = (2, 4, 8, 16, 32)  # short steps for each of the problem's, until the limit settles
SWINGS = 4  # changes of sign in a row that make an oscillation
DAMPING = (0.6, 0.75, 1)  # values of θ that take ⅓, ⅔ and all off an oscillation in each step
SMOOTH, STALLED = 0.8, 0.4  # orders of backward Euler: 1 if smooth, ½ after a jump of a flux
RESERVE = 1.25  # on the error, for the number of steps that would do
BLOCK = 2**20  # nodal values at a time


class Refinable(Protocol):
    """What the estimate needs of a model."""

    problem: Problem
    outputs: Outputs
    size: int

    def lift(self, coefficients: Array) -> Array: ...

    def refined_run(self, control: Array, factor: int, guess: Array) -> Array: ...


class TimeError(float):
    """The largest nodal error of any field. `error[NAME]` is that of a field or of an output.

    Attributes:
        steps: how many would keep each error under 1% of its range; None if there is no telling.
    """

    steps: int | None
    by_name: Mapping[str, float]

    @classmethod
    def of(cls, largest: float, by_name: Mapping[str, float], steps: int | None) -> Self:
        error = cls(largest)
        error.by_name, error.steps = by_name, steps
        return error

    def __getitem__(self, name: str) -> float:
        return self.by_name[name]


@dataclass(frozen=True, eq=False)
class StepStudy:
    """A trajectory beside the limit of ever shorter steps. Quantities are fields, then outputs.

    Attributes:
        limit: (steps + 1, size) in the model's unknowns, or None if shorter steps have failed.
        errors, ranges: (steps + 1, quantities) the largest error at each time, and (quantities,).
        swings: (quantities,) the amplitude with which the error alternates from step to step.
        orders: (quantities,) how fast backward Euler's largest error falls with Δt.
        euler: (quantities,) that error, on the problem's own steps.
        settled: whether the extrapolation is.
    """

    problem: Problem
    limit: Array | None
    errors: Array
    ranges: Array
    swings: Array
    orders: Array
    euler: Array
    settled: bool

    @property
    def names(self) -> list[str]:
        return [*self.problem.fields, *self.problem.outputs]

    @property
    def shares(self) -> Array:
        """(quantities,) the largest errors over the ranges."""
        return self.errors.max(axis=0) / self.ranges

    @property
    def needs_euler(self) -> bool:
        """Whether the oscillation alone is more than is tolerated."""
        return bool((self.swings > TOLERATED * self.ranges).any())

    @property
    def error(self) -> TimeError:
        largest = self.errors.max(axis=0).tolist()
        by_name = dict(zip(self.names, largest, strict=True))
        steps = None if self.limit is None else int(self.steps_needed().max())
        return TimeError.of(max(largest[: len(self.problem.fields)]), by_name, steps)

    def steps_needed(self) -> Array:
        """(quantities,) multiples of the problem's steps; with θ = 1 if it `needs_euler`."""
        shares = self.euler / self.ranges if self.needs_euler else self.shares
        best = 2.0 if self.problem.theta == 0.5 and not self.needs_euler else 1.0
        smooth = (self.orders > SMOOTH) | (not self.settled)  # unsettled runs show no order yet
        orders = np.select([smooth, self.orders < STALLED], [best, 1.0], self.orders)
        factors = np.where(shares > TOLERATED, (RESERVE * shares / TOLERATED) ** (1 / orders), 1)
        return self.problem.steps * np.ceil(factors)

    def warnings(self) -> Iterator[tuple[int, str]]:
        """What a user should be told, and the quantity that it is most about."""
        problem, names = self.problem, self.names
        if self.limit is None:
            yield (
                0,
                (
                    f"the error of the {problem.steps} time steps is unknown, since with shorter "
                    "ones the solution blows up or Newton's method fails; raise problem.steps"
                ),
            )
            return
        needed = f"{int(self.steps_needed().max())} steps would do"
        i = int((self.swings / self.ranges).argmax())
        if self.swings[i] > VISIBLE * self.ranges[i]:
            damping = next(theta for theta in DAMPING if theta > problem.theta)
            yield (
                i,
                (
                    f"theta = {problem.theta:g} makes {names[i]} oscillate from step to step, by "
                    f"±{self._amount(i, self.swings[i])}: it does not damp a sudden change of the "
                    f"start or of the data. Set problem.theta: {1 if self.needs_euler else damping}"
                ),
            )
        if self.needs_euler:
            needed = f"With theta = 1, {needed}"
        poor = [i for i in np.argsort(-self.shares) if self.shares[i] > TOLERATED]
        if not poor:
            return
        amounts = ", ".join(map(self._miss, poor[:4]))
        if stalled := [names[i] for i in poor if self.orders[i] < STALLED and self.settled]:
            needed += f", but for {' and '.join(stalled)} in the first few after a sudden change"
        if not self.settled:
            needed += ", or more, as the solution still changes with much shorter ones"
        missed = f"the {problem.steps} time steps miss {amounts}"
        yield int(poor[0]), f"{missed}. {needed}; raise problem.steps"

    def _miss(self, i: int) -> str:
        k = self.errors[:, i].argmax()
        time = amount(self.problem.times[k], self.problem.unit("t"), 6)
        share = f"{percent(self.shares[i])} of its range"
        return f"{self.names[i]} by {self._amount(i, self.errors[k, i])} ({share}, at t = {time})"

    def _amount(self, i: int, value: float) -> str:
        return amount(value, self.problem.unit(self.names[i]), 2)


def study_steps(model: Refinable, coefficients: Array, control: Array) -> StepStudy:
    """For a model's states (steps + 1, size) under a control (steps, controls)."""
    measure = _Measure(model, coefficients)
    try:
        return _extrapolated(model, measure, coefficients, control)
    except ConvergenceError:
        zeros = np.zeros(len(measure.noise))
        ranges = measure.ranges(coefficients)
        errors = np.full((len(coefficients), len(zeros)), inf)
        return StepStudy(model.problem, None, errors, ranges, zeros, zeros, zeros, False)


def _extrapolated(
    model: Refinable, measure: "_Measure", coefficients: Array, control: Array
) -> StepStudy:
    rows: dict[int, Array] = {}  # by factor, backward Euler's states at the problem's times
    changes: list[Array] = []  # from each run to the next, at the times of the coarser
    last = coefficients
    settled = False
    for factor, states in _runs(model, coefficients, control):
        if rows:
            changes.append(measure.distances(last, states[::2]).max(axis=0))
        last = states
        limit = rows[factor] = states[::factor].copy()
        if len(rows) > 2:
            linear = 2 * rows[factor] - rows[factor // 2]
            quadratic = (8 * rows[factor] - 6 * rows[factor // 2] + rows[factor // 4]) / 3
            doubt = measure.distances(linear, quadratic).max(axis=0)
            error = measure.distances(coefficients, quadratic).max(axis=0)
            settled = bool((doubt <= SETTLED * error + measure.noise).all())
            if settled:
                limit = quadratic  # until then, extrapolation would overshoot
                break
    fall = (changes[0] + measure.noise) / (changes[-1] + measure.noise)
    return StepStudy(
        model.problem,
        limit,
        measure.distances(coefficients, limit),
        measure.ranges(limit),
        measure.swings(coefficients, limit),
        np.log2(fall) / (len(changes) - 1),
        min(rows) * measure.distances(rows[min(rows)], limit).max(axis=0),
        settled,
    )


def _runs(model: Refinable, coefficients: Array, control: Array) -> Iterator[tuple[int, Array]]:
    """Each factor, and backward Euler's states (factor × steps + 1, size); at least three."""
    states = coefficients
    if model.problem.theta == 1:
        yield 1, states
    for factor in FACTORS:
        if factor > 8 and factor * coefficients.size > limits.TRAJECTORY_VALUES / 4:
            return
        guess = np.repeat(states, 2, axis=0)[:-1]
        guess[1::2] = (states[:-1] + states[1:]) / 2
        states = model.refined_run(control, factor, guess)
        yield factor, states


class _Measure:
    """Sizes by field and output, of states in a model's unknowns. The mesh sees a few at a time."""

    def __init__(self, model: Refinable, states: Array) -> None:
        self._model = model
        problem = model.problem
        self._fields = fields = list(problem.fields)
        self._owners = [fields.index(output.field) for output in problem.outputs.values()]
        self._block = max(BLOCK // model.lift(states[0]).size, 2 * SWINGS)
        sizes = self._largest(np.abs, states).max(axis=0)[: len(fields)]
        self.noise = NOISE * sizes[[*range(len(fields)), *self._owners]] + np.finfo(float).tiny

    def distances(self, y: Array, z: Array) -> Array:
        """(times, quantities) the largest difference at each time."""
        return self._largest(lambda a, b: np.abs(a - b), y, z)

    def ranges(self, states: Array) -> Array:
        """(quantities,) from the least value to the largest, but well above round-off."""
        high, low = (self._largest(sign, states).max(axis=0) for sign in (np.positive, np.negative))
        ranges = high + low
        floors = np.concatenate([np.zeros(len(self._fields)), LEAST_RANGE * ranges[self._owners]])
        return np.maximum(np.maximum(ranges, floors), self.noise / VISIBLE)

    def swings(self, y: Array, z: Array) -> Array:
        """(quantities,) the most by which y − z alternates, `SWINGS` times in a row."""

        def amplitudes(a: Array, b: Array) -> Array:
            signed = (a - b) * (-1.0) ** np.arange(len(a))[:, None]
            windows = np.lib.stride_tricks.sliding_window_view(signed, SWINGS, axis=0)
            return np.maximum(windows.min(axis=-1), -windows.max(axis=-1))

        if len(y) < SWINGS or self._model.problem.theta == 1:
            return np.zeros(len(self.noise))
        return self._largest(amplitudes, y, z, overlap=SWINGS - 1).max(axis=0)

    def _largest(self, function: Callable[..., Array], *series: Array, overlap: int = 0) -> Array:
        """(times, quantities) a function of nodal values or of outputs, at its largest in each."""
        model = self._model
        parts = []
        for start in range(0, len(series[0]) - overlap, self._block):
            rows = [states[start : start + self._block + overlap] for states in series]
            nodal = function(*map(model.lift, rows))
            fields = nodal.reshape(len(nodal), len(self._fields), -1).max(axis=2)
            parts.append(np.hstack([fields, function(*map(model.outputs, rows))]))
        return np.vstack(parts)
