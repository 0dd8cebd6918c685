"""How far a reduced model's states move: the yardstick that frees the filter from units."""

from dataclasses import dataclass

import numpy as np

from newtonpod.arrays import Array
from newtonpod.errors import ConvergenceError
from newtonpod.model.equation import Horizon
from newtonpod.reduction.reduced import ReducedModel
from newtonpod.reduction.state_space import system_matrix

SAMPLES, SEED = 6, 15_485_863
MOST_GROWTH = 2.0  # an unstable state is followed until it has grown by e to this power
UNREACHED = 0.01  # the share of the whole that a direction gets which no control reaches


@dataclass(frozen=True, eq=False)
class Movement:
    """The states' distance from y0 under random controls of the size that the basis is for.

    Attributes:
        covariance: (size, size) its second moments.
        fields: (fields,) its root mean square over each field's nodes.
        duration: the time for which the states were followed.
    """

    covariance: Array
    fields: Array
    duration: float

    @property
    def unit(self) -> float:
        """Its root mean square in the model's own unknowns."""
        return float(np.sqrt(np.trace(self.covariance)))

    @classmethod
    def of(cls, rom: ReducedModel) -> "Movement":
        problem = rom.problem
        growth = max(
            np.linalg.eigvals(system_matrix(rom, rom.projection, x)).real.max()
            for x in (rom.initial, rom.y_bar)
        )
        steps = problem.steps
        if growth * problem.t_end > MOST_GROWTH:
            steps = max(int(MOST_GROWTH / (growth * problem.dt)), 1)
        controls = rom.basis.excitation.controls(problem, SAMPLES, SEED)
        moves = np.vstack([_states(rom, u[:steps]) for u in controls]) - rom.initial
        covariance = moves.T @ moves / len(moves)
        covariance += UNREACHED**2 * np.trace(covariance) * np.eye(rom.size) / rom.size
        fields = deviations(rom.modes, covariance).reshape(rom.fom.blocks, -1)
        return cls(covariance, np.sqrt(np.mean(fields**2, axis=1)), steps * problem.dt)


def deviations(modes: Array, covariance: Array) -> Array:
    """(unknowns,) the standard deviations of x @ modes, for modes (size, unknowns)."""
    return np.sqrt(np.abs(np.einsum("ij,ij->j", covariance @ modes, modes)))


def _states(rom: ReducedModel, control: Array) -> Array:
    """(n, size) the states under a control, or under its first part if they blow up."""
    while True:
        try:
            return rom.advance(control, Horizon(rom.initial, rom.source(0, len(control)))).states
        except ConvergenceError:
            if len(control) == 1:
                raise
            control = control[: len(control) // 3 + 1 if len(control) > 2 else 1]
