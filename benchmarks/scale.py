"""Time and memory on a large mesh, with many steps, many controls and a quintic N.

Each case runs in a process of its own, so that the peak memory is that case's alone.
"""

from argparse import Namespace
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import Any

from benchmarks.case import COARSE, FINE, SIZE, Case, full_model
from benchmarks.machine import peak_gb
from benchmarks.report import Row, agree, conclude, save, show
from benchmarks.timing import race, timed
from newtonpod import build_basis, reduce, solve_ocp

METHODS = ("auto", "paper", "joint", "sampled")
STEPS = (65, 650)
# Eight of the twelve squares of side ¼ that make up the L-shape.
SQUARES = [(0, 0), (1, 0), (0, 1), (1, 1), (2, 0), (3, 1), (0, 2), (1, 3)]
PATCHES = [f"(abs(4*x1 - {i + 0.5}) < 0.5) & (abs(4*x2 - {j + 0.5}) < 0.5)" for i, j in SQUARES]
VARIANTS: dict[str, dict[str, Any]] = {
    "paper's": {},
    "eight controls": {"controls": PATCHES, "steady_control": [2] * len(PATCHES)},
    "quintic": {"reaction": "3*y**3 + y**5"},
}


def run(options: Namespace) -> None:
    cases = [("paper's", FINE), *((problem, options.large) for problem in VARIANTS)]
    rows: list[Row] = []
    for problem, cells in cases:
        for method in METHODS:
            print(f"{problem}, cells {cells}, {method} …", flush=True)
            rows.append(_apart(_offline, problem, cells, method))
            offline = save("scale_offline", rows)  # a later case may run out of memory
    print()
    show(offline)
    meshes, steps = _apart(_meshes, options.large), _apart(_steps)
    show(save("scale_online", meshes + steps))

    figures = {"largest peak memory in GB": offline["peak_gb"].max()}
    for fine, large in zip(rows[: len(METHODS)], rows[len(METHODS) :], strict=False):
        for what in ("basis_seconds", "peak_gb"):
            growth = (large[what] / large["unknowns"]) / (fine[what] / fine["unknowns"])
            figures[f"{fine['method']}: {what} per unknown, large / fine"] = growth
    for task in ("solve", "ocp"):
        coarse, large = (row["seconds"] for row in meshes if row["task"] == task)
        figures[f"reduced {task}: large / coarse mesh"] = large / coarse
    longer = steps[1]["seconds"] / steps[0]["seconds"]
    figures[f"reduced solve: {STEPS[1]} / {STEPS[0]} steps"] = longer
    conclude("scale", figures)


def _apart(work: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        return process.submit(work, *arguments).result()


def _offline(problem: str, cells: int, method: str) -> Row:
    """One timing, as a job of the study would see it: from the mesh to the reduced model."""
    model = timed(partial(full_model, cells, **VARIANTS[problem]))
    basis = timed(partial(build_basis, model.answer, method))
    rom = timed(partial(reduce, model.answer, basis.answer, SIZE))
    return {
        "problem": problem,
        "cells": cells,
        "unknowns": model.answer.size,
        "method": method,
        "vectors": len(basis.answer),
        "basis_seconds": model.seconds + basis.seconds,
        "reduce_seconds": rom.seconds,
        "peak_gb": peak_gb(),
    }


def _meshes(large: int) -> list[Row]:
    return _online([(cells, STEPS[0]) for cells in (COARSE, large)], ("solve", "ocp"))


def _steps() -> list[Row]:
    return _online([(COARSE, steps) for steps in STEPS], ("solve",))


def _online(grids: list[tuple[int, int]], tasks: tuple[str, ...]) -> list[Row]:
    """The reduced models of several (cells, steps) share one process, so as to take turns."""
    cases = [Case(full_model(cells, steps=steps)) for cells, steps in grids]
    runs: dict[tuple[str, int], Callable[[], Any]] = {}
    for i, case in enumerate(cases):
        runs["solve", i] = partial(case.rom.solve, case.target.control)
        runs["ocp", i] = partial(solve_ocp, case.rom, case.tracking)
    rows = []
    for (task, i), result in race({key: runs[key] for key in runs if key[0] in tasks}).items():
        (cells, steps), case, answer = grids[i], cases[i], result.answer
        solve = task == "solve"
        error = case.state_error(answer) if solve else case.objective_error(answer.objective)
        agree(f"reduced {task} on cells {cells} with {steps} steps", error, 1e-3)
        measured = {"seconds": result.seconds, "error": error, "peak_gb": peak_gb()}
        rows.append({"task": task, "cells": cells, "steps": steps} | measured)
    return rows
