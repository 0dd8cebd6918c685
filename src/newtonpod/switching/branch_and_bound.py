"""Branch and bound over the sequence of modes, with relaxations on any model.

The relaxations are not convex and are solved locally, so the bounds are no proof.
"""

import heapq
from dataclasses import dataclass, field, replace
from time import perf_counter

import numpy as np

from newtonpod.arrays import Array
from newtonpod.control.objectives.feasible import Feasible
from newtonpod.control.objectives.objective import Objective
from newtonpod.control.optimizers.optimality import Minimum, Tolerances
from newtonpod.control.optimizers.points import Detail, Plan, QuadraticModel
from newtonpod.control.optimizers.starts import resume, shooting_of
from newtonpod.errors import ConvergenceError
from newtonpod.switching.admissible import SwitchingLimits
from newtonpod.switching.rounding import complete_modes

ACCURACY = Tolerances(precision=1e-7)


@dataclass(order=True)
class _Node:
    bound: float
    prefix: tuple[int, ...]
    relaxed: Array = field(compare=False)


@dataclass(frozen=True)
class Search:
    """The best modes (intervals,), the least bound left open, and why the search ended."""

    modes: Array
    bound: float
    nodes: int
    status: str  # "finished", "node limit" or "time limit"


def simplex(shape: tuple[int, int], hold: int, prefix: tuple[int, ...] = ()) -> Feasible:
    """Activations that sum to one, with the first intervals fixed to the modes of `prefix`."""
    low, high = np.zeros(shape), np.full(shape, np.inf)  # the sums imply the upper bounds
    high[: len(prefix)] = np.where(np.eye(shape[1])[list(prefix)], np.inf, 0)
    return Feasible(low, high, simplex=True, hold=hold)


def branch_and_bound(
    objective: Objective,
    limits: SwitchingLimits,
    root: Minimum,
    max_nodes: float,
    time_limit: float,
    gap: float,
) -> Search:
    """Best-first search from the solved relaxation `root`, fixing modes in the order of time."""
    shape, hold = objective.feasible.low.shape, objective.feasible.hold
    deadline = perf_counter() + time_limit
    identity = np.eye(shape[1])
    values: dict[tuple[int, ...], float] = {}
    best: tuple[float, tuple[int, ...]] = np.inf, ()

    def offer(modes: tuple[int, ...], near: Plan) -> None:
        nonlocal best
        if modes not in values:
            try:
                control = objective.feasible.per_step(identity[list(modes)])
                values[modes] = objective.simulated(control, near.states)[1].value
            except ConvergenceError:  # these modes blow the state up
                values[modes] = np.inf
        best = min(best, (values[modes], modes)) if best[1] else (values[modes], modes)

    def promising(bound: float) -> bool:
        return bound + gap * abs(bound) < best[0]

    def relax(
        prefix: tuple[int, ...], parent: _Node, near: Plan, model: QuadraticModel | None
    ) -> _Node:
        child = replace(objective, feasible=simplex(shape, hold, prefix))
        try:
            found = resume(child, ACCURACY, near, model)
        except ConvergenceError:  # the parent's bound still holds, so nothing is cut off
            return _Node(parent.bound, prefix, child.feasible.nearby(near.control)[::hold])
        return _Node(max(found.value, parent.bound), prefix, found.plan.control[::hold].copy())

    relaxed = root.plan.control[::hold]
    shooting = shooting_of(objective, ACCURACY)
    heap = [_Node(root.value, (), relaxed)]
    nodes = 1
    status = "finished"
    closed = np.inf
    offer(tuple(complete_modes(limits, relaxed).tolist()), root.plan)
    while heap and promising(heap[0].bound):
        if nodes >= max_nodes or perf_counter() >= deadline:
            status = "node limit" if nodes >= max_nodes else "time limit"
            break
        node = heapq.heappop(heap)
        model = root.model
        try:  # open nodes keep their control only; the states would fill memory
            control = objective.feasible.per_step(node.relaxed)
            states = objective.simulated(control, root.plan.states)[0].states
            near = Plan(control, states, root.plan.adjoint, root.plan.multipliers)
            if objective.model is not objective.model.fom:  # at full order a new one is too dear
                model = shooting.model_at(
                    near, *shooting.linearized_along(near, Detail.GAUSS_NEWTON)
                )
        except ConvergenceError:
            near = root.plan
        offer(tuple(complete_modes(limits, node.relaxed, node.prefix).tolist()), near)
        for mode in limits.next_modes(node.prefix):
            if nodes >= max_nodes:
                heapq.heappush(heap, node)
                break
            prefix = _forced(limits, (*node.prefix, mode))
            nodes += 1
            if len(prefix) == limits.intervals:
                offer(prefix, near)
            elif promising((child := relax(prefix, node, near, model)).bound):
                heapq.heappush(heap, child)
            else:
                closed = min(closed, child.bound)
    return Search(
        np.array(best[1]), min(best[0], closed, *(n.bound for n in heap[:1])), nodes, status
    )


def _forced(limits: SwitchingLimits, prefix: tuple[int, ...]) -> tuple[int, ...]:
    """The prefix continued for as long as the limits leave no choice."""
    while len(options := limits.next_modes(prefix)) == 1:
        prefix = (*prefix, options[0])
    return prefix
