"""The runs by which a size is chosen: under other controls than a basis has seen."""

import numpy as np

from newtonpod.arrays import Array
from newtonpod.bases.basis import Basis
from newtonpod.bases.excitation import at_shares, corners
from newtonpod.bases.training import Run, leverages, spread, training_runs
from newtonpod.model.full import FullModel
from newtonpod.progress import tracked
from newtonpod.reduction.accuracy import AllowedError
from newtonpod.reduction.growth.growth import MOST_VECTORS
from newtonpod.reduction.growth.runs import KnownSpace, grown_runs
from newtonpod.reduction.sweep import field_peaks

SEED = 7_919
SMOOTH, SATURATED = 4, 3  # controls
MOST_CORNERS = 8  # of the parameters' ranges
LAST_CHANGE = 0.5  # of the allowed error, by which the last round of growth may change the runs


def validation_runs(
    fom: FullModel, basis: Basis, allowed: AllowedError, saturated: bool
) -> list[Run]:
    """Nodal states that are well within the allowed error of the full-order ones.

    `saturated` adds controls that keep to the bounds to the smooth ones.
    """
    problem, excitation = fom.problem, basis.excitation
    held = excitation.saturated(problem, SATURATED * saturated, SEED)
    smooth = excitation.controls(problem, SMOOTH if problem.controls else 1, SEED)
    controls = np.concatenate([held, smooth])
    parameters: list[dict[str, float]] = [{} for _ in controls]
    if basis.ranges and fom.parameters:
        controls, parameters = _at_corners(fom, controls)
    known = _leading(fom, basis, allowed)
    found = grown_runs(
        fom,
        excitation,
        controls,
        parameters,
        lambda ranges, _: LAST_CHANGE * allowed(ranges),
        known,
    )
    if found is None:
        runs = training_runs(fom, controls, 0.0, parameters)
        return list(tracked(runs, "validation", len(controls)))
    space, grown = found
    return [run._replace(states=space.lift(run.states)) for run in grown]


def _at_corners(fom: FullModel, controls: Array) -> tuple[Array, list[dict[str, float]]]:
    """The first control meets every corner, as it goes farthest. The others take them in turn."""
    count = min(2 ** len(fom.parameters), MOST_CORNERS)
    values = [at_shares(fom.problem, row) for row in corners(len(fom.parameters), count, SEED)]
    others = np.arange(1, len(controls))
    chosen = [*[0] * count, *np.resize(others, max(count, len(others)) if len(others) else 0)]
    return controls[chosen], [values[number % count] for number in range(len(chosen))]


def _leading(fom: FullModel, basis: Basis, allowed: AllowedError) -> KnownSpace | None:
    """About the modes that hold the basis's own states to a third of that error."""
    if basis.likely is None or basis.offset is not None:
        return None
    states = basis.likely[spread(len(basis.likely), 12)]
    error = allowed(field_peaks(fom, (states - states[0]) @ basis.modes)) / 3
    size = 8
    while size < min(len(basis), MOST_VECTORS // 2):
        if (field_peaks(fom, states[:, size:] @ basis.modes[size:]) <= error).all():
            break
        size += size // 4
    met = basis.likely[np.argsort(-leverages(basis.likely[:, :size]))[:size], :size]
    return KnownSpace(basis.modes[:size], met)
