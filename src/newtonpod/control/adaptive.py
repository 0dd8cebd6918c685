"""An optimum on a reduced model that grows from the residuals of its own state and adjoint."""

import logging
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from newtonpod.arrays import Array, Indices
from newtonpod.bases.excitation import Excitation
from newtonpod.control.objectives.objective import Objective
from newtonpod.control.objectives.tracking import Tracking
from newtonpod.control.optimizers.optimality import Iteration, Minimum, Tolerances
from newtonpod.control.optimizers.points import Detail, Plan
from newtonpod.control.optimizers.starts import (
    explore,
    is_doubtful,
    minimize,
    on_mesh,
    other_starts,
    resume,
    shooting_of,
)
from newtonpod.errors import ConvergenceError, InputError
from newtonpod.model.full import FullModel
from newtonpod.model.interface import Model
from newtonpod.reduction.accuracy import SHARE_OF_RANGE, AllowedError
from newtonpod.reduction.growth.growth import MOST_ROUNDS, Growth, Pace, relative_cost
from newtonpod.reduction.growth.space import SpaceProjection
from newtonpod.reduction.reduced import ReducedModel
from newtonpod.reduction.sweep import field_peaks, swept
from newtonpod.stepping.step import Step

PACE = Pace(least=5, share=0.25)  # one trajectory has few new directions in a round
POINTS_FOR_SLOPES = 30  # for each vector; the gradient needs more than the states do
LEAST_STEPS = 9  # at which residuals are taken
PATIENCE = 2  # full-order optimisations that the rounds may cost together
ROUGH_PRECISION = 1e-7  # of the optima that only lead to the next model
SUBOPTIMAL = 3e-5  # the share of J that the control may be expected to lose
FASTEST = 0.25  # no round is expected to leave less of the error than this
SUSPECT = 1e3  # from this amplification on, a control alone may not give its states
LOG = logging.getLogger("newtonpod.growth")


class Grown(NamedTuple):
    """A minimum on the last model, and what the mesh says of it.

    Attributes:
        errors: (fields,) the largest at any node and time.
        value: the full-order J.
    """

    objective: Objective
    minimum: Minimum
    errors: Array
    value: float


@dataclass(frozen=True)
class Round:
    """A model's minimum, and how much the one before it lacked.

    Attributes:
        distance: (fields,) the nodal one between the two models' states under the earlier control.
        gain: the share of J by which that control missed this optimum.
    """

    objective: Objective
    projection: SpaceProjection
    minimum: Minimum
    distance: Array
    gain: float

    @property
    def coordinates(self) -> Array:
        """(steps + 1, size) those of the optimal states in the space."""
        return self.projection.coordinates(self.minimum.plan.states)


class DoesNotPay(Exception):
    """Growth has ended without a checked optimum, for the reason in the message.

    Attributes:
        last: the last round, if that is worth going on from.
    """

    def __init__(self, reason: str, last: Round | None = None) -> None:
        super().__init__(reason)
        self.last = last


def grow(
    model: Model,
    tracking: Tracking,
    allowed: AllowedError,
    start: Array | None,
    accuracy: Tolerances,
) -> Grown:
    """From the space of a reduced model, or from nothing. It raises DoesNotPay or InputError.

    `start` (steps, controls) is the control from which the first optimisation begins.
    """
    try:
        with np.errstate(all="ignore"):
            return _GrowingOptimum(model, tracking, allowed, start, accuracy).run()
    except ConvergenceError as error:
        raise DoesNotPay(str(error)) from None


