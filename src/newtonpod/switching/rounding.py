"""Round relaxed mode activations to one active mode per interval.

The *deviation* of a mode at time t is the integral up to t of its relaxed less its binary
activation, and η is the largest deviation in magnitude.
"""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from newtonpod.arrays import Array, Indices
from newtonpod.errors import InputError
from newtonpod.switching.admissible import SwitchingLimits, checked_numbers, checked_times
from newtonpod.switching.rounding_bracket import Bracket
from newtonpod.switching.rounding_search import optimal_rounding

METHODS = ("sum_up", "optimal")
SIMPLEX_TOLERANCE = 1e-5  # admits an optimiser's output, and tables printed to six digits
THRESHOLDS = 48  # greedy roundings that `complete_modes` runs side by side


class _Pair(NamedTuple):
    binary: Array
    eta: float


class Rounding(_Pair):
    """Binary activations and their distance from the relaxed ones. It unpacks as `binary, eta`.

    Attributes:
        binary: (K, modes) zeros and ones, with exactly one 1 in each row.
        eta: the largest |∫₀ᵗ (relaxed − binary)| over all modes and times.
        gap: no admissible rounding has an η below (1 − gap) × eta. It is 0 for a proven
            optimum, and 1 where nothing is proven, as by sum-up rounding.
    """

    gap: float = 1.0


def round_modes(
    times: ArrayLike,
    relaxed: ArrayLike,
    method: str = "sum_up",
    max_switches: ArrayLike | None = None,
    min_dwell: ArrayLike | None = None,
) -> Rounding:
    """Choose one mode per interval so that its integrals follow those of `relaxed`.

    Args:
        times: (K + 1,) increasing times, evenly spaced or not.
        relaxed: (K, modes) activations in [0, 1] whose rows sum to one.
        method: "sum_up" is sum-up rounding, with η ≤ (1/2 + … + 1/modes) × the longest step.
            "optimal" finds the least η under the limits. If its work runs out first, it warns,
            and returns the best rounding found with its proven gap.
        max_switches: most changes of a mode's activation; a number, or one per mode.
        min_dwell: least time for which a mode stays on; a number, or one per mode.

    Raises:
        InputError: for unusable input, or if sum-up rounding breaks the limits.
    """
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f'method must be "sum_up" or "optimal", not {method!r}.')
    grid = checked_times(times)
    activations = _checked_activations(grid, relaxed)
    limits = SwitchingLimits.checked(grid, activations.shape[1], max_switches, min_dwell)
    if method == "optimal":
        bracket = optimal_rounding(limits, activations, complete_modes(limits, activations))
        if not bracket.closed:
            warnings.warn(
                f"Optimal rounding reached its limit on work. Its result keeps the limits and has "
                f"eta = {bracket.upper:.7g}; none is below {bracket.lower:.7g}, a gap of "
                f"{100 * bracket.gap:.3g}%. A proof takes less work with fewer modes or switches, "
                "or with steps that are small multiples of one length.",
                stacklevel=2,
            )
    else:
        bracket = Bracket(grid, activations, _sum_up(grid, activations))
        if not limits.admits(bracket.best):
            raise InputError(
                "Sum-up rounding takes no account of max_switches and min_dwell, and its result "
                'breaks them. Use method="optimal".'
            )
    rounding = Rounding(np.eye(limits.modes, dtype=int)[bracket.best], bracket.upper)
    rounding.gap = bracket.gap
    return rounding


