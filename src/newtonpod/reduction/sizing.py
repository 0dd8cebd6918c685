"""From a basis to a reduced model of a given size or accuracy."""

import warnings
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from newtonpod.bases.basis import Basis
from newtonpod.bases.training import Run
from newtonpod.errors import ConvergenceError, InputError
from newtonpod.model.full import FullModel
from newtonpod.problem import checks
from newtonpod.progress import showing
from newtonpod.reduction.accuracy import NEGLIGIBLE, Accuracy, NodalError, RelativeError, allowed_by
from newtonpod.reduction.auto import auto_basis, default_samples
from newtonpod.reduction.hyper_reduction import KINDS, leading_model
from newtonpod.reduction.reduced import ReducedModel
from newtonpod.reduction.validation import validation_runs

NEAR_MISS = 20  # times the allowed error, which twice the runs may well make up


def reduce(
    fom: FullModel,
    basis: Basis,
    size: int | None = None,
    *,
    tolerance: float | None = None,
    max_error: float | Mapping[str, float] | None = None,
    hyper_reduction: str = "auto",
    progress: bool = False,
) -> ReducedModel:
    """The Galerkin model on the leading vectors of a basis; by default on all.

    Args:
        size: how many vectors, or all if the basis has fewer.
        tolerance: in place of `size`, the relative error in L²(0,T;H¹) that the model must meet
            under four seeded random controls of the basis's amplitude.
        max_error: in place of either, the largest error at any node and time under those and three
            more that keep to the bounds, in the state's units; with fields, for all or by field.
        hyper_reduction: "tensor" (exact), "quadrature" (empirical), "none" (all points of the
            mesh), or "auto": quadrature, but tensors for small models of other methods than the
            default.
    """
    if not isinstance(fom, FullModel) or not isinstance(basis, Basis):
        raise InputError("reduce takes a FullModel and a basis from build_basis")
    if basis.mesh != fom.mesh.fingerprint or basis.modes.shape[1] != fom.size:
        raise InputError("the basis was built on another mesh or with other elements")
    if np.delete(basis.modes, fom.free, axis=1).any():
        raise InputError("the basis does not vanish on this problem's Dirichlet boundary")
    if len(basis.weights) != fom.blocks:
        raise InputError("the basis was built for other fields")
    if sum(value is not None for value in (size, tolerance, max_error)) > 1:
        raise InputError("give a size or a tolerance or a max_error, not both")
    checks.choice(hyper_reduction, "hyper_reduction", KINDS)
    basis.warn_of(fom.problem.equation_constants, fom.problem)
    # The modes count from ȳ at the values that they were built with.
    home = {name: basis.constants[name] for name in fom.parameters if name in basis.ranges}
    if (origin := fom.at(**home) if home else fom) is not fom:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "the basis was made for")
            rom = reduce(
                origin,
                basis,
                size,
                tolerance=tolerance,
                max_error=max_error,
                hyper_reduction=hyper_reduction,
                progress=progress,
            )
            return rom.at(**fom.parameters)
    accuracy: Accuracy
    if tolerance is not None:
        accuracy = RelativeError(fom, checks.positive(tolerance, "tolerance"))
    elif max_error is not None:
        accuracy = NodalError.given(fom, max_error)
    else:
        size = len(basis) if size is None else min(checks.whole(size, "size"), len(basis))
        return leading_model(fom, basis, size, hyper_reduction)
    with showing(progress):
        runs = validation_runs(fom, basis, accuracy.nodal, saturated=tolerance is None)
        rom, shortfall = _sized(fom, basis, runs, accuracy, hyper_reduction)
    rom.promises_error = tolerance is None
    if shortfall:
        raise ConvergenceError(f"{shortfall}; ask for less, or raise the basis's `samples`")
    return rom


def reduce_by_range(fom: FullModel, basis: Basis) -> ReducedModel:
    """The model of a study that gives no size. It warns if the whole basis falls short."""
    runs = validation_runs(fom, basis, allowed_by(fom, "auto"), saturated=True)
    rom, shortfall = _sized(fom, basis, runs, NodalError.by_range(fom, runs), "auto")
    rom.promises_error = True
    if shortfall:
        warnings.warn(f"{shortfall}; raise basis.samples, or lower basis.amplitude", stacklevel=2)
    return rom


def _sized(
    fom: FullModel, basis: Basis, runs: list[Run], accuracy: Accuracy, kind: str
) -> tuple[ReducedModel, str]:
    """About the smallest model that is accurate enough, or the largest and how it falls short.

    A default basis that is a near miss is built once more, from more runs. Its models get twice
    the points, as the miss may be their quadrature's.
    """
    rom, error = _smallest(fom, basis, runs, accuracy, kind)
    if error <= 1:
        return rom, ""
    if error <= NEAR_MISS and basis.method == "auto":
        samples = 2 * default_samples(fom.problem, "auto")
        with warnings.catch_warnings(action="ignore"):  # the shortfall says all that matters
            finer = auto_basis(
                fom, basis.excitation, samples, 0, lambda r, _: accuracy.nodal(r) / 10
            )
        finer = replace(finer, constants=basis.constants, ranges=basis.ranges)
        other, still = _smallest(fom, finer, runs, accuracy, kind, refinement=2)
        if still <= 1:
            return other, ""
    return rom, (
        f"all {rom.size} vectors of the {basis.method} basis reach {error:.2g} times the error "
        f"that is allowed, not {accuracy.goal}"
    )


def _smallest(
    fom: FullModel,
    basis: Basis,
    runs: list[Run],
    accuracy: Accuracy,
    kind: str,
    refinement: int = 1,
) -> tuple[ReducedModel, float]:
    """That model or the largest, and its error as a multiple of the allowed one."""
    # Hardly a model beats the projection, so the search starts where that is good enough.
    seen = accuracy.of_projections(basis, runs)
    best = np.maximum(seen, accuracy.of_likely(basis))
    size = max(int((best > 1).sum()), len(fom.boundary.traces)) + 1
    while True:
        size = min(size, len(basis))
        rom = leading_model(fom, basis, size, kind, refinement)
        try:
            error = max(accuracy.of(run.on(rom), run) for run in runs)
        except ConvergenceError:
            error = np.inf
        if seen[size - 1] > NEGLIGIBLE:  # other controls are that much harder than these few
            error *= best[size - 1] / seen[size - 1]
        if error <= 1 or size == len(basis):
            return rom, error
        promising = int((best > best[size - 1] / error).sum()) + 1
        size = max(min(promising, 2 * size), size + 1)
