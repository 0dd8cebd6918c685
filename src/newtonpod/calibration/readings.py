"""Measured values of some outputs at any times, as one vector."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from newtonpod.arrays import Array, Indices
from newtonpod.errors import InputError
from newtonpod.model.interface import Model
from newtonpod.problem import checks


class Readings:
    """Those that are not missing, output after output, and each output's in the order of time.

    Attributes:
        names: of the outputs that were read.
        times, values: (readings,).
        owners: (readings,) each one's place in `names`.
    """

    def __init__(self, model: Model, times: Any, readings: Any) -> None:
        problem = model.problem
        if not hasattr(readings, "keys") or not len(readings.keys()):
            raise InputError("readings must be a mapping {OUTPUT: values} for problem.outputs")
        self.names = list(readings.keys())
        places = np.array([model.outputs.number(name, "readings") for name in self.names])
        given = _numbers(times, "times")
        order = np.argsort(given, kind="stable")
        table = np.array([_column(readings[name], name, len(given))[order] for name in self.names])
        self.owners, rows = np.nonzero(~np.isnan(table))
        self.times, self.values = given[order][rows], table[self.owners, rows]
        slack = 1e-9 * problem.t_end
        if not (inside := (self.times >= -slack) & (self.times <= problem.t_end + slack)).all():
            raise InputError(
                f"a reading at t = {self.times[~inside][0]:g} lies outside the problem's time from "
                f"0 to {problem.t_end:g}; leave it out, or change problem.t_end"
            )
        position = self.times / problem.dt
        self._steps = position.astype(int).clip(0, problem.steps - 1)
        self._shares = position - self._steps
        self._places = places[self.owners]

    def __len__(self) -> int:
        return len(self.values)

    def __iter__(self) -> Iterator[tuple[str, Indices]]:
        """Each output's name, and the places of its readings."""
        return ((name, np.flatnonzero(self.owners == i)) for i, name in enumerate(self.names))

    def of(self, outputs: Array) -> Array:
        """(steps + 1, outputs, ...) → (readings, ...), linear in time between the steps."""
        before, after = (outputs[self._steps + k, self._places] for k in (0, 1))
        return before + ((after - before).T * self._shares).T

    def noise(self, given: Any) -> Array:
        """(outputs read,) from one standard deviation for all, or from one by each name."""
        if not isinstance(given, Mapping):
            return np.full(len(self.names), checks.positive(given, "noise"))
        if set(given) != set(self.names):
            raise InputError(f"noise must name just the outputs read: {', '.join(self.names)}")
        return np.array([checks.positive(given[name], f"noise.{name}") for name in self.names])


def _numbers(given: Any, label: str) -> Array:
    try:
        if np.asarray(given).dtype.kind in "mMc":
            raise TypeError
        values: Array = np.ma.filled(np.ma.array(given, dtype=float), np.nan)
    except (TypeError, ValueError):
        raise InputError(f"{label} must be a list of plain numbers") from None
    if values.ndim != 1:
        raise InputError(f"{label} must be a list of numbers, but has the shape {values.shape}")
    return values


def _column(given: Any, name: str, count: int) -> Array:
    label = f"readings[{name!r}]"
    values = _numbers(given, label)
    if len(values) != count:
        raise InputError(
            f"{label} has {len(values)} values for {count} times; write NaN for a missing one"
        )
    if np.isinf(values).any():
        raise InputError(f"{label} has an infinite value; write NaN for a missing one")
    if np.isnan(values).all():
        raise InputError(f"{label} has no value; leave that output out")
    return values
