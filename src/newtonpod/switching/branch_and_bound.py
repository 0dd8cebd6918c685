"""Branch and bound over the sequence of modes, with relaxations on any model.

The relaxations are not convex and are solved locally, so the bounds are no proof.
"""

import heapq
from dataclasses import dataclass, field
from time import perf_counter

import numpy as np

from newtonpod.arrays import Array
from newtonpod.control.feasible import Feasible
from newtonpod.control.gauss_newton import gauss_newton
from newtonpod.control.objective import Objective, Point
from newtonpod.errors import ConvergenceError
from newtonpod.switching.admissible import SwitchingLimits
from newtonpod.switching.rounding import complete_modes

PRECISION = 1e-7
START_ACCURACY = 1e-4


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


def simplex(shape: tuple[int, int], prefix: tuple[int, ...] = ()) -> Feasible:
    """Activations that sum to one, with the first intervals fixed to the modes of `prefix`."""
    low, high = np.zeros(shape), np.ones(shape)
    low[: len(prefix)] = high[: len(prefix)] = np.eye(shape[1])[list(prefix)]
    return Feasible(low, high, simplex=True)


def branch_and_bound(
    objective: Objective,
    limits: SwitchingLimits,
    root: Point,
    max_nodes: float,
    time_limit: float,
    gap: float,
) -> Search:
    """Best-first search from the solved relaxation `root`, fixing modes in the order of time."""
    deadline, identity = perf_counter() + time_limit, np.eye(objective.shape[1])
    values: dict[tuple[int, ...], float] = {}
    best: tuple[float, tuple[int, ...]] = np.inf, ()

    def offer(modes: tuple[int, ...], near: Point) -> None:
        nonlocal best
        if modes not in values:
            try:
                values[modes] = objective.moved(near, identity[list(modes)]).value
            except ConvergenceError:  # these modes blow the state up
                values[modes] = np.inf
        best = min(best, (values[modes], modes)) if best[1] else (values[modes], modes)

    def promising(bound: float) -> bool:
        return bound + gap * abs(bound) < best[0]

    def relax(prefix: tuple[int, ...], parent: _Node, near: Point) -> _Node:
        feasible = simplex(objective.shape, prefix)
        start = feasible.nearby(parent.relaxed)
        try:
            near = gauss_newton(
                objective, feasible, objective.moved(near, start, START_ACCURACY), PRECISION
            ).point
        except ConvergenceError:  # the parent's bound still holds, so nothing is cut off
            return _Node(parent.bound, prefix, start)
        return _Node(max(near.value, parent.bound), prefix, near.control)

    heap, nodes, status, closed = [_Node(root.value, (), root.control)], 1, "finished", np.inf
    offer(tuple(complete_modes(limits, root.control).tolist()), root)
    while heap and promising(heap[0].bound):
        if nodes >= max_nodes or perf_counter() >= deadline:
            status = "node limit" if nodes >= max_nodes else "time limit"
            break
        node = heapq.heappop(heap)
        try:  # open nodes keep their control only; the states would fill memory
            near = objective.moved(root, node.relaxed, START_ACCURACY)
        except ConvergenceError:
            near = root
        offer(tuple(complete_modes(limits, node.relaxed, node.prefix).tolist()), near)
        for mode in limits.next_modes(node.prefix):
            if nodes >= max_nodes:
                heapq.heappush(heap, node)
                break
            prefix, nodes = _forced(limits, (*node.prefix, mode)), nodes + 1
            if len(prefix) == limits.intervals:
                offer(prefix, near)
            elif promising((child := relax(prefix, node, near)).bound):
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
