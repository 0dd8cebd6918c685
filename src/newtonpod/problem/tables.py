"""Tables of a property or of a load, which expressions call like functions."""

from typing import Any

import numpy as np

from newtonpod.arrays import Array
from newtonpod.errors import InputError
from newtonpod.problem.piecewise import Piecewise


class Table(Piecewise):
    """Linear between its rows and constant past the ends. A repeated argument is a jump.

    Attributes:
        rows: (n, 2) arguments and values.
        label: the key under which messages name it.
    """

    def __init__(self, rows: Any, label: str) -> None:
        self.label = label
        self.rows = _checked(rows, label)
        arguments, values = self.rows.T
        widths = np.diff(arguments)
        wide = widths > 0
        slopes = np.concatenate([[0.0], np.diff(values)[wide] / widths[wide], [0.0]])
        starts = np.concatenate([values[:1], values[:-1][wide], values[-1:]])
        margin = max(np.abs(arguments).max(), widths.sum())
        ends = [arguments[0] - margin], np.unique(arguments), [arguments[-1] + margin]
        super().__init__(np.array([slopes, starts]), np.concatenate(ends))

    @property
    def range(self) -> tuple[float, float]:
        """The first and the last argument."""
        return float(self.rows[0, 0]), float(self.rows[-1, 0])


def _checked(given: Any, label: str) -> Array:
    try:
        rows = np.array(given, dtype=float)
    except (TypeError, ValueError, OverflowError):
        rows = np.zeros(0)
    if rows.shape[1:] != (2,) or not np.isfinite(rows).all():
        raise InputError(
            f"{label} must be rows [[argument, value], …] of finite numbers, or "
            f"{{file: PATH, columns: [ARGUMENT, VALUE]}}, not {given!r:.60}"
        )
    arguments = rows[:, 0]
    for row in np.flatnonzero(np.diff(arguments) < 0):
        raise InputError(
            f"{label} is not sorted: row {row + 2} has {arguments[row + 1]:g} after "
            f"{arguments[row]:g}; put the arguments first, and in rising order"
        )
    for row in np.flatnonzero(arguments[2:] == arguments[:-2]):
        raise InputError(
            f"{label} has the argument {arguments[row]:g} three times; a jump takes two rows"
        )
    if len(np.unique(arguments)) < 2:
        raise InputError(f"{label} needs two different arguments; for one value, give a constant")
    return rows
