"""The tracking objectives of a config's sections."""

from collections.abc import Mapping
from math import ceil
from typing import Any

import numpy as np

from newtonpod.control.objectives.tracking import WEIGHTS, Tracking
from newtonpod.errors import InputError
from newtonpod.model.full import FullModel
from newtonpod.problem.expressions import SPACE_TIME, Expression
from newtonpod.problem.problem import Problem

TERMS = (
    "regularization",
    "bounds",
    "region",
    "terminal_linear",
    "terminal_weight",
    "terminal_target",
    "rate_bounds",
    "state_bounds",
    "state_region",
    "cost",
    "final_cost",
    "constraints",
    "final_constraints",
    "sparsity",
    "smoothing",
    "previous_control",
)


def stored_target(ocp: Mapping[str, Any]) -> str | None:
    """The path of the trajectory that the section names as its target, if it names one."""
    return ocp["target"].get("file") if isinstance(ocp.get("target"), Mapping) else None


def require_objective(name: str, section: Mapping[str, Any], *targets: str) -> None:
    """Refuses a section that has none of the keys `targets`, and no other term of J."""
    terms = ("cost", "final_cost", "terminal_linear", "terminal_target")
    weighted = any(np.any(section.get(weight, 0)) for weight in WEIGHTS)
    if not (weighted or any(key in section for key in (*targets, *terms))):
        raise InputError(
            f"{name} needs {', '.join(targets)}, cost or final_cost; its objective is empty"
        )


def tracking_of(section: Mapping[str, Any], target: Any = None) -> Tracking:
    """From `ocp`, `mpc` or `mixed_integer`; `target` stands in for the section's own."""
    terms = {key: section[key] for key in TERMS if key in section}
    return Tracking(section.get("target") if target is None else target, **terms)


def schedule_of(fom: FullModel, mpc: Mapping[str, Any]) -> dict[int, Tracking]:
    """The objective from each change of set point on, by step number."""
    if "set_points" not in mpc:
        return {0: tracking_of(mpc)}
    schedule = {}
    for point in mpc["set_points"]:
        target = point.get("target")
        if target is None:
            target = fom.steady_under(fom.problem.per_control(point["steady_control"], "set point"))
        schedule[ceil(point["from"] / fom.problem.dt - 1e-9)] = tracking_of(mpc, target)
    return schedule


def disturbance_of(problem: Problem, mpc: Mapping[str, Any]) -> dict[str, Expression]:
    """The source that only the plant has, by field."""
    given = mpc["disturbance"]
    names = problem.expression
    parts = given if isinstance(given, Mapping) else dict.fromkeys(names.fields, given)
    return {
        names.field(name, "disturbance"): names(source, SPACE_TIME, "disturbance")
        for name, source in parts.items()
    }
