"""Point sensors: where they are, how noisy, and what they cannot see."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.linalg import schur

from newtonpod.arrays import Array
from newtonpod.errors import InputError
from newtonpod.model.full import FullModel
from newtonpod.problem import checks

FAINT = 0.01  # a mode is unseen if its readings are under this share of its typical value


class Sensors:
    """Readings = probe @ nodal values + noise.

    Args:
        points: as `fom.probe` takes them.
        noise: the standard deviation: one number, one for each sensor, or either by field.

    Attributes:
        fields: (sensors,) the number of the field that each reads.
        noise: (sensors,).
    """

    def __init__(self, fom: FullModel, points: Any, noise: Any) -> None:
        if points is None or noise is None:
            raise InputError("give sensors and their noise together; 0 is for exact readings")
        self.probe = fom.probe(points, "sensors").tocsr()
        if not self.probe.shape[0]:
            raise InputError("sensors is empty; give at least one point, or leave it out")
        self.fields = self.probe.indices[self.probe.indptr[:-1]] // fom.space.size
        if not isinstance(noise, Mapping):
            self.noise = _deviations(noise, len(self), "noise")
            return
        names, self.noise = list(fom.problem.fields), np.zeros(len(self))
        read = {names[number]: self.fields == number for number in self.fields}
        if set(noise) != set(read):
            raise InputError(f"noise must name just the fields with sensors: {', '.join(read)}")
        for name, own in read.items():
            self.noise[own] = _deviations(noise[name], own.sum(), f"noise.{name}")

    def __len__(self) -> int:
        return len(self.fields)

    def checked(self, readings: Any) -> Array:
        """(sensors,) in which NaN or None stands for a reading that is missing."""
        try:
            values = np.array(readings, dtype=float, ndmin=1)
        except (TypeError, ValueError):
            raise InputError(f"the readings must be a list of {len(self)} numbers") from None
        if values.shape != (len(self),):
            raise InputError(
                f"the readings have shape {values.shape}; give one per sensor, {len(self)}"
            )
        return values


def unseen_growth(system: Array, outputs: Array, least: float) -> float:
    """The highest rate above `least` of a mode of ẋ = system x that the outputs miss, or 0.

    The outputs (n, size) are scaled so that a typical reading of a unit vector is 1. This is
    Hautus's test, which also finds the unseen mixture of two modes that grow alike.
    """
    form, vectors, count = schur(system, "complex", sort=lambda rate: rate.real > least)
    growing, seen = form[:count, :count], outputs @ vectors[:, :count]
    for rate in sorted(np.diag(growing), key=lambda rate: -rate.real):
        pencil = np.vstack([(growing - rate * np.eye(count)) / abs(rate), seen])
        if np.linalg.svdvals(pencil)[-1] < FAINT:
            return float(rate.real)
    return 0.0


def _deviations(given: Any, count: int, label: str) -> Array:
    values = given if isinstance(given, list | tuple) or np.ndim(given) else [given] * count
    if len(values) != count:
        raise InputError(f"{label} has {len(values)} values; give one, or one per sensor, {count}")
    return np.array([checks.number(value, label, 0) for value in values])
