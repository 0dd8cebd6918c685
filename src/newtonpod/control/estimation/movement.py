"""How far a reduced model's states move: the yardstick that frees the filter from units."""

from dataclasses import dataclass

import numpy as np

from newtonpod.arrays import Array
from newtonpod.bases.training import training_runs
from newtonpod.reduction.reduced import ReducedModel

SAMPLES, SEED = 6, 15_485_863
UNREACHED = 0.01  # the share of the whole that a direction gets which no control reaches


@dataclass(frozen=True, eq=False)
class Movement:
    """The states' distance from y0 under random controls of the size that the basis is for.

    Attributes:
        covariance: (size, size) its second moments.
        fields: (fields,) its root mean square over each field's nodes.
        duration: the time for which the states were followed: t_end, unless they run away.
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
        runs = list(training_runs(rom, rom.basis.excitation.controls(rom.problem, SAMPLES, SEED)))
        moves = np.vstack([run.states for run in runs]) - rom.initial
        covariance = moves.T @ moves / len(moves)
        covariance += UNREACHED**2 * np.trace(covariance) * np.eye(rom.size) / rom.size
        fields = deviations(rom.modes, covariance).reshape(rom.fom.blocks, -1)
        duration = rom.problem.dt * len(runs[-1].control)
        return cls(covariance, np.sqrt(np.mean(fields**2, axis=1)), duration)


def deviations(modes: Array, covariance: Array) -> Array:
    """(unknowns,) the standard deviations of x @ modes, for modes (size, unknowns)."""
    return np.sqrt(np.abs(np.einsum("ij,ij->j", covariance @ modes, modes)))
