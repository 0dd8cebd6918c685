"""A target and the terminal terms of the field, in a model's unknowns and for any window."""

from typing import Any

import numpy as np

from newtonpod.arrays import Array
from newtonpod.control.objectives.quadratic import Quadratic, Weights
from newtonpod.control.objectives.targets import Misfit, by_field, targets_of
from newtonpod.model.interface import Model
from newtonpod.problem.expressions import SPACE, SPACE_TIME
from newtonpod.problem.parts import Placed

BLOCK = 1_000_000  # nodal values of a target that are set up at once


class Windows:
    """From those arguments of `Tracking`. Each time level is set up on the mesh once."""

    def __init__(
        self,
        model: Model,
        target: Any,
        region: Any = None,
        terminal_linear: Any = None,
        terminal_weight: float = 0.0,
        terminal_target: Any = None,
    ) -> None:
        self._problem, self._size, self._terminal_weight = (
            model.problem,
            model.size,
            terminal_weight,
        )
        self._block = max(BLOCK // model.fom.size, 1)
        names = model.problem.expression
        place = None if region is None else Placed.parse(region, SPACE, "region", names)
        self._misfit, self._final, self._linear = None, None, None
        if target is not None:
            self._misfit = Misfit(model, targets_of(model, target, SPACE_TIME, "target"), place)
        if terminal_target is not None:
            ends = targets_of(model, terminal_target, SPACE, "terminal_target")
            final = Misfit(model, ends, place)
            self._final = final.matrix, *final.expanded(np.array([self._problem.steps]))
        if terminal_linear is not None:
            fom = model.fom
            load = np.zeros(model.fom.size)
            weights = by_field(self._problem, terminal_linear, "terminal_linear")
            for name, (g, label) in weights.items():
                cells = fom.space.cells
                load[fom.part(name)] = cells.integrate(cells.sample(names(g, SPACE, label)))
            self._linear = model.restrict(load), load @ model.lift(np.zeros(model.size))
        self._levels: list[tuple[Array, Array, float]] = []
        self._weights: dict[int, Weights] = {}
        self._last: tuple[tuple[float, int], Quadratic] | None = None

    def window(self, first: int, steps: int) -> Quadratic:
        """Over `steps` steps from step `first` on. A target trajectory is held after its end."""
        key = 0 if self._misfit is None else min(first, self._misfit.last), steps
        if self._last is None or self._last[0] != key:
            self._last = key, self._quadratic(first, steps)
        return self._last[1]

    def _quadratic(self, first: int, steps: int) -> Quadratic:
        centre, slope, rest = self._expanded(first, steps)
        matrix = None if self._misfit is None else self._misfit.matrix
        final, end, end_slope, end_value = self._final or (
            matrix,
            centre[-1:],
            slope[-1:],
            rest[-1:],
        )
        levels = self._problem.time_weights(steps)
        alpha = self._terminal_weight
        levels = levels * (self._misfit is not None)
        weights = self._weights.setdefault(steps, Weights(self._size, levels, matrix, alpha, final))
        load = alpha * end_slope[0]
        constant = float(levels @ rest + alpha * end_value[0] - load @ end[0])
        if self._linear is not None:
            load = load + self._linear[0]
            constant += float(self._linear[1])
        # At full order each array is as large as a trajectory, so zeros are not kept.
        if load.any() or slope.any():
            slope = levels[:, None] * slope
            slope[-1] += load
        return Quadratic(weights, centre, slope, constant + float(load @ centre[-1]), end[0])

    def _expanded(self, first: int, steps: int) -> tuple[Array, Array, Array]:
        """As `Misfit.expanded`, for the window's time levels."""
        if self._misfit is None:
            zeros = _zeros(steps + 1, self._size)
            return zeros, zeros, zeros[:, 0]
        levels = np.minimum(np.arange(first, first + steps + 1), self._misfit.last).astype(int)
        for start in range(len(self._levels), levels[-1] + 1, self._block):
            more = np.arange(start, min(start + self._block, levels[-1] + 1))
            centre, slope, rest = self._misfit.expanded(more)
            slope = slope if slope.any() else _zeros(*slope.shape)
            self._levels += zip(centre, slope, rest, strict=True)
        centres, slopes, rests = zip(*(self._levels[k] for k in levels), strict=True)
        centre, rest = np.array(centres), np.array(rests)
        if len(self._levels) == steps + 1 and not first:  # or the centres would be kept twice
            self._levels = list(zip(centre, slopes, rest, strict=True))
        sloped = any(row.any() for row in slopes)
        return centre, np.array(slopes) if sloped else _zeros(*centre.shape), rest


def _zeros(rows: int, columns: int) -> Array:
    return np.broadcast_to(np.zeros(columns), (rows, columns))
