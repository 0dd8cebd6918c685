"""The paper's Table 1 on one mesh."""

import pandas as pd

from newtonpod.bases.basis import Basis
from newtonpod.model.interface import Trajectory
from newtonpod.model.simplified_newton import simplified_newton
from newtonpod.reduction.sizing import reduce


def approximation_table(y: Trajectory, b12: Basis) -> pd.DataFrame:
    """Relative errors of two Newton iterates and of the one-step and two-step Galerkin models."""
    fom = y.model.fom
    others = dict(zip(("newton1", "newton2"), simplified_newton(fom, y.control, 2), strict=True))
    for model, size in (("b1", max(b12.one_step, 1)), ("b12", len(b12))):
        others[model] = reduce(fom, b12, size, hyper_reduction="none").solve(y.control)
    norm = fom.norm(y) or 1.0  # a trajectory that is zero has absolute errors
    rows = [(model, z.model.size, fom.distance(y, z) / norm) for model, z in others.items()]
    return pd.DataFrame(rows, columns=["model", "size", "error"])
