"""The tracking objectives of a config's sections."""

from collections.abc import Mapping
from math import ceil
from typing import Any

from newtonpod.control.tracking import Tracking
from newtonpod.model.full import FullModel

TERMS = (
    "regularization",
    "bounds",
    "region",
    "terminal_linear",
    "terminal_weight",
    "terminal_target",
)


def tracking_of(section: Mapping[str, Any], target: Any = None) -> Tracking:
    """From `ocp`, `mpc` or `mixed_integer`; `target` stands in for the section's own."""
    terms = {key: section[key] for key in TERMS if key in section}
    return Tracking(section["target"] if target is None else target, **terms)


def schedule_of(fom: FullModel, mpc: Mapping[str, Any]) -> dict[int, Tracking]:
    """The objective from each change of set point on, by step number."""
    schedule = {}
    for point in mpc["set_points"]:
        target = point.get("target")
        if target is None:
            target = fom.steady_under(fom.problem.per_control(point["steady_control"], "set point"))
        schedule[ceil(point["from"] / fom.problem.dt - 1e-9)] = tracking_of(mpc, target)
    return schedule
