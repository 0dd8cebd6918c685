"""The Hessian of a step's quadratic program, which is made strictly convex."""

from dataclasses import dataclass, replace

import numpy as np

from newtonpod.arrays import Array
from newtonpod.control.optimizers.priced_rows import PricedRows
from newtonpod.control.qp.condensing import Dynamics
from newtonpod.control.qp.riccati import convexified

FLOOR = 1e-12  # the least curvature, so that a linear cost has a step: of 1 / FLOOR units


@dataclass(frozen=True)
class Scaling:
    """How far the unknowns of a block may well vary, and about how much J does with them.

    Attributes:
        scale: (width,).
        metric: (width, width) in which the block's controls have the length 1 at that scale.
        linear, energy: J's variation to first order, and in all.
    """

    scale: Array
    metric: Array
    linear: float
    energy: float

    @classmethod
    def of(
        cls, dynamics: Dynamics, scale: Array, hessian: Array, gradient: Array, kinks: float
    ) -> "Scaling":
        """For a program's Hessian and gradient, and what `sparsity` adds to J in a step."""
        linear = float((np.abs(gradient) @ scale).mean()) + dynamics.length * kinks
        weights = 1 / scale[dynamics.start :] ** 2
        metric = np.diag(np.append(np.zeros(dynamics.start), weights / len(weights)))
        return cls(scale, metric, linear, linear + _variation(hessian, scale) or 1.0)


@dataclass(frozen=True)
class ConvexHessian:
    """(H + δ × Gauss–Newton's) / (1 + δ) + σ × the squares of the active rows' normals.

    Attributes:
        blocks: (count, width, width).
    """

    blocks: Array
    scaling: Scaling
    delta: float = 0.0
    sigma: float = 0.0

    @classmethod
    def floored(cls, blocks: Array, scaling: Scaling) -> "ConvexHessian":
        """For a Hessian that is known to be convex."""
        least = FLOOR * (scaling.linear + FLOOR * scaling.energy)
        return cls(blocks + least * scaling.metric, scaling)

    def mended(
        self, dynamics: Dynamics, gauss_newton: Array, rows: PricedRows | None, held: Array
    ) -> "ConvexHessian":
        """For one that is not, with Gauss–Newton's blocks and the rows that are `held`."""
        scaling = self.scaling
        active = None
        if rows is not None and held.any():
            weights = scaling.energy / dynamics.length * held / rows.rows.units**2
            active = rows.rows.curvature(weights)
        # Where Gauss–Newton has no curvature, a step goes about one unit.
        share = scaling.linear / (scaling.linear + _variation(gauss_newton, scaling.scale) or 1.0)
        least = max(share * scaling.linear, FLOOR**2 * scaling.energy)
        convex = gauss_newton + least * scaling.metric
        blocks, delta, sigma = convexified(self.blocks, dynamics.links, convex, active)
        return replace(self, blocks=blocks, delta=delta, sigma=sigma)


def _variation(blocks: Array, scale: Array) -> float:
    return float((np.abs(blocks) @ scale @ scale).mean())
