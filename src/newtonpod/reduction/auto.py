"""The default basis: POD of the states under random controls, found as cheaply as they allow."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from newtonpod.arrays import Array
from newtonpod.bases.basis import Basis, liftings
from newtonpod.bases.excitation import Excitation, parameter_values
from newtonpod.bases.low_rank_newton import low_rank_newton
from newtonpod.bases.responses import Diverges
from newtonpod.bases.snapshots import BLOCK, POOR, SMALLEST, Snapshots, pod_basis, unit_free_product
from newtonpod.bases.subspace import Subspace
from newtonpod.bases.training import spread, training_runs
from newtonpod.errors import InputError
from newtonpod.model.full import FullModel
from newtonpod.problem.problem import Problem
from newtonpod.progress import tracked
from newtonpod.reduction.growth.runs import AllowedChange, grown_runs

RESOLUTION = 3e-4  # a round of growth that changes the states by this share of their range is last
MANY_VECTORS = 80  # for each field; from there on rounds are dear
COARSE_RESOLUTION = 2e-3  # which will do then
LEAST_GROWN_RUNS = 28  # the POD of fewer leans on their accidents, and grown ones take no mesh
EMPHASIS = 0.5  # of the runs at the bounds, whose controls are twice as large as the others


class Samples(NamedTuple):
    """Controls (runs, steps, controls), with each run's parameters and its factor in the POD."""

    excitation: Excitation
    controls: Array
    parameters: Sequence[Mapping[str, float]]
    emphases: Array

    @classmethod
    def drawn(cls, problem: Problem, excitation: Excitation, count: int, seed: int) -> "Samples":
        """A third keep to the bounds, if any is near."""
        saturated = excitation.saturated(problem, count // 3, seed)
        smooth = excitation.controls(problem, count - len(saturated), seed)
        controls = np.concatenate([smooth, saturated])
        emphases = np.repeat([1, EMPHASIS], [len(smooth), len(saturated)])
        return cls(excitation, controls, parameter_values(problem, count, seed), emphases)


def default_samples(problem: Problem, method: str) -> int:
    """The number of random controls."""
    count = 8 + 2 * len(problem.controls) if problem.controls else 1
    return count + 4 * len(problem.parameters) * (method == "auto")


def auto_basis(
    fom: FullModel,
    excitation: Excitation,
    count: int | None,
    seed: int,
    allowed: AllowedChange | None = None,
) -> Basis:
    """Modes for y − ȳ whose span depends on no unit and on no offset.

    Args:
        count: how many runs, or None for the default.
        allowed: how well the states must be resolved, after the usual way has fallen short.
    """

    def usual(ranges: Array, size: int) -> Array:
        return (RESOLUTION if size < MANY_VECTORS * fom.blocks else COARSE_RESOLUTION) * ranges

    problem, default = fom.problem, default_samples(fom.problem, "auto")
    samples = Samples.drawn(problem, excitation, count or default, seed)
    if allowed is None and (basis := _by_simplified_newton(fom, samples)) is not None:
        return basis
    least = LEAST_GROWN_RUNS if problem.controls else 0
    more = Samples.drawn(problem, excitation, count or max(default, least), seed)
    if (basis := _by_growth(fom, more, allowed or usual)) is not None:
        return basis
    return _at_full_order(fom, samples)


def _pod(
    fom: FullModel, samples: Samples, lifts: Array, space: Subspace, runs: list[Array]
) -> Basis:
    if not len(space):
        raise InputError("no control moves the state from ȳ; check the controls and initial_state")
    return pod_basis(fom, "auto", lifts, space, runs, samples.excitation, samples.emphases)


def _by_simplified_newton(fom: FullModel, samples: Samples) -> Basis | None:
    """Near ȳ of a semilinear equation, the reduced runs need no nonlinear solve."""
    if fom.problem.why_not_semilinear or fom.parameters:
        return None
    with suppress(Diverges), np.errstate(all="ignore"):
        lifts = liftings(fom)
        space = Subspace(unit_free_product(fom), fom.blocks)
        boundary = _boundary_signals(fom, samples.controls, lifts)
        interior = low_rank_newton(fom, samples.controls.swapaxes(0, 1), space, lifts, boundary)
        runs = np.concatenate([boundary, interior], axis=2).swapaxes(0, 1)
        return _pod(fom, samples, lifts, space, list(runs))
    return None


def _boundary_signals(fom: FullModel, controls: Array, lifts: Array) -> Array:
    """(steps + 1, samples, lifts) the coefficients that the Dirichlet values dictate."""
    moving, dt = fom.boundary.moving, fom.problem.dt
    dual = np.linalg.pinv(lifts[:, moving])
    signals = np.zeros((fom.problem.steps + 1, len(controls), len(lifts)))
    signals[1:] = controls.swapaxes(0, 1) @ (dt * fom.loads[:, moving] @ dual)
    signals[1:] += ((dt * fom.horizon.source[:, moving] - fom.y_bar[moving]) @ dual)[:, None]
    return signals


def _by_growth(fom: FullModel, samples: Samples, allowed: AllowedChange) -> Basis | None:
    found = grown_runs(fom, samples.excitation, samples.controls, samples.parameters, allowed)
    if found is None:
        return None
    space, runs = found
    return _pod(fom, samples, space.lifts, space.interior, [run.states for run in runs])


def _at_full_order(fom: FullModel, samples: Samples) -> Basis:
    taken = Snapshots(fom)
    runs = training_runs(fom, samples.controls, SMALLEST, samples.parameters)
    missed = [
        taken.add(run.states[spread(len(run.states), BLOCK)])
        for run in tracked(runs, "samples", len(samples.controls))
    ]
    if len(missed) > 3 and (typical := np.median(missed[-3:])) > POOR:
        warnings.warn(
            "the basis has not reached its accuracy: each new control takes the state "
            f"{typical:.1%} of its movement out of the span of the others; raise `samples`, or "
            "lower `amplitude`",
            stacklevel=5,
        )
    return _pod(fom, samples, taken.lifts, taken.space, taken.coordinates)
