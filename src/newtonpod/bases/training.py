"""Runs under random controls that stay within reach, also where the equation is unstable."""

from collections.abc import Iterator, Mapping, Sequence
from math import ceil, log
from typing import NamedTuple

import numpy as np

from newtonpod.arrays import Array, Indices
from newtonpod.errors import ConvergenceError
from newtonpod.model.interface import Model
from newtonpod.stepping.equation import Horizon

SCALES = (1, 1 / 2, 1 / 4, 1 / 16)  # of a control that blows the state up, before it is shortened
RUNAWAY = 30  # growth over half a run that no power of t explains
FAINT = 1e-5  # of the largest singular value; a smaller direction gives no leverage
KEPT_GROWTH = 10  # what a shortened run leaves of exponential growth


class Run(NamedTuple):
    """States (steps + 1, size) from y0 under a control (steps, controls), from step `first` on."""

    states: Array
    control: Array
    first: int
    parameters: Mapping[str, float]

    def on(self, model: Model) -> Array:
        """(steps + 1, unknowns) the nodal values that another model gives for the same run."""
        model = _at(model, self.parameters)
        return model.lift(_solve(model, self.control, self.first, 0.0))


def training_runs(
    model: Model,
    controls: Array,
    accuracy: float = 0.0,
    parameters: Sequence[Mapping[str, float]] = (),
) -> Iterator[Run]:
    """A run for each of the controls (count, steps, controls), to `accuracy` of their movement.

    A control that blows the state up is scaled down. Where that does not help, or the state grows
    exponentially, the controls are squeezed into fewer steps, at times spread over the horizon.
    """
    total = model.problem.steps
    u_bar = np.clip(
        model.problem.steady_control, controls.min(axis=(0, 1)), controls.max(axis=(0, 1))
    )
    steps = total
    tolerance = 0.0  # until a run has shown how far the states move
    for number, whole in enumerate(controls):
        values = parameters[number] if parameters else {}
        own = _at(model, values)
        while True:
            control = whole[spread(total, steps)]
            first = (total - steps) * number // len(controls)
            run = _scaled_down(own, u_bar, control, first, tolerance, may_fail=steps > 1)
            shorter = steps // 2 if run is None else steps_within_reach(_distances(own, run))
            if run is not None and (shorter == steps or not _amplifies(own, run)):
                break
            steps = shorter
        tolerance = accuracy * np.abs(run.states - run.states[0]).max()
        yield run._replace(parameters=values)


def spread(count: int, most: int) -> Indices:
    """At most so many of the numbers below `count`, evenly spread from the first to the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def leverages(states: Array) -> Array:
    """(n,) shares of 1: how much each of the states (..., size) stands out from the others."""
    rows = states.reshape(-1, states.shape[-1])
    squares, turn = np.linalg.eigh(rows.T @ rows)
    shares = (rows @ turn) ** 2 @ (1 / (np.abs(squares) + FAINT**2 * squares[-1] + 1e-300))
    shares = shares / (shares.sum() or 1.0) + 1e-3 / len(rows)  # any may be drawn
    return shares / shares.sum()


def steps_within_reach(sizes: Array) -> int:
    """All steps, or fewer if the distances (steps + 1,) from the start grow exponentially."""
    steps = len(sizes) - 1
    reach = np.maximum.accumulate(sizes)
    quarter, half, end = reach[[steps // 4, steps // 2, steps]]
    if not (end > RUNAWAY * half and half > RUNAWAY**0.5 * quarter > 0):
        return steps
    return max(min(ceil(steps / 2 * log(KEPT_GROWTH) / log(end / half)), steps - 1), 1)


def _scaled_down(
    model: Model, u_bar: Array, control: Array, first: int, tolerance: float, may_fail: bool
) -> Run | None:
    for scale in SCALES:
        u = control if scale == 1 else u_bar + scale * (control - u_bar)
        try:
            return Run(_solve(model, u, first, tolerance), u, first, {})
        except ConvergenceError:
            if scale == SCALES[-1] and not may_fail:
                raise
    return None


def _at(model: Model, parameters: Mapping[str, float]) -> Model:
    """`model.at` without its warning, as the values are the basis's own."""
    return Model.at(model, **parameters) if parameters else model


def _amplifies(model: Model, run: Run) -> bool:
    """Whether a change of the states grows. A late control and round-off only look like that."""
    horizon = Horizon(model.initial, model.source(run.first, len(run.control)), run.first)
    loads = np.zeros(run.states.shape)
    loads[-1] = model.mass @ (run.states[-1] - run.states[0])
    _, adjoint = model.advance(run.control, horizon, run.states).adjoint(loads)
    sizes = np.abs(adjoint).reshape(len(adjoint), model.blocks, -1).max(axis=2)
    return bool((sizes[0] > RUNAWAY**0.5 * sizes[len(sizes) // 2 :].max(axis=0)).any())


def _solve(model: Model, control: Array, first: int, tolerance: float) -> Array:
    horizon = Horizon(model.initial, model.source(first, len(control)), first)
    return model.advance(control, horizon, None, tolerance).states


def _distances(model: Model, run: Run) -> Array:
    """(steps + 1,) from the start, each field against its own change in the first quarter."""
    changes = np.abs(run.states - run.states[0]).reshape(len(run.states), model.blocks, -1).max(2)
    early = changes[: len(changes) // 4 + 1].max(axis=0)
    # The slowest field counts: one that others feed may rise as a high power of t.
    moving = early > 1e-9 * np.abs(run.states[0]).reshape(model.blocks, -1).max(axis=1)
    return (changes[:, moving] / early[moving]).min(axis=1) if moving.any() else changes[:, 0] * 0
