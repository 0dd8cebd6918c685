"""The problem linearised at ȳ, where that is stable and its eigenvectors make it diagonal."""

from weakref import WeakKeyDictionary

import numpy as np
from scipy.linalg import eigh

from newtonpod.arrays import Array
from newtonpod.control.objectives.objective import Objective
from newtonpod.control.objectives.quadratic import Weights
from newtonpod.control.optimizers.remainder import ReducedRemainder
from newtonpod.control.qp.time_invariant import Condensed
from newtonpod.linalg.bidiagonal import Frozen
from newtonpod.model.interface import Model

GROWTH = 3.0  # over the horizon; eliminating the states squares it
CONDITION = 1e5  # of the eigenvectors; with more, their round-off would show in the test
ROUND_OFF = 1e-10  # of a matrix that was made diagonal
_KNOWN: WeakKeyDictionary[Weights, "Modal | None"] = WeakKeyDictionary()


class Modal:
    """D y_{k+1} − E y_k = loads_k for one Jacobian, and all that a target's weights add.

    Args:
        jacobian, rates: (size, size) that matrix, and its eigenvalues against the capacity.
        vectors: (size, size) its eigenvectors as columns, or None if it is diagonal as it is.

    Attributes:
        growth: the logarithm of the most that one step amplifies.
        inputs: (controls, size) Δt f_i.
        units: (controls,) amounts of them that have like effects.
        explicit: (size, size) E.
    """

    def __init__(
        self, model: Model, weights: Weights, jacobian: Array, rates: Array, vectors: Array | None
    ) -> None:
        levels = weights.levels  # they are equal but for the last
        self._steps = len(levels) - 1
        implicit, explicit = model.scheme.sides(1, rates)
        self._inverse = Frozen(implicit, explicit, self._steps)
        self.growth = float(np.log(np.abs(explicit / implicit).max() + 1e-300))
        self._turns: list[tuple[Array, Array]] = []  # into the eigenvectors, and back
        if vectors is not None:
            duals = np.linalg.inv(model.capacity @ vectors)
            self._turns = [(duals.T.copy(), vectors.T.copy()), (vectors.copy(), duals)]
        self._implicit, self.explicit = model.scheme.sides(model.capacity, jacobian)
        self.remainder = ReducedRemainder(model, jacobian)
        self.inputs = model.problem.dt * model.loads
        self.units = 1 / (np.abs(self.inputs).max(axis=1) + 1e-150)
        running, final = weights.matrices(None)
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
        if not self._turns:
            return self._inverse.solve(loads, transposed)
        into, back = self._turns[transposed]
        return np.ascontiguousarray(self._inverse.solve(loads.dot(into), transposed).dot(back).real)

    def condensed(self, effort: Array) -> Condensed:
        """For J's curvature (controls,) in each step's control. The last one is kept."""
        if self._condensed is None or self._condensed[0] != effort.tobytes():
            inverse = np.linalg.inv(self._implicit).T
            dynamics = self.explicit.T @ inverse, self.inputs @ inverse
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
    if not np.isfinite(jacobian).all():
        return None
    if _is_diagonal(jacobian) and np.allclose(model.capacity, np.eye(model.size), 0, ROUND_OFF):
        rates = jacobian.diagonal()
        vectors = None
        jacobian = np.diag(rates)
    elif model.symmetric:
        rates, vectors = eigh(jacobian, model.capacity)
    else:
        rates, vectors = np.linalg.eig(np.linalg.solve(model.capacity, jacobian))
        if not np.linalg.cond(vectors) <= CONDITION:
            return None
    implicit, _ = model.scheme.sides(1, rates.real)
    return (jacobian, rates, vectors) if implicit.min() > 0 else None


def _is_diagonal(matrix: Array) -> bool:
    diagonal = matrix.diagonal()
    return bool(np.abs(matrix - np.diag(diagonal)).max() <= ROUND_OFF * np.abs(diagonal).max())
