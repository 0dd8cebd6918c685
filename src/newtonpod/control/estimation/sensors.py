"""Sensors: where they are, how noisy, and what they cannot see."""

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
        points: points or the names of outputs, as `fom.probe` takes them.
        noise: the standard deviation: one number, one for each sensor, either by field, or one
            by each output's name.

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
        elif noise.keys() & fom.problem.outputs.keys():
            self.noise = _by_name(noise, [points] if isinstance(points, str) else list(points))
        else:
            self.noise = _by_field(noise, np.array(list(fom.problem.fields))[self.fields])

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
    growing = form[:count, :count]
    seen = outputs @ vectors[:, :count]
    for rate in sorted(np.diag(growing), key=lambda rate: -rate.real):
        pencil = np.vstack([(growing - rate * np.eye(count)) / abs(rate), seen])
        if np.linalg.svdvals(pencil)[-1] < FAINT:
            return float(rate.real)
    return 0.0


def _by_name(noise: Mapping[str, Any], sensors: list[Any]) -> Array:
    if not all(isinstance(name, str) for name in sensors) or set(noise) != set(sensors):
        raise InputError(
            "noise goes by the names of outputs, so it must name just the sensors, and all of "
            "them must be outputs; or give a list with one value per sensor"
        )
    return np.array([checks.number(noise[name], f"noise.{name}", 0) for name in sensors])


def _by_field(noise: Mapping[str, Any], fields: Array) -> Array:
    """For the name (sensors,) of the field that each sensor reads."""
    read = list(dict.fromkeys(fields.tolist()))
    if set(noise) != set(read):
        raise InputError(f"noise must name just the fields with sensors: {', '.join(read)}")
    deviations = np.zeros(len(fields))
    for name in read:
        own = fields == name
        deviations[own] = _deviations(noise[name], own.sum(), f"noise.{name}")
    return deviations


def _deviations(given: Any, count: int, label: str) -> Array:
    values = given if isinstance(given, list | tuple) or np.ndim(given) else [given] * count
    if len(values) != count:
        raise InputError(f"{label} has {len(values)} values; give one, or one per sensor, {count}")
    return np.array([checks.number(value, label, 0) for value in values])
