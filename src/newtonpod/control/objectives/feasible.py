"""The set of admissible controls."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from newtonpod.arrays import Array, Matrix
from newtonpod.errors import InputError
from newtonpod.problem.checks import control_bounds

SNAP = 1e-12  # a control this near to a bound, relatively, is on it


@dataclass(frozen=True, eq=False)
class Feasible:
    """Controls (intervals, controls) from `low` to `high`, which have that shape.

    Attributes:
        changes: (2, controls) the least and the most u_{k+1} − u_k, or None.
        simplex: whether each interval's controls sum to one.
    """

    low: Array
    high: Array
    changes: Array | None = None
    simplex: bool = False

    @classmethod
    def of(
        cls, bounds: Any, shape: tuple[int, int], rate_bounds: Any = None, dt: float = 1.0
    ) -> "Feasible":
        """From bounds as a user gives them."""
        intervals, controls = shape
        low, high = control_bounds(bounds, controls)
        changes = dt * np.array(control_bounds(rate_bounds, controls, "rate_bounds"))
        forced = (intervals - 1) * np.maximum(changes[0], -changes[1])
        for i in np.flatnonzero(forced > (high - low) * (1 + SNAP) if intervals > 1 else []):
            raise InputError(
                f"rate_bounds and bounds of control {i} cannot both be met: the rates move it by "
                f"at least {forced[i]:g}, and the bounds are {high[i] - low[i]:g} apart"
            )
        low, high = (np.tile(bound, (intervals, 1)) for bound in (low, high))
        return cls(low, high, changes if np.isfinite(changes).any() else None)

    def after(self, applied: Array) -> "Feasible":
        """With the rates kept from an earlier control (controls,), as far as the bounds allow."""
        if self.changes is None:
            return self
        low, high = self.low.copy(), self.high.copy()
        low[0], high[0] = np.clip(applied + self.changes, *(side[0] for side in self._viable))
        return Feasible(low, high, self.changes)

    def nearby(self, control: Array) -> Array:
        """An admissible control near the given one. Bounds that it all but meets hold exactly."""
        if self.bounded:
            slack = SNAP * np.abs(control).max(axis=0)
            control = np.where(control <= self.low + slack, self.low, control)
            control = np.where(control >= self.high - slack, self.high, control)
        if self.simplex:
            open_modes = self.high > 0
            control = np.where(control.sum(axis=1, keepdims=True) > 1e-9, control, open_modes)
            return control / control.sum(axis=1, keepdims=True)
        if self.changes is not None and not self._keeps_rates(control):
            control = control.copy()
            for k in range(len(control)):
                control[k] = self.following(k, control[k - 1], control[k])
        return control

    def following(self, k: int, previous: Array, wanted: Array) -> Array:
        """The admissible control of interval k that is nearest to `wanted`, after `previous`."""
        if k and self.changes is not None:
            wanted = np.clip(wanted, *(previous + self.changes))
        return np.clip(wanted, self._viable[0][k], self._viable[1][k])

    @cached_property
    def bounded(self) -> bool:
        return bool(np.isfinite(self.low).any() or np.isfinite(self.high).any())

    @cached_property
    def kinds(self) -> tuple[bool, bool, bool]:
        """Whether there are rows for bounds, changes and sums. That fixes `matrix`."""
        return self.bounded, self.changes is not None and len(self.low) > 1, self.simplex

    def rows(self, control: Array) -> Array:
        """(rows, ...) the constrained functions of controls (intervals, controls, ...)."""
        bounded, rated, summed = self.kinds
        shape = (-1, *control.shape[2:])
        parts = [control.reshape(shape)[: None if bounded else 0]]
        if rated:
            parts.append((control[1:] - control[:-1]).reshape(shape))
        if summed:
            parts.append(control.sum(axis=1))
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def pull(self, multipliers: Array) -> Array:
        """(intervals, controls) the transpose of `rows`, applied to multipliers (rows,)."""
        (bounded, rated, summed), (intervals, controls) = self.kinds, self.low.shape
        first = self.low.size if bounded else 0
        if not (rated or summed) and bounded:
            return multipliers.reshape(self.low.shape)
        pull = np.zeros(self.low.shape)
        pull.ravel()[:first] = multipliers[:first]
        if rated:
            changes = multipliers[first : first + self.low.size - controls].reshape(-1, controls)
            pull[1:] += changes
            pull[:-1] -= changes
        if summed:
            pull += multipliers[-intervals:, None]
        return pull

    def on_walls(self, control: Array, multipliers: Array) -> Array:
        """The control with those values exactly on their bounds that have a multiplier (rows,)."""
        if not self.bounded:
            return control
        signs = multipliers[: control.size].reshape(control.shape)
        return np.where(signs < 0, self.low, np.where(signs > 0, self.high, control))

    @cached_property
    def limits(self) -> Array:
        """(2, rows) the least and the most that `rows` may be."""
        (bounded, rated, summed), intervals = self.kinds, len(self.low)
        parts = [np.array([self.low, self.high]).reshape(2, -1)[:, : None if bounded else 0]]
        if rated:
            parts.append(np.tile(np.asarray(self.changes), intervals - 1))
        if summed:
            parts.append(np.ones((2, intervals)))
        return np.hstack(parts)

    def matrix(self) -> Matrix:
        """`rows` as a sparse matrix."""
        intervals, controls = self.low.shape
        every = sparse.eye_array(self.low.size, format="csr")
        sums = sparse.kron(sparse.eye_array(intervals), np.ones((1, controls)))
        parts = every, every[controls:] - every[:-controls], sums
        kept = [part for part, there in zip(parts, self.kinds, strict=True) if there]
        return sparse.vstack([every[:0], *kept], format="csr")

    def _keeps_rates(self, control: Array) -> bool:
        assert self.changes is not None
        changes, slack = control[1:] - control[:-1], SNAP * np.abs(control).max(axis=0)
        return bool(
            ((changes >= self.changes[0] - slack) & (changes <= self.changes[1] + slack)).all()
        )

    @cached_property
    def _viable(self) -> tuple[Array, Array]:
        """The bounds, tightened to where rates that exclude zero can still keep the later ones."""
        if self.changes is None:
            return self.low, self.high
        left = np.arange(len(self.low))[::-1, None]
        low = self.low[-1] - left * np.minimum(self.changes[1], 0)
        high = self.high[-1] - left * np.maximum(self.changes[0], 0)
        return np.maximum(self.low, low), np.minimum(self.high, high)
