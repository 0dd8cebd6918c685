"""Runs under given controls and parameters, on a space that grows until they no longer change."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from itertools import count
from typing import NamedTuple

import numpy as np

from newtonpod.arrays import Array, Indices
from newtonpod.bases.excitation import Excitation
from newtonpod.bases.training import Run, leverages, steps_within_reach, training_runs
from newtonpod.errors import ConvergenceError, InputError
from newtonpod.model.full import FullModel
from newtonpod.progress import tracked
from newtonpod.reduction.corrected_rule import POINTS_PER_VECTOR
from newtonpod.reduction.growth.ensemble import Ensemble
from newtonpod.reduction.growth.growth import MOST_ROUNDS, Growth, Pace
from newtonpod.reduction.growth.space import GrowingSpace
from newtonpod.stepping.newton import NoConvergence

SMALL_MESH = 2_000  # on fewer unknowns full-order runs cost little more, and are more exact
PACE = Pace(least=12, share=0.4)  # rounds are dear, and many runs have many new directions
ROUGHEST = 1e-3  # of the states' movement: the runs are at least as exact on their own space
MARGIN = 30  # by which they are more exact than the change between rounds that is looked for

AllowedChange = Callable[[Array, int], Array]  # nodal, given nodal ranges and the space's size


class KnownSpace(NamedTuple):
    """Modes (size, unknowns), and the coefficients (n, size) of some likely states less ȳ."""

    modes: Array
    states: Array


class TrainingControls(NamedTuple):
    """Controls (steps, runs, controls), and the number (runs,) of each run's first step."""

    controls: Array
    first: Indices


def grown_runs(
    fom: FullModel,
    excitation: Excitation,
    controls: Array,
    parameters: Sequence[Mapping[str, float]],
    allowed: AllowedChange,
    known: KnownSpace | None = None,
) -> tuple[GrowingSpace, list[Run]] | None:
    """Runs whose states are coordinates in a space about ȳ, or None if growing does not pay.

    Args:
        controls, parameters: (runs, steps, controls), and the values for each run.
        allowed: the rounds end with one that changes no nodal value by more.
        known: what to start with, in place of the first responses.
    """
    if fom.size < SMALL_MESH:
        return None
    # If a failure is the problem's own fault, the full-order runs will say so.
    with suppress(ConvergenceError, NoConvergence, InputError), np.errstate(all="ignore"):
        return _GrowingRuns(fom, excitation, controls, parameters, known).run(allowed)
    return None


class _GrowingRuns:
    def __init__(
        self,
        fom: FullModel,
        excitation: Excitation,
        controls: Array,
        parameters: Sequence[Mapping[str, float]],
        known: KnownSpace | None,
    ) -> None:
        self._fom = fom
        self._excitation = excitation
        self._parameters = parameters
        self._whole = TrainingControls(controls.swapaxes(0, 1), np.zeros(len(controls), dtype=int))
        self._values = {
            name: np.array([[own.get(name, value)] for own in parameters])
            for name, value in fom.parameters.items()
        }
        self._random = np.random.default_rng(0)
        self._growth = growth = Growth(
            fom, fom.y_bar, controls.mean(axis=(0, 1)), POINTS_PER_VECTOR
        )
        starts = np.array([fom.at(**own).initial if own else fom.initial for own in parameters])
        growth.space.include(starts[: None if fom.parameters else 1] - fom.y_bar)
        self._initial = growth.space.coordinates(starts)
        if known is None:
            growth.seed(controls[:, controls.shape[1] // 2])
        else:
            growth.space.include(known.modes)
            growth.meet(fom.y_bar + known.states @ known.modes, controls, parameters)

    def run(self, allowed: AllowedChange) -> tuple[GrowingSpace, list[Run]] | None:
        growth, space = self._growth, self._growth.space
        training, x = self._solved(None, ROUGHEST)
        for number in tracked(count(), "rounds"):
            if growth.is_full or number == MOST_ROUNDS:
                return None
            self._extend(training, x)
            ranges = space.ranges(x)
            error = allowed(ranges, len(space))
            moving = ranges > 0
            accuracy = np.min(error[moving] / ranges[moving], initial=ROUGHEST)
            earlier, before = training, x
            training, x = self._solved(x, accuracy)
            same = np.array_equal(training.controls, earlier.controls)
            if same and (space.peaks(x - space.padded(before)) <= error).all():
                break
        runs = zip(
            x.swapaxes(0, 1),
            training.controls.swapaxes(0, 1),
            training.first,
            self._parameters,
            strict=True,
        )
        return space, [Run(*run) for run in runs]

    def _solved(self, guess: Array | None, accuracy: float) -> tuple[TrainingControls, Array]:
        """The coordinates (steps + 1, runs, size), under controls that stay within reach."""
        growth = self._growth
        projection, terms = growth.terms()
        level = float(np.sqrt(projection.weights @ growth.space.level**2))
        ensemble = Ensemble(self._fom.problem, terms, np.zeros((projection.size,) * 2), level)
        initial = projection.coefficients(self._initial)
        tolerance = accuracy / MARGIN * float(np.sqrt(projection.weights @ growth.movement**2))

        def marched(training: TrainingControls) -> Array:
            fits = guess is not None and len(guess) == len(training.controls) + 1
            near = projection.coefficients(guess) if guess is not None and fits else None
            return ensemble.march(
                initial, training.controls, training.first, self._values, near, tolerance
            )

        with suppress(NoConvergence):
            states = marched(self._whole)
            distances = np.abs(states - states[0]).max(axis=(1, 2))
            if steps_within_reach(distances) == len(distances) - 1:
                return self._whole, projection.coordinates(states)
        training = self._within_reach()
        return training, projection.coordinates(marched(training))

    def _within_reach(self) -> TrainingControls:
        """The controls as `training_runs` scales and shortens them, all to the least length."""
        model = self._growth.model(self._initial, self._excitation)
        runs = list(training_runs(model, self._whole.controls.swapaxes(0, 1)))
        steps = min(len(run.control) for run in runs)
        controls = np.stack([run.control[:steps] for run in runs], axis=1)
        return TrainingControls(controls, np.array([run.first for run in runs]))

    def _extend(self, training: TrainingControls, x: Array) -> None:
        """By the residuals of steps, drawn by the leverage of their states and increments."""
        growth, space = self._growth, self._growth.space
        growth.movement = space.sizes(x)
        vectors = PACE.vectors(space)
        units = np.append(np.ones(len(space.lifts)), growth.movement[space.interior.owners])
        scaled = x / np.where(units > 0, units, 1.0)
        chances = leverages(scaled[1:]) + leverages(np.diff(scaled, axis=0))
        pairs = min(Pace.residuals(vectors), len(chances))
        drawn = self._random.choice(len(chances), pairs, replace=False, p=chances / chances.sum())
        steps, runs = np.divmod(drawn, x.shape[1])
        states = space.lift(
            np.stack([x[steps, runs], x[steps + 1, runs]], axis=1).reshape(2 * pairs, -1)
        )
        residuals = [
            growth.residual(
                own, training.controls[k, run], training.first[run] + k, self._parameters[run]
            )
            for own, k, run in zip(states.reshape(pairs, 2, -1), steps, runs, strict=True)
        ]
        growth.extend(np.array(residuals), vectors)
