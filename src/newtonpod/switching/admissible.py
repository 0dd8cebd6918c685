"""Limits on how often, and how soon, modes may switch."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from newtonpod.arrays import Array, Indices
from newtonpod.errors import InputError

# A run may miss its dwell time by this part of the shortest step, so that 0.1 + 0.2 lasts 0.3.
DWELL_SLACK = 1e-6


@dataclass(frozen=True, eq=False)
class SwitchingLimits:
    """Which sequences of modes are admissible on a grid of K intervals. Build with `checked`.

    Every admissible prefix has an admissible completion: its last mode may stay on.

    Attributes:
        times: (K + 1,) increasing times.
        max_switches: (modes,) most changes of each mode's activation between neighbouring
            intervals, or inf. Going from one mode to another is a switch of both.
        min_dwell: (modes,) least time for which a mode stays active once it is on. It holds
            for the first run too, but the end of the horizon may cut the last run short.
    """

    times: Array
    max_switches: Array
    min_dwell: Array

    @classmethod
    def checked(
        cls,
        times: ArrayLike,
        modes: int,
        max_switches: ArrayLike | None = None,
        min_dwell: ArrayLike | None = None,
    ) -> Self:
        """Check the grid and the limits; each limit is None, a number or one number per mode."""
        grid = checked_times(times)
        if not isinstance(modes, int | np.integer) or modes < 1:
            raise InputError(f"The number of modes must be a whole number from 1, not {modes!r}.")
        switches = _per_mode(
            "max_switches", np.inf if max_switches is None else max_switches, modes
        )
        if np.any(switches != np.floor(switches)):
            raise InputError(f"max_switches must be whole numbers, not {max_switches!r}.")
        dwell = _per_mode("min_dwell", 0 if min_dwell is None else min_dwell, modes)
        horizon = grid[-1] - grid[0]
        if dwell.min() > horizon + DWELL_SLACK * np.diff(grid).min():
            raise InputError(
                f"min_dwell is infeasible: every mode must stay on for at least {dwell.min():g}, "
                f"but the horizon is {horizon:g}. Shorten it; it is a time, not a count of steps."
            )
        return cls(grid, switches, dwell)

    @property
    def intervals(self) -> int:
        return len(self.times) - 1

    @property
    def modes(self) -> int:
        return len(self.max_switches)

    @cached_property
    def release(self) -> Indices:
        """(K, modes): if a mode comes on in interval k, the first in which it may be off, or K."""
        elapsed = self.times - self.times[0]
        served = elapsed[:-1, None] + self.min_dwell - DWELL_SLACK * np.diff(elapsed).min()
        following = np.arange(1, self.intervals + 1)[:, None]
        return np.clip(np.searchsorted(elapsed, served), following, self.intervals)

    def admits(self, sequence: Sequence[int] | Indices) -> bool:
        """Whether mode numbers for all intervals, or only for the first ones, keep the limits."""
        active = self._mode_numbers(sequence)
        if len(active) == 0:
            return True
        starts = np.flatnonzero(np.diff(active, prepend=-1))
        runs = active[starts]
        switches = np.bincount(np.concatenate([runs[:-1], runs[1:]]), minlength=self.modes)
        served = starts[1:] >= self.release[starts[:-1], runs[:-1]]
        return bool(served.all() and np.all(switches <= self.max_switches))

    def next_modes(self, prefix: Sequence[int] | Indices) -> list[int]:
        """The modes that may follow a prefix; none if it is complete or breaks the limits."""
        active = self._mode_numbers(prefix)
        if len(active) == self.intervals:
            return []
        return [mode for mode in range(self.modes) if self.admits(np.append(active, mode))]

    def _mode_numbers(self, sequence: Sequence[int] | Indices) -> Indices:
        active = checked_numbers("A sequence of modes", sequence)
        if active.ndim != 1 or len(active) > self.intervals:
            raise InputError(
                f"A sequence of modes has one number for each of at most {self.intervals} "
                f"intervals, not the shape {active.shape}."
            )
        if not np.all((active >= 0) & (active < self.modes) & (active == np.floor(active))):
            raise InputError(f"Modes are numbered with whole numbers from 0 to {self.modes - 1}.")
        return active.astype(np.intp)


def checked_numbers(name: str, values: ArrayLike) -> Array:
    """A copy of `values` as floats. Text and complex numbers are refused, not converted."""
    try:
        return np.asarray(values).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold only real numbers, in a regular array.") from None


def checked_times(times: ArrayLike) -> Array:
    """(K + 1,) finite, strictly increasing times."""
    grid = checked_numbers("times", times)
    if grid.ndim != 1 or len(grid) < 2:
        raise InputError(f"times must list at least two times, but has the shape {grid.shape}.")
    if not np.isfinite(grid).all():
        raise InputError(f"times must be finite, but entry {np.isfinite(grid).argmin()} is not.")
    if np.any(np.diff(grid) <= 0):
        k = np.argmax(np.diff(grid) <= 0)
        raise InputError(
            f"times must increase, but interval {k} runs from {grid[k]:g} to {grid[k + 1]:g}."
        )
    return grid


def _per_mode(name: str, limit: ArrayLike, modes: int) -> Array:
    values = checked_numbers(name, limit)
    if values.shape not in ((), (modes,)):
        raise InputError(
            f"{name} must be one number, or one for each of the {modes} modes, "
            f"but has the shape {values.shape}."
        )
    if not np.all(values >= 0):
        raise InputError(f"{name} must be zero or more, not {limit!r}.")
    return np.full(modes, values)
