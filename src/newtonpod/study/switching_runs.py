"""One mixed-integer run, as a dataset."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from newtonpod.artefacts.netcdf import variable
from newtonpod.artefacts.states import trajectory_dataset
from newtonpod.config.objectives import tracking_of
from newtonpod.config.sweep import may_be_the_answer
from newtonpod.model.interface import Model
from newtonpod.study.answers.assessment import assessed
from newtonpod.switching.mixed_integer import solve_mixed_integer

RESULTS = ("objective", "model_objective", "bound", "gap", "eta", "nodes", "status", "seconds")


def switching_dataset(
    model: Model, method: str, intervals: int, section: Mapping[str, Any]
) -> xr.Dataset:
    """Sum-up rounding runs without the limits, which it cannot keep."""
    full = model is model.fom
    keys = () if method == "sum_up" else ("max_switches", "min_dwell", "time_limit")
    options = {key: section[key] for key in keys if key in section}
    if method == "branch_and_bound":
        options["max_nodes"] = section["full_order_nodes" if full else "max_nodes"]
    tracking = tracking_of(section)
    best = solve_mixed_integer(model, tracking, intervals=intervals, method=method, **options)
    dataset = trajectory_dataset(
        model.fom,
        f"the full-order state under the binary control from {method} on {intervals} intervals",
        best.state.states,
        best.state.control,
        model="fem" if full else "modes",
        method=method,
        intervals=intervals,
        size=model.size,
        switches=int(np.count_nonzero(np.diff(best.binary.argmax(axis=1)))),
        **{name: getattr(best, name) for name in RESULTS},
    )
    if may_be_the_answer(dataset.attrs):
        y = model.solve(best.state.control)
        dataset = dataset.assign(assessed(tracking, y, best.state.states))
    relaxed = np.repeat(best.relaxed, model.problem.steps // intervals, axis=0)
    return dataset.assign(relaxed=variable("interval control", relaxed, "the relaxed activations"))
