"""One optimal control run of the sweep, as a dataset."""

from collections.abc import Mapping
from contextlib import suppress
from math import inf, nan
from time import process_time
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from newtonpod.arrays import Array
from newtonpod.artefacts.netcdf import variable
from newtonpod.artefacts.states import trajectory_dataset
from newtonpod.bases.basis import AT_REST, Basis, anchor
from newtonpod.config.inputs import signal_of
from newtonpod.config.sweep import ModelChoice
from newtonpod.control.objectives.objective import Objective
from newtonpod.control.objectives.tracking import Tracking
from newtonpod.control.ocp import Optimum, solve_ocp
from newtonpod.control.optimizers.optimality import PRECISION
from newtonpod.errors import ConvergenceError, NewtonpodError
from newtonpod.model.full import FullModel
from newtonpod.model.interface import Model
from newtonpod.problem.checks import control_bounds
from newtonpod.reduction.sizing import reduce, reduce_by_range
from newtonpod.study.answers.assessment import assessed
from newtonpod.study.job import one_line

FINAL_PRECISION = 1e-17
JUDGED = ("full_objective", "nodal_error", "relative_nodal_error", "state_excess")


class PaperSizes(NamedTuple):
    """The sizes of the paper's two models, which give `added` its meaning for all methods."""

    one_step: int
    two_step: float


def paper_sizes(fom: FullModel, dataset: xr.Dataset) -> PaperSizes:
    """From B12, or from B1 in a study that leaves the paper's second step out."""
    if dataset.attrs["kind"] == "basis":
        return PaperSizes(int(dataset.attrs["one_step"]), dataset.sizes["mode"])
    return PaperSizes(len(anchor(fom, fom.h1)) + dataset.sizes["mode"], inf)


def model_of(fom: FullModel, basis: Basis, run: ModelChoice, sizes: PaperSizes | None) -> Model:
    """The reduced model of a run."""
    if not run.sized_by:
        return reduce_by_range(fom, basis)
    if run.sized_by == "error":
        return reduce(fom, basis, max_error=float(run.value))
    if run.sized_by == "tolerance":
        return reduce(fom, basis, tolerance=float(run.value))
    if run.sized_by == "size" or sizes is None:
        return reduce(fom, basis, int(run.value))
    wanted = max(sizes.one_step + (inf if run.value == "all" else int(run.value)), 1)
    return reduce(fom, basis, int(min(wanted, sizes.two_step, len(basis))))


def optimum_dataset(
    model: Model,
    tracking: Tracking,
    ocp: Mapping[str, Any],
    run: ModelChoice,
    sizes: PaperSizes | None,
) -> xr.Dataset:
    """Solves and times the run, and judges its control on the full-order model."""
    fom, problem = model.fom, model.problem
    start = signal_of(problem, ocp["start"], "ocp.start") if "start" in ocp else None
    tolerance = ocp["control_tolerance"] if run.corrected else None
    options = {"method": ocp["optimizer"], "max_iterations": ocp.get("max_iterations")}
    if run.model == "adaptive":
        options.update(method="gauss_newton", max_error=float(run.value) if run.value else "auto")
    for cached in (model, fom):
        tracking.check(cached)
    started = process_time()
    best = solve_ocp(model, tracking, start=start, tolerance=tolerance, **options)
    seconds, iterations = process_time() - started, best.iterations
    if run.model == "adaptive" and not run.corrected:
        model = best.state.model

    judged, estimate, failure = best, best.error_estimate, ""
    if not run.corrected:
        best, precision = _polished(model, tracking, best)
        judged = best
        if model is not fom:
            try:
                judged = solve_ocp(model, tracking, start=best, tolerance=inf, precision=precision)
                # An unstable plant is judged under feedback, which moves the control.
                moved = problem.dt**0.5 * np.linalg.norm(judged.control - best.control)
                estimate = judged.error_estimate + moved
            except NewtonpodError as error:
                failure = one_line(error)

    added = nan if sizes is None or model.size < sizes.one_step else model.size - sizes.one_step
    name = "b1" if run.model == "b12" and not added > 0 else run.model
    name = "corrected" if run.corrected else name
    truth = judged.state.states
    centre = fom.initial if run.model == "adaptive" else fom.y_bar
    errors, ranges = (
        values.reshape(fom.blocks, -1).max(axis=1)
        for values in (np.abs(best.state.states - truth).max(axis=0), _ranges(truth, centre))
    )
    dataset = trajectory_dataset(
        fom,
        f"the optimal control and state of the model {name} of size {model.size}",
        best.state.states,
        best.control,
        model=name,
        added=added,
        size=model.size,
        objective=best.objective,
        full_objective=judged.objective,
        iterations=iterations,
        seconds=seconds,
        control_error_estimate=nan if estimate is None else estimate,
        hyper_reduction=getattr(model, "hyper_reduction", "none"),
        nodal_error=errors.max(),
        relative_nodal_error=(errors / np.where(ranges > 0, ranges, 1)).max(),
        state_excess=Objective.of(fom, tracking).largest_excess(judged.control, truth),
    )
    if failure:
        dataset.attrs.update(dict.fromkeys(JUDGED, nan), failure=failure)
    if run.model != "fem":  # only a reduced run can be the answer
        dataset = dataset.assign(assessed(tracking, best.state, None if failure else truth))
    return dataset.assign(_course(model, tracking, truth))


def _polished(model: Model, tracking: Tracking, best: Optimum) -> tuple[Optimum, float]:
    """With its precision. The controls of large bases differ by less than the usual one.

    Not so under constraints on the states, whose error then enters J to first order.
    """
    goal = tracking.on(model)
    if not (goal.sides or goal.relations):
        with suppress(ConvergenceError):  # round-off may put the final precision out of reach
            options: dict[str, Any] = {"precision": FINAL_PRECISION, "max_iterations": 20}
            return solve_ocp(model, tracking, start=best, **options), FINAL_PRECISION
    return best, PRECISION


def _ranges(states: Array, centre: Array) -> Array:
    """(unknowns,) each value's range with the centre's; at rest, well above its round-off."""
    high, low = np.maximum(states.max(axis=0), centre), np.minimum(states.min(axis=0), centre)
    return np.maximum(high - low, AT_REST * np.abs(high))


def _course(model: Model, tracking: Tracking, states: Array) -> dict[str, xr.Variable]:
    """The full-order states' extremes where the bounds hold, and those bounds."""
    fom, names = model.fom, list(model.problem.fields)
    bounds = np.outer([-inf, inf], np.ones(len(names)))
    places: list[Any] = [fom.part(name) for name in names]
    for side in tracking.on(fom).sides:
        i = names.index(side.field)
        bounds[int(side.sign > 0), i], places[i] = side.bound, side.unknowns

    def extremes(states: Array, description: str) -> xr.Variable:
        values = [[states[:, at].min(axis=1), states[:, at].max(axis=1)] for at in places]
        return variable("side time part", np.transpose(values, (1, 2, 0)), description)

    rates = control_bounds(tracking.rate_bounds, len(fom.problem.controls))
    course = {
        "extremes": extremes(states, "least and largest value of each field"),
        "state_bounds": variable("side part", bounds, "the bounds on each field"),
        "rate_bounds": variable("side control", np.array(rates), "the bounds on du/dt"),
    }
    if model is not fom:
        with suppress(ConvergenceError):
            idle = model.solve(model.problem.steady_control).states
            course["idle_extremes"] = extremes(idle, "the extremes on the reduced model under ū")
    return course