class _GrowingOptimum:
    def __init__(
        self,
        model: Model,
        tracking: Tracking,
        allowed: AllowedError,
        start: Array | None,
        accuracy: Tolerances,
    ) -> None:
        self._fom: FullModel = model.fom
        self._tracking = tracking
        self._full = Objective.of(model.fom, tracking)
        self._allowed = allowed
        self._start = start
        self._accuracy = accuracy
        self._rough = replace(accuracy, precision=max(accuracy.precision, ROUGH_PRECISION))
        self._random = np.random.default_rng(0)
        self._bounds = Excitation.of(model.problem, bounds=tracking.bounds)
        self._growth, self._first_ranges = self._seeded(model)
        self._history: tuple[Iteration, ...] = ()
        self._sizes: list[int] = []  # of each round's model
        self._iterates: list[int] = []  # of each round's optimisation

    def run(self) -> Grown:
        last = self._recorded(self._first())
        has_failed = False
        for _ in range(MOST_ROUNDS):
            self._extend(last)
            if not self._pays():
                break
            try:
                earlier, last = last, self._recorded(self._next(last))
            except (ConvergenceError, InputError):
                if has_failed:
                    raise DoesNotPay("no optimum was found on the reduced models") from None
                has_failed = True
                continue
            if (expected := self._expected_error(earlier, last)) is not None:
                with suppress(ConvergenceError):
                    if grown := self._checked(last, expected):
                        return grown
            if self._growth.is_full:
                break
        size = last.projection.size
        raise DoesNotPay(f"{size} vectors do not hold it well enough, and more would not pay", last)

    def _pays(self) -> bool:
        """Whether one more round like the last keeps the cost within PATIENCE.

        The full-order optimisation is taken to need as many iterates as the longest round.
        """
        sizes = np.array([*self._sizes, len(self._growth.space)])
        iterates = [*self._iterates, self._iterates[-1]]
        return bool(relative_cost(self._fom, sizes) @ iterates <= PATIENCE * max(iterates))

    def _seeded(self, model: Model) -> tuple[Growth, Array]:
        """A space with the first responses of state and adjoint, and a guess at the ranges."""
        fom, full, bounds = self._fom, self._full, self._bounds
        centre = bounds.centre(fom.problem)
        if isinstance(model, ReducedModel):
            growth = Growth(fom, model.lift(model.y_bar), centre, POINTS_FOR_SLOPES)
            growth.space.include(model.basis.modes[: model.size])
        else:
            growth = Growth(fom, fom.initial, centre, POINTS_FOR_SLOPES)
        ends = [np.where(np.isfinite(end), end, centre) for end in (bounds.high, bounds.low)]
        ranges = growth.seed(np.array([centre, *ends]))
        steps = fom.problem.steps
        states = np.broadcast_to(fom.initial, (steps + 1, fom.size))
        levels = np.unique([(steps + 1) // 2, steps])
        growth.extend_twice(full.loads_at(full.constant(centre), states, (), levels), True)
        return growth, ranges

    def _first(self) -> Round:
        x = self._growth.space.coordinates(self._fom.initial[None])
        try:
            if self._start is not None:
                x = self._grown_for(self._start, x)
            objective, projection = self._objective(x, self._bounds)
            minimum = self._afresh(objective)
        except InputError as error:  # the full-order model will say if it is the problem's fault
            raise DoesNotPay(f"the first reduced model failed ({error})") from None
        return Round(objective, projection, minimum, np.full(self._fom.blocks, np.inf), np.inf)

    def _grown_for(self, control: Array, x: Array) -> Array:
        """Grows for the states under a control, as far as they exist, and gives their coordinates.

        A rougher model would lead the optimiser out of the valley that a start has chosen.
        """
        growth, space = self._growth, self._growth.space
        with suppress(ConvergenceError):
            for _ in range(MOST_ROUNDS):
                objective, projection = self._objective(x, self._excitation(control))
                states = objective.simulated(control)[0].states
                earlier, x = space.padded(x), projection.coordinates(states)
                is_settled = (space.peaks(x - earlier) <= self._allowed_at(x)).all()
                if is_settled or relative_cost(self._fom, len(space)) > 1 / PATIENCE:
                    break
                growth.movement = space.sizes(x)
                vectors = PACE.vectors(space)
                residuals = self._residuals(control, space.lift(x), self._steps(vectors))
                growth.extend(residuals, vectors)
        return x

    def _afresh(self, objective: Objective) -> Minimum:
        if self._start is None:
            return explore(objective, self._rough)[0]
        return minimize(objective, self._rough, self._start)

    def _next(self, last: Round) -> Round:
        """Goes on from the last optimum, on the space as it has grown since."""
        space, before = self._growth.space, last.minimum.plan
        objective, projection = self._objective(last.coordinates, self._excitation(before.control))
        states = projection.coefficients(last.coordinates)
        states[0] = objective.horizon.initial
        adjoint = projection.adjoint(before.adjoint, last.projection)
        plan = Plan(before.control, states, adjoint, before.multipliers)
        is_stable = last.minimum.amplification() < SUSPECT
        if is_stable:
            solution, reached = objective.simulated(plan.control, states)
            plan = replace(plan, states=solution.states)
            value = reached.value
            minimum = resume(objective, self._rough, plan)
        else:  # only a feedback that is made for these states can hold them
            shooting = shooting_of(objective, self._rough)
            quadratic = shooting.model_at(
                plan, *shooting.linearized_along(plan, Detail.GAUSS_NEWTON)
            )
            value = last.minimum.value
            minimum = resume(objective, self._rough, plan, quadratic)
        if self._start is None and is_doubtful(objective, minimum):
            minimum = self._afresh(objective)
        moved = projection.coordinates((plan if is_stable else minimum.plan).states)
        distance = space.peaks(moved - space.padded(last.coordinates))
        scale = objective.at(minimum.plan.control, minimum.plan.states).scale
        gain = abs(value - minimum.value) / (scale + objective.noise or 1.0)
        return Round(objective, projection, minimum, distance, gain)

    def _recorded(self, latest: Round) -> Round:
        self._history += latest.minimum.history[bool(self._history) :]
        self._sizes.append(latest.projection.size)
        self._iterates.append(len(latest.minimum.history))
        LOG.info(
            "%d vectors, %d iterations: J %.9g, nodal change %.2g, gain %.1e",
            latest.projection.size,
            latest.minimum.iterations,
            latest.minimum.value,
            latest.distance.max(),
            latest.gain,
        )
        return latest

    def _allowed_at(self, x: Array) -> Array:
        """(fields,) the nodal error that is allowed to states with these coordinates."""
        return self._allowed(self._growth.space.ranges(x))

    def _objective(self, x: Array, excitation: Excitation) -> tuple[Objective, SpaceProjection]:
        """On a model for states with about these coordinates."""
        ranges = self._growth.space.ranges(x) if len(x) > 1 else self._first_ranges
        allowed = self._allowed(ranges)
        error = np.where(np.isfinite(allowed), allowed, SHARE_OF_RANGE * ranges)
        model = self._growth.model(x, excitation, error)
        assert isinstance(model.projection, SpaceProjection)
        return Objective.of(model, self._tracking), model.projection

    def _excitation(self, control: Array) -> Excitation:
        """That of controls like this one."""
        bounds = self._bounds
        amplitude = np.sqrt(np.mean((control - bounds.centre(self._fom.problem)) ** 2, axis=0))
        return replace(bounds, amplitude=np.where(amplitude > 0, amplitude, bounds.amplitude))

    def _expected_error(self, earlier: Round, last: Round) -> Array | None:
        """(fields,) that of the last model, if it and the loss in J promise to be small enough."""
        contraction = np.nan_to_num(last.distance / earlier.distance).clip(FASTEST, 1)
        error = contraction * last.distance
        loss = last.gain * np.clip(last.gain / (earlier.gain or np.inf), FASTEST**2, 1)
        is_enough = loss <= SUBOPTIMAL and (error <= self._allowed_at(last.coordinates)).all()
        return error if is_enough else None

    def _checked(self, last: Round, expected: Array) -> Grown | None:
        """The optimum if the mesh confirms it. If not, the space takes what it has missed."""
        fom, full, objective = self._fom, self._full, last.objective
        if last.minimum.unmet and is_doubtful(objective, last.minimum):
            raise DoesNotPay("the reduced optimum leaves a constraint unmet")
        minimum = resume(objective, self._accuracy, last.minimum.plan, last.minimum.model)
        control = minimum.plan.control
        states = objective.model.lift(minimum.plan.states)
        if (amplification := minimum.amplification()) < SUSPECT:
            exact = swept(fom, control, states, expected, amplification)
        else:
            plan, quadratic = on_mesh(objective, minimum, self._accuracy)
            shooting = shooting_of(full, self._accuracy)
            plan = shooting.solved(plan, quadratic.linear, steered=True).plan
            control, exact = plan.control, plan.states
        missed = exact - states
        errors = field_peaks(fom, missed)
        LOG.info("nodal error on the mesh %.2g", errors.max())
        if (errors > self._allowed(field_peaks(fom, exact - exact[0]))).any():
            worst = np.argsort(np.abs(missed).max(axis=1))[-3 * LEAST_STEPS :]
            self._growth.add(missed[worst], PACE.least)
            return None
        fom.check(exact, control, warn=False)
        minimum = replace(minimum, history=self._history + minimum.history[1:])
        return Grown(objective, minimum, errors, full.at(control, exact).value)

    def _extend(self, last: Round) -> None:
        """By the corrections of the state and of the adjoint, at a few times."""
        growth, objective, plan = self._growth, last.objective, last.minimum.plan
        growth.movement = growth.space.sizes(last.coordinates)
        vectors = PACE.vectors(growth.space)
        steps = self._steps(vectors)
        states = last.projection.lift(plan.states)
        growth.extend(self._residuals(plan.control, states, steps), vectors)
        if plan.adjoint is not None:
            adjoints = self._adjoint_residuals(last, states, steps)
            growth.extend(adjoints, (vectors + 1) // 2, transposed=True)
        if self._start is None and is_doubtful(objective, last.minimum):
            # The search for a way off a plateau needs the states under the other starts.
            for control in map(objective.constant, other_starts(objective)):
                with suppress(ConvergenceError):
                    states = last.projection.lift(objective.simulated(control)[0].states)
                    growth.extend(self._residuals(control, states, steps), vectors // 2)

    def _steps(self, vectors: int) -> Indices:
        """Those whose residuals are to give so many vectors: one from each of equal stretches.

        The first stretch's is drawn near its start, where states change fastest, and the last
        stretch's is its end.
        """
        steps, count = self._fom.problem.steps, max(LEAST_STEPS, Pace.residuals(vectors))
        places = np.arange(count) + self._random.uniform(size=count)
        places[0] **= 2
        return np.union1d((places[:-1] * steps / count).astype(int), [steps - 1])

    def _residuals(self, control: Array, states: Array, steps: Indices) -> Array:
        """(n, unknowns) those of the scheme in some steps, for nodal states."""
        residual = self._growth.residual
        return np.array([residual(states[k : k + 2].copy(), control[k], k, {}) for k in steps])

    def _adjoint_residuals(self, last: Round, states: Array, steps: Indices) -> Array:
        """(n, unknowns) the Lagrangian's gradient in the nodal states at the ends of the steps."""
        fom, plan, tests = self._fom, last.minimum.plan, last.projection.tests
        assert plan.adjoint is not None
        residuals = self._full.loads_at(plan.control, states, plan.multipliers, steps + 1)
        for residual, k in zip(residuals, steps, strict=True):
            step = Step(fom, states[k], states[k + 1], plan.control[k], k)
            residual -= step.implicit.apply(plan.adjoint[k] @ tests, transposed=True)
            if k + 1 < len(plan.control):
                step = Step(fom, states[k + 1], states[k + 2], plan.control[k + 1], k + 1)
                residual += step.explicit.apply(plan.adjoint[k + 1] @ tests, transposed=True)
        return residuals
