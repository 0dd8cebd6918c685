"""From a basis to a reduced model of a given size or accuracy."""

import numpy as np

from newtonpod.bases.basis import Basis, weighted
from newtonpod.errors import ConvergenceError, InputError
from newtonpod.model.full import FullModel
from newtonpod.model.interface import Trajectory
from newtonpod.problem import checks
from newtonpod.progress import showing, tracked
from newtonpod.reduction.hyper_reduction import KINDS
from newtonpod.reduction.reduced import ReducedModel

VALIDATION_SEED = 7_919
VALIDATION_CONTROLS = 4


def reduce(
    fom: FullModel,
    basis: Basis,
    size: int | None = None,
    *,
    tolerance: float | None = None,
    hyper_reduction: str = "auto",
    progress: bool = False,
) -> ReducedModel:
    """The Galerkin model on the leading vectors of a basis; by default on all.

    Args:
        size: how many vectors, or all if the basis has fewer.
        tolerance: in place of `size`, the relative error in L²(0,T;H¹) that the model must meet
            under four seeded random controls of the basis's amplitude.
        hyper_reduction: "tensor" (exact), "quadrature" (empirical), "none" (all points of the
            mesh), or "auto": tensors for small bases and quadrature for large ones.
    """
    if not isinstance(fom, FullModel) or not isinstance(basis, Basis):
        raise InputError("reduce takes a FullModel and a basis from build_basis")
    if basis.mesh != fom.mesh.fingerprint or basis.modes.shape[1] != fom.size:
        raise InputError("the basis was built on another mesh or with other elements")
    if np.delete(basis.modes, fom.free, axis=1).any():
        raise InputError("the basis does not vanish on this problem's Dirichlet boundary")
    if size is not None and tolerance is not None:
        raise InputError("give a size or a tolerance, not both")
    checks.choice(hyper_reduction, "hyper_reduction", KINDS)
    with showing(progress):
        if tolerance is not None:
            return _smallest(fom, basis, checks.positive(tolerance, "tolerance"), hyper_reduction)
        size = len(basis) if size is None else min(checks.whole(size, "size"), len(basis))
        return ReducedModel(fom, basis, size, hyper_reduction)


def _smallest(fom: FullModel, basis: Basis, tolerance: float, kind: str) -> ReducedModel:
    controls = basis.excitation.controls(fom.problem, VALIDATION_CONTROLS, VALIDATION_SEED)
    truths = [fom.solve(u) for u in tracked(controls, "validation")]
    # No model beats the projection, so the search starts where that meets the tolerance.
    best = np.max([_projection_errors(fom, basis, y) for y in truths], axis=0)
    size = min(max(int((best > tolerance).sum()), len(fom.boundary.traces)) + 1, len(basis))
    while True:
        rom = ReducedModel(fom, basis, size, kind)
        error = max(_relative_error(rom.solve(y.control), y) for y in truths)
        if error <= tolerance:
            return rom
        if size == len(basis):
            raise ConvergenceError(
                f"all {size} vectors of the {basis.method} basis reach an error of {error:.2g}, "
                f"not the tolerance {tolerance:g}; raise it, or try 'trajectories'"
            )
        promising = int((best > tolerance * best[size - 1] / error).sum()) + 1
        size = min(max(promising, size + 1), len(basis))


def _relative_error(z: Trajectory, y: Trajectory) -> float:
    """That of the worst field."""
    errors, norms = map(y.model.fom.field_norms, (z.states - y.states, y.states))
    return float((errors / np.where(norms > 0, norms, 1)).max())


def _projection_errors(fom: FullModel, basis: Basis, y: Trajectory) -> np.ndarray:
    """(size,) the relative distance of y from the span of each prefix of the basis."""
    d = y.states - fom.y_bar
    coefficients = d @ (weighted(fom.space.h1, basis.weights) @ basis.modes.T)
    energies = fom.problem.time_weights(fom.problem.steps) @ coefficients**2
    tails = np.append(np.cumsum(energies[::-1])[::-1][1:], 0.0)
    rest, whole = (
        basis.weights @ fom.field_norms(z) ** 2 for z in (d - coefficients @ basis.modes, y.states)
    )
    return np.sqrt((tails + rest) / (whole or 1))
