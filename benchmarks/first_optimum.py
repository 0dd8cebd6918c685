"""From the mesh to a checked optimum, by `max_error=` and at full order.

Each route assembles its own model, and nothing is left out of its time. They take three turns,
since a single time scatters by a third.
"""

from argparse import Namespace
from functools import partial
from statistics import median

import numpy as np

from benchmarks.first_problems import TASKS, Task
from benchmarks.report import Row, agree, conclude, save, show
from benchmarks.timing import timed
from newtonpod import evaluate, solve_ocp
from newtonpod.control.ocp import Optimum

SMALL = 0.1  # of the unknowns
TURNS = 3


def run(options: Namespace) -> None:
    rows = []
    for name, task_at in TASKS.items():
        small = SMALL ** (1 / task_at(0.1).mesh.dimension)
        rows.append({"problem": name, "mesh": "small"} | compared(task_at(small)))
        rows.append({"problem": name, "mesh": "large"} | compared(task_at(options.scale)))
    show(table := save("first_optimum", rows))
    ratios = table.groupby("mesh")["ratio"].agg(["min", "median"]).stack()
    conclude("first_optimum", {f"{mesh}: {what} ratio": r for (mesh, what), r in ratios.items()})


def compared(task: Task) -> Row:
    """Times, and the grown optimum as the full-order model judges it."""
    routes = [partial(optimum, task, error) for error in (task.max_error, None)]
    grown, full = zip(*([timed(route) for route in routes] for _ in range(TURNS)), strict=True)
    seconds, full_seconds = (median(turn.seconds for turn in own) for own in (grown, full))
    best = grown[-1].answer
    reached = evaluate(best.state.model.fom, task.tracking(), best.control)
    loss = reached / full[-1].answer.objective - 1
    agree("the full-order J of the grown control", abs(loss), 1e-4)
    times = {"full_seconds": full_seconds, "seconds": seconds, "ratio": full_seconds / seconds}
    return checked(task, best) | times | {"suboptimality": loss}


def checked(task: Task, best: Optimum) -> Row:
    """The sizes, and the nodal error by a full-order solve of its own."""
    fom, reported = best.state.model.fom, best.nodal_error or 0.0
    error = float(np.abs(fom.solve(best.control).states - best.state.states).max())
    agree("the nodal error over max_error", error / task.max_error, 1.5)
    agree("the error of the reported nodal error", abs(reported - error), error / 2)
    sizes = {"unknowns": fom.size, "vectors": best.state.model.size}
    return sizes | {"max_error": task.max_error, "reported": reported, "error": error}


def optimum(task: Task, max_error: float | None) -> Optimum:
    return solve_ocp(task.model(), task.tracking(), max_error=max_error)