def complete_modes(
    limits: SwitchingLimits, relaxed: Array, prefix: Sequence[int] | Indices = ()
) -> Indices:
    """A good admissible sequence that starts with `prefix`, in one sweep and without a guarantee.

    A mode stays on until a deviation would pass a threshold, and then yields to the mode that
    lags most. Low thresholds use up the switches early and high ones follow loosely, so a range
    of them runs side by side and the best wins.

    Args:
        limits: the grid and the limits.
        relaxed: (K, modes) activations, the rows of the prefix included. They are not checked.
        prefix: mode numbers of the first intervals.

    Returns:
        (K,) mode numbers.
    """
    if not limits.admits(prefix):
        raise InputError("The fixed modes already break max_switches or min_dwell.")
    steps = np.diff(limits.times)
    thresholds = np.append(0, np.geomspace(steps.mean() / 2, steps.sum() / 2, THRESHOLDS - 1))
    wanted = np.cumsum(steps[:, None] * relaxed, axis=0)
    trials = np.arange(THRESHOLDS)
    modes = np.arange(limits.modes)

    sequences = np.empty((limits.intervals, THRESHOLDS), dtype=np.intp)
    spent = np.zeros((THRESHOLDS, limits.modes))
    left = np.tile(limits.max_switches, (THRESHOLDS, 1))
    active, release = np.zeros((2, THRESHOLDS), dtype=np.intp)
    eta = np.zeros(THRESHOLDS)
    for k, step in enumerate(steps):
        if k < len(prefix):
            chosen = np.full(THRESHOLDS, prefix[k], dtype=np.intp)
        else:
            on = active[:, None] == modes
            after = left - ~on if k else left
            # A mode without a switch left stays on to the end, so it must be needed that long.
            surplus = spent + (limits.times[-1] - limits.times[k]) - wanted[-1]
            allowed = (after > 0) | ((after == 0) & (surplus <= thresholds[:, None]))
            lag = wanted[k] - spent
            chosen = np.where(allowed | (on & (k > 0)), lag, -np.inf).argmax(axis=1)
            if k:
                content = np.abs(lag - step * on).max(axis=1) <= thresholds
                stays = content | (k < release) | (left[trials, active] == 0)
                chosen = np.where(stays, active, chosen)
        fresh = (chosen != active) | (k == 0)
        if k:
            left[trials, active] -= fresh
            left[trials, chosen] -= fresh
        release = np.where(fresh, limits.release[k, chosen], release)
        sequences[k] = active = chosen
        spent[trials, active] += step
        if k >= len(prefix):
            eta = np.maximum(eta, np.abs(wanted[k] - spent).max(axis=1))
    return sequences[:, eta.argmin()].copy()


def _sum_up(times: Array, relaxed: Array) -> Indices:
    """(K,) mode numbers: each interval goes to the mode that would otherwise lag most."""
    sequence = np.empty(len(relaxed), dtype=np.intp)
    deviation = np.zeros(relaxed.shape[1])
    for k, step in enumerate(np.diff(times)):
        deviation += step * relaxed[k]
        sequence[k] = deviation.argmax()
        deviation[sequence[k]] -= step
    return sequence


def _checked_activations(times: Array, relaxed: ArrayLike) -> Array:
    values = checked_numbers("relaxed", relaxed)
    if values.ndim != 2 or len(values) != len(times) - 1 or values.shape[1] == 0:
        raise InputError(
            f"relaxed must have the shape ({len(times) - 1}, modes), a row for each interval "
            f"between the {len(times)} times, not {values.shape}."
        )

    def require(good: Array, demand: str) -> None:
        if not good.all():
            k = good.argmin()
            raise InputError(
                f"Activations must {demand}, but in interval {k} (t = {times[k]:g} to "
                f"{times[k + 1]:g}) they are {np.array2string(values[k], separator=', ')}."
            )

    require(np.count_nonzero(~np.isfinite(values), axis=1) == 0, "be finite")
    require(np.abs(values - 0.5).max(axis=1) <= 0.5 + SIMPLEX_TOLERANCE, "lie in [0, 1]")
    require(
        np.abs(values.sum(axis=1) - 1) <= SIMPLEX_TOLERANCE,
        f"sum to one within {SIMPLEX_TOLERANCE:g}",
    )
    # The search relies on deviations being monotone during a run.
    return values.clip(0, 1)
