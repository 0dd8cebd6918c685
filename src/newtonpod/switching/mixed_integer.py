"""Optimal switching between modes, of which exactly one is active at a time."""

from dataclasses import dataclass, replace
from math import inf
from time import perf_counter
from typing import Any

import numpy as np

from newtonpod.arrays import Array
from newtonpod.control.objectives.objective import Objective, check_arguments
from newtonpod.control.objectives.tracking import Tracking
from newtonpod.control.optimizers.optimality import Tolerances
from newtonpod.control.optimizers.starts import minimize
from newtonpod.errors import InputError
from newtonpod.model.interface import Model, Trajectory
from newtonpod.problem import checks
from newtonpod.problem.problem import Problem
from newtonpod.switching.admissible import SwitchingLimits
from newtonpod.switching.branch_and_bound import branch_and_bound, simplex
from newtonpod.switching.convexification import convexified
from newtonpod.switching.rounding import round_modes

METHODS = ("sum_up", "optimal", "branch_and_bound")


@dataclass(frozen=True, eq=False)
class SwitchedOptimum:
    """A binary control, and what is known of its quality.

    Attributes:
        binary, relaxed: (intervals, modes) the result and the relaxation's optimum.
        state, objective: y and J of the full-order model under `binary`.
        model_objective: J on the model that was searched.
        bound: the relaxation's J, or the least J that branch and bound has left open.
        gap: (model_objective − bound) / |model_objective|. As the relaxations are not convex,
            it is no proof.
        eta: the largest integrated difference between `relaxed` and `binary`.
        status: "rounded", "finished", "node limit" or "time limit".
        seconds: spent on the relaxation, and on rounding or searching.
    """

    binary: Array
    relaxed: Array
    state: Trajectory
    objective: float
    model_objective: float
    bound: float
    gap: float
    eta: float
    nodes: int
    status: str
    seconds: float


def switching_limits(
    problem: Problem, intervals: int, max_switches: Any = None, min_dwell: Any = None
) -> SwitchingLimits:
    """The checked limits on a uniform switching grid."""
    modes = len(problem.controls)
    if modes < 2:
        raise InputError(
            "switching needs at least two modes in problem.controls; 0 is the mode 'off'"
        )
    if problem.steps % checks.whole(intervals, "intervals"):
        raise InputError(f"intervals = {intervals} must divide the {problem.steps} time steps")
    times = np.linspace(0, problem.t_end, intervals + 1)
    return SwitchingLimits.checked(times, modes, max_switches, min_dwell)


def solve_mixed_integer(
    model: Model,
    tracking: Tracking,
    *,
    intervals: int | None = None,
    method: str = "optimal",
    max_switches: Any = None,
    min_dwell: Any = None,
    max_nodes: int = 10_000,
    time_limit: float = inf,
    gap: float = 1e-6,
) -> SwitchedOptimum:
    """Minimises J over controls ω ∈ {0, 1} that sum to one; the control shapes are the modes.

    Args:
        intervals: those of the switching grid; by default one per time step.
        method: round the relaxation by "sum_up" or "optimal", or search by "branch_and_bound".
        max_switches, min_dwell: for all modes or for each, as in `round_modes`.
        max_nodes, time_limit, gap: branch and bound stops at these, in seconds and relative.
    """
    checks.choice(method, "method", METHODS)
    max_nodes = checks.whole(max_nodes, "max_nodes")
    gap = checks.number(gap, "gap", 0)
    time_limit = time_limit if time_limit == inf else checks.positive(time_limit, "time_limit")
    check_arguments(model, tracking)
    if tracking.rate_bounds is not None or tracking.state_bounds is not None:
        raise InputError(
            "mixed-integer control takes no rate_bounds or state_bounds, as rounding would break "
            "them; max_switches and min_dwell limit the switching"
        )
    if tracking.constraints or tracking.final_constraints:
        raise InputError(
            "mixed-integer control takes no constraints or final_constraints, as rounding would "
            "break them; put a price on their violation in cost or final_cost"
        )
    if tracking.bounds is not None:
        raise InputError("activations lie between 0 and 1; give the Tracking no bounds")
    problem = model.problem
    intervals = problem.steps if intervals is None else intervals
    allowed = switching_limits(problem, intervals, max_switches, min_dwell)
    hold = problem.steps // intervals
    feasible = simplex((intervals, len(problem.controls)), hold)
    objective = replace(Objective.of(convexified(model), tracking), feasible=feasible)
    times = np.linspace(0, problem.t_end, intervals + 1)

    started = perf_counter()
    root = minimize(objective, Tolerances(1e-9, 1000))
    relaxed = root.plan.control[::hold]
    if method == "branch_and_bound":
        left = time_limit - (perf_counter() - started)
        search = branch_and_bound(objective, allowed, root, max_nodes, left, gap)
        binary = np.eye(relaxed.shape[1], dtype=int)[search.modes]
        bound, nodes, status = search.bound, search.nodes, search.status
    else:
        binary = round_modes(times, relaxed, method, max_switches, min_dwell).binary
        bound = root.value
        nodes = 1
        status = "rounded"
    seconds = perf_counter() - started

    control = feasible.per_step(binary.astype(float))
    solution, found = objective.simulated(control)
    exact, verified = Objective.of(model.fom, tracking).simulated(
        control, model.lift(solution.states)
    )
    return SwitchedOptimum(
        binary=binary,
        relaxed=relaxed,
        state=Trajectory(model.fom, exact.states, control),
        objective=verified.value,
        model_objective=found.value,
        bound=bound,
        gap=(found.value - bound) / (abs(found.value) or 1.0),
        eta=float(times[1] * np.abs(np.cumsum(relaxed - binary, axis=0)).max()),
        nodes=nodes,
        status=status,
        seconds=seconds,
    )
