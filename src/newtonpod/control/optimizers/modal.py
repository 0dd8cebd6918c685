"""The problem linearised at ȳ, where its symmetric part is stable and can be made diagonal."""

from weakref import WeakKeyDictionary

import numpy as np
from scipy.linalg import eigh

from newtonpod.arrays import Array
from newtonpod.control.objectives.objective import Objective
from newtonpod.control.objectives.quadratic import Weights
from newtonpod.control.optimizers.remainder import ReducedRemainder
from newtonpod.control.qp.diagonal import Condensed
from newtonpod.linalg.bidiagonal import Frozen
from newtonpod.model.interface import Model
from newtonpod.stepping.diagonal import DiagonalLinearized

GROWTH = 3.0  # over the horizon; eliminating the states squares it
_KNOWN: WeakKeyDictionary[Weights, "Modal | None"] = WeakKeyDictionary()


class Modal:
    """D y_{k+1} − E y_k = loads_k for a symmetric Jacobian, and all that a target's weights add.

    Args:
        jacobian, rates: (size, size) that matrix, and its eigenvalues against the capacity.
        turn: (size, size) its eigenvectors as rows, or None if it is diagonal as it is.

    Attributes:
        growth: the logarithm of the most that one step amplifies.
        inputs: (controls, size) Δt f_i.
        explicit: (size, size) E.
    """

    def __init__(
        self, model: Model, weights: Weights, jacobian: Array, rates: Array, turn: Array | None
    ) -> None:
        dt, levels = model.problem.dt, weights.levels
        implicit, explicit = model.scheme.sides(1, rates)
        self._turn, self._factors, self._steps = turn, explicit / implicit, len(levels) - 1
        self._inverse = Frozen(implicit, explicit, self._steps)
        self.growth = float(np.log(np.abs(self._factors).max() + 1e-300))
        _, self.explicit = model.scheme.sides(model.capacity, jacobian)
        self.remainder, self.inputs = ReducedRemainder(model, jacobian), dt * model.loads
        running, final = weights.matrices(turn)  # the levels are equal but for the last
        self._curvatures = levels[1] * running, final + (levels[-1] - levels[1]) * running
        self._condensed: tuple[bytes, Condensed] | None = None

    @classmethod
    def of(cls, objective: Objective) -> "Modal | None":
        """It is kept with the target's weights. None if the model does not have this form."""
        weights = objective.quadratic.weights
        if weights not in _KNOWN:
            _KNOWN[weights] = None
            if (parts := _diagonalized(objective.model)) is not None:
                modal = cls(objective.model, weights, *parts)
                if modal.growth * objective.horizon.steps <= np.log(GROWTH):
                    _KNOWN[weights] = modal
        return _KNOWN[weights]

    def solve(self, loads: Array, transposed: bool = False) -> Array:
        """(steps, size) → (steps, size), by the inverse of the linear scheme."""
        if self._turn is None:
            return self._inverse.solve(loads, transposed)
        return self._inverse.solve(loads.dot(self._turn.T), transposed).dot(self._turn)

    def condensed(self, effort: Array) -> Condensed:
        """For J's curvature (controls,) in each step's control. The last one is kept."""
        if self._condensed is None or self._condensed[0] != effort.tobytes():
            inputs = self.inputs if self._turn is None else self.inputs @ self._turn.T
            dynamics = self._factors, inputs * self._inverse.inverses
            built = Condensed(*dynamics, *self._curvatures, effort, self._steps)
            self._condensed = effort.tobytes(), built
        return self._condensed[1]


def _diagonalized(model: Model) -> tuple[Array, Array, Array | None] | None:
    """As `Modal` takes them, for one field whose controls are loads and whose storage is linear."""
    fom = model.fom
    if model is fom or fom.blocks > 1 or len(fom.boundary.moving):
        return None
    if model.acting or model.timed or model.storage.pairs:
        return None
    inputs = model.inputs(model.problem.steady_control)
    jacobian = model.outflow.at(model.y_bar, inputs).matrices()
    if not np.isfinite(jacobian := (jacobian + jacobian.T) / 2).all():
        return None
    diagonal = isinstance(vars(model).get("linearized"), DiagonalLinearized)
    rates, vectors = (jacobian.diagonal(), None) if diagonal else eigh(jacobian, model.capacity)
    implicit, _ = model.scheme.sides(1, rates)
    if not implicit.min() > 0:
        return None
    return (np.diag(rates), rates, None) if vectors is None else (jacobian, rates, vectors.T.copy())
