"""What `auto` with `max_error` costs, in full-order solves, and its error per vector.

The steady state is part of the cost. A solve is the mean of three under unseen controls, of which
one keeps to the bounds if there are any. The errors per vector are on a seventh of the unknowns,
since `trajectories` is dear. They are means over unseen controls: smooth ones, as `trajectories` is
trained on, and apart from those, ones that switch between the bounds. At one size the ratio for a
single control scatters by a factor of two either way, so a few controls would not tell.
"""

from argparse import Namespace
from functools import partial

import numpy as np

from benchmarks.first_problems import Task, block, paper, plate, steel_plate
from benchmarks.report import Row, agree, conclude, save, show
from benchmarks.timing import timed
from newtonpod import FullModel, build_basis, reduce
from newtonpod.model.interface import Trajectory
from newtonpod.reduction.reduced import ReducedModel

TASKS = {"plate": plate, "paper": paper, "block in 3D": block, "plate with k(y), c(y)": steel_plate}
SIZES = (10, 20, 30)
SEED = 11
SMOOTH, SWITCHING = 24, 8  # unseen controls


def run(options: Namespace) -> None:
    rows = []
    for name, task_at in TASKS.items():
        task = task_at(options.scale)
        smaller = task_at((1 / 7) ** (1 / task.mesh.dimension))
        rows.append({"problem": name} | _cost(task) | _per_vector(smaller))
    show(table := save("reuse", rows))
    behind = table.filter(like="auto / trajectories").max(axis=None)
    figures = {"most solves": table["solves"].max(), "worst error of auto / trajectories": behind}
    conclude("reuse", figures)


def _sized(fom: FullModel, task: Task) -> ReducedModel:
    basis = build_basis(fom, bounds=task.goal.get("bounds"))
    return reduce(fom, basis, max_error=task.max_error)


def _cost(task: Task) -> Row:
    built = timed(partial(_sized, task.model(), task))
    rom, fom = built.answer, task.model()
    excitation, problem = rom.basis.excitation, fom.problem
    held = excitation.saturated(problem, 3, SEED)[2:]
    controls = [*excitation.controls(problem, 3 - len(held), SEED), *held]
    fom.initial  # noqa: B018 (a steady start is no part of a solve)
    solves = [timed(partial(fom.solve, control)) for control in controls]
    error = max(_error(rom, solve.answer) for solve in solves)
    agree("the nodal error over max_error", error / task.max_error, 3)
    seconds = float(np.mean([solve.seconds for solve in solves]))
    sizes = {"unknowns": fom.size, "vectors": rom.size, "error / max_error": error / task.max_error}
    times = {"seconds": built.seconds, "solve_seconds": seconds}
    return sizes | times | {"solves": built.seconds / seconds}


def _per_vector(task: Task) -> Row:
    fom, bounds = task.model(), task.goal.get("bounds")
    auto, usual = (build_basis(fom, method, bounds=bounds) for method in ("auto", "trajectories"))
    controls = {
        "": auto.excitation.controls(fom.problem, SMOOTH, SEED),
        ", switching": auto.excitation.saturated(fom.problem, 2 + SWITCHING, SEED)[2:],
    }
    models = {size: (reduce(fom, auto, size), reduce(fom, usual, size)) for size in SIZES}
    row: Row = {}
    for kind, own in controls.items():
        truths = [fom.solve(control) for control in own]
        for size, pair in models.items() if truths else ():
            ours, theirs = (np.mean([_error(rom, y) for y in truths]) for rom in pair)
            row[f"auto / trajectories, {size}{kind}"] = float(ours / theirs)
    return row


def _error(rom: ReducedModel, truth: Trajectory) -> float:
    return float(np.abs(rom.solve(truth.control).states - truth.states).max())
