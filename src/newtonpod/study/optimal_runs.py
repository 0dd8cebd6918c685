"""One optimal control run of the sweep, as a dataset."""

from collections.abc import Mapping
from contextlib import suppress
from math import inf, nan
from time import process_time
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from newtonpod.artefacts.states import trajectory_dataset
from newtonpod.bases.basis import Basis, anchor
from newtonpod.config.inputs import signal_of
from newtonpod.config.sweep import Run
from newtonpod.control.ocp import solve_ocp
from newtonpod.control.stopping import PRECISION
from newtonpod.control.tracking import Tracking
from newtonpod.errors import ConvergenceError
from newtonpod.model.full import FullModel
from newtonpod.model.interface import Model
from newtonpod.reduction.sizing import reduce

FINAL_PRECISION = 1e-17


class PaperSizes(NamedTuple):
    """The sizes of the paper's two models, which give `added` its meaning for all methods."""

    one_step: int
    two_step: float


def paper_sizes(fom: FullModel, dataset: xr.Dataset) -> PaperSizes:
    """From B12, or from B1 in a study that leaves the paper's second step out."""
    if dataset.attrs["kind"] == "basis":
        return PaperSizes(int(dataset.attrs["one_step"]), dataset.sizes["mode"])
    return PaperSizes(len(anchor(fom, fom.h1)) + dataset.sizes["mode"], inf)


def model_of(fom: FullModel, basis: Basis, run: Run, sizes: PaperSizes | None) -> Model:
    """The reduced model of a run."""
    if run.sized_by == "tolerance":
        return reduce(fom, basis, tolerance=float(run.value))
    if run.sized_by == "size" or sizes is None:
        return reduce(fom, basis, int(run.value))
    wanted = max(sizes.one_step + (inf if run.value == "all" else int(run.value)), 1)
    return reduce(fom, basis, int(min(wanted, sizes.two_step, len(basis))))


def optimum_dataset(
    model: Model, tracking: Tracking, ocp: Mapping[str, Any], run: Run, sizes: PaperSizes | None
) -> xr.Dataset:
    """Solves and times the run, and judges its control on the full-order model."""
    fom, problem = model.fom, model.problem
    start = signal_of(problem, ocp["start"], "ocp.start") if "start" in ocp else None
    tolerance = ocp["control_tolerance"] if run.corrected else None
    options = {"method": ocp["optimizer"], "max_iterations": ocp.get("max_iterations")}
    for cached in (model, fom):
        tracking.cost(cached)
    started = process_time()
    best = solve_ocp(model, tracking, start=start, tolerance=tolerance, **options)
    seconds, iterations = process_time() - started, best.iterations

    full_objective, estimate = best.objective, best.error_estimate
    if not run.corrected:
        # The controls of large bases differ by less than the optimiser's usual precision. It has
        # converged to that one, which stands if round-off puts the final one out of reach.
        precision = PRECISION
        with suppress(ConvergenceError):
            best = solve_ocp(
                model, tracking, start=best, precision=FINAL_PRECISION, max_iterations=20
            )
            precision = FINAL_PRECISION
        full_objective = best.objective
        if model is not fom:
            judged = solve_ocp(model, tracking, start=best, tolerance=inf, precision=precision)
            # An unstable plant is judged under feedback, which moves the control.
            moved = problem.dt**0.5 * np.linalg.norm(judged.control - best.control)
            full_objective, estimate = judged.objective, judged.error_estimate + moved

    added = nan if sizes is None or model.size < sizes.one_step else model.size - sizes.one_step
    name = "b1" if run.model == "b12" and not added > 0 else run.model
    name = "corrected" if run.corrected else name
    return trajectory_dataset(
        fom,
        f"the optimal control and state of the model {name} of size {model.size}",
        best.state.states,
        best.control,
        model=name,
        added=added,
        size=model.size,
        objective=best.objective,
        full_objective=full_objective,
        iterations=iterations,
        seconds=seconds,
        control_error_estimate=nan if estimate is None else estimate,
        hyper_reduction=getattr(model, "hyper_reduction", "none"),
    )
