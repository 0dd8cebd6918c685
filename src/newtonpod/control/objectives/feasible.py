"""The set of admissible controls."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from newtonpod.arrays import Array
from newtonpod.control.objectives.constraints import ControlRows
from newtonpod.errors import InputError
from newtonpod.problem.checks import control_bounds

SNAP = 1e-12  # a control this near to a bound, relatively, is on it


@dataclass(frozen=True, eq=False)
class Feasible:
    """Controls (intervals, controls) from `low` to `high`, which have that shape.

    Attributes:
        changes: (2, controls) the least and the most u_{k+1} − u_k, or None.
        simplex: whether each interval's controls sum to one.
        hold: the time steps of an interval.
    """

    low: Array
    high: Array
    changes: Array | None = None
    simplex: bool = False
    hold: int = 1

    @classmethod
    def of(
        cls, bounds: Any, shape: tuple[int, int], rate_bounds: Any = None, dt: float = 1.0
    ) -> "Feasible":
        """From bounds as a user gives them."""
        intervals, controls = shape
        low, high = control_bounds(bounds, controls)
        changes = dt * np.array(control_bounds(rate_bounds, controls, "rate_bounds"))
        forced = (intervals - 1) * np.maximum(np.maximum(changes[0], -changes[1]), 0)
        for i in np.flatnonzero(forced / (1 + SNAP) + low > high):
            raise InputError(
                f"rate_bounds and bounds of control {i} cannot both be met: the rates move it by "
                f"at least {forced[i]:g}, and the bounds are {high[i] - low[i]:g} apart"
            )
        low, high = (np.tile(bound, (intervals, 1)) for bound in (low, high))
        return cls(low, high, changes if np.isfinite(changes).any() else None)

    def after(self, previous: Array) -> "Feasible":
        """With the rates kept from an earlier control (controls,), as far as the bounds allow."""
        if self.changes is None:
            return self
        low, high = self.low.copy(), self.high.copy()
        low[0], high[0] = np.clip(previous + self.changes, *(side[0] for side in self._viable))
        return replace(self, low=low, high=high)

    def check_after(self, previous: Array) -> None:
        """Refuses an earlier control (controls,) from which the rates cannot be kept."""
        if self.changes is None:
            return
        least, most = previous + self.changes
        low, high = (side[0] for side in self._viable)
        for i in np.flatnonzero(np.maximum(least - high, low - most) > SNAP * np.abs(previous)):
            raise InputError(
                f"rate_bounds and bounds of control {i} cannot both be met after previous_control "
                f"= {previous[i]:g}: its first value must lie in [{least[i]:g}, {most[i]:g}] and "
                f"in [{low[i]:g}, {high[i]:g}]"
            )

    def nearby(self, control: Array) -> Array:
        """An admissible control near the given one, both (steps, controls).

        Bounds that it all but meets hold exactly.
        """
        control = control[:: self.hold]
        slack = SNAP * np.abs(control).max(axis=0)
        if self.changes is not None and not self._keeps_rates(control, slack):
            control = np.clip(self._slowed(np.clip(control, *self._viable), slack), *self._viable)
        if self.bounded:
            control = np.where(control <= self.low + slack, self.low, control)
            control = np.where(control >= self.high - slack, self.high, control)
        if self.simplex:
            open_modes = self.high > 0
            control = np.where(control.sum(axis=1, keepdims=True) > 1e-9, control, open_modes)
            control = control / control.sum(axis=1, keepdims=True)
        return self.per_step(control)

    def free(self, control: Array) -> Array:
        """(intervals, controls) which values of the control are at no bound and no rate bound."""
        free = (self.low < control) & (control < self.high)
        if self.changes is not None:
            changes = np.diff(control, axis=0)
            slack = 1e-6 * np.ptp(control, axis=0)
            slow = (self.changes[0] + slack < changes) & (changes < self.changes[1] - slack)
            free[1:] &= slow
            free[:-1] &= slow
        return free

    def following(self, k: int, previous: Array, wanted: Array) -> Array:
        """The admissible control of interval k that is nearest to `wanted`, after `previous`."""
        if self.changes is None:
            return np.clip(wanted, self.low[k], self.high[k])
        if k:
            wanted = np.clip(wanted, *(previous + self.changes))
        return np.clip(wanted, self._viable[0][k], self._viable[1][k])

    def per_step(self, values: Array) -> Array:
        """(intervals, controls) → (steps, controls)."""
        return values if self.hold == 1 else np.repeat(values, self.hold, axis=0)

    @cached_property
    def bounded(self) -> bool:
        return bool(np.isfinite(self.low).any() or np.isfinite(self.high).any())

    @cached_property
    def constraints(self) -> tuple[ControlRows, ...]:
        """Those of the bounds, the rates and the sums that there are."""
        intervals, controls = self.low.shape
        both = np.vstack([np.eye(controls), -np.eye(controls)])
        found = []

        def rows(matrix: Array, limits: Array, equal: Array, changes: bool = False) -> ControlRows:
            at_starts = np.full((intervals * self.hold, len(matrix)), np.inf)
            at_starts[:: self.hold] = limits
            return ControlRows(matrix, at_starts, self.per_step(equal), changes)

        def between(low: Array, high: Array, changes: bool) -> ControlRows:
            fixed = low == high
            limits = np.hstack([high, np.where(fixed, np.inf, -low)])
            return rows(both, limits, np.hstack([fixed, fixed]), changes)

        if self.bounded or self.changes is not None:
            found.append(between(self.low, self.high, False))
        if self.changes is not None:
            least, most = np.repeat(self.changes[:, None], intervals, axis=1)
            least[0], most[0] = -np.inf, np.inf
            found.append(between(least, most, True))
        if self.simplex:
            ones = np.ones((intervals, 1))
            found.append(rows(np.ones((1, controls)), ones, ones > 0))
        return tuple(found)

    def _keeps_rates(self, control: Array, slack: Array) -> bool:
        """And the bounds, all up to the slack (controls,)."""
        assert self.changes is not None
        changes = control[1:] - control[:-1]
        excess = np.maximum(changes - self.changes[1], self.changes[0] - changes)
        beyond = np.maximum(control - self.high, self.low - control)
        return bool((excess <= slack).all() and (beyond <= slack).all())

    def _slowed(self, control: Array, slack: Array) -> Array:
        """Held back wherever it would change too fast."""
        assert self.changes is not None
        least, most = self.changes
        span = np.ptp(control, axis=0)
        # Rates beyond its span do not bind, and would only bring round-off.
        least, most = np.clip(-span, least, most), np.clip(span, least, most)
        counts = np.arange(len(control))[:, None]
        for rate, sign in ((most, 1), (least, -1)):
            lead = sign * (control - counts * rate)
            excess = lead - np.minimum.accumulate(lead)
            control = control - sign * np.where(excess > slack, excess, 0)
        return control

    @cached_property
    def _viable(self) -> tuple[Array, Array]:
        """The bounds, tightened to what the rates reach from the first and keep up to the last."""
        assert self.changes is not None
        least, most = self.changes
        done = np.arange(len(self.low))[:, None]
        low = np.maximum(self.low, self.low[-1] - done[::-1] * np.minimum(most, 0))
        high = np.minimum(self.high, self.high[-1] - done[::-1] * np.maximum(least, 0))
        with np.errstate(over="ignore"):
            low[1:] = np.maximum(low[1:], low[0] + done[1:] * least)
            high[1:] = np.minimum(high[1:], high[0] + done[1:] * most)
        return low, high
