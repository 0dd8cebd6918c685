"""Known error: the corrected optimal control, and the sharpness of the error bound."""

from argparse import Namespace
from functools import partial

import numpy as np

from benchmarks.case import COARSE, FINE, REGULARIZATION, paper_case
from benchmarks.report import Row, agree, conclude, save, show
from benchmarks.timing import race
from newtonpod import Problem, Tracking, reduce, solve_ocp
from newtonpod.arrays import Array

BOUNDS = {"none": None, "active": [1.5, 2.5]}  # the reference control spans 1.3 to 2.7
SIZES = (8, 23)  # the larger is right at once, and only the smaller needs corrections
TOLERANCES = (1e-4, 1e-7)  # the second is about as accurate as the full-order optimiser
ESTIMATE = 1.2  # the tolerance is met by an estimate, which may be this far off
CONTROLS = 20


def run(_: Namespace) -> None:
    rows = [row for cells in (COARSE, FINE) for bounds in BOUNDS for row in _races(cells, bounds)]
    table = save("correction", rows)
    show(table)
    effectivity = save("error_bound", _effectivities()).groupby("controls")["effectivity"]
    print("Error bound / true error:")
    show(effectivity.agg(["median", "min", "max"]))
    figures = {
        f"full order / corrected at size {size}, bounds {bounds}, least": least
        for (size, bounds), least in table.groupby(["size", "bounds"])["speed_up"].min().items()
    }
    for kind, median in effectivity.median().items():
        figures[f"median bound / error, {kind}"] = median
    conclude("correction", figures)


def _races(cells: int, bounds: str) -> list[Row]:
    case = paper_case(cells)
    tracking = Tracking(case.target, REGULARIZATION, bounds=BOUNDS[bounds])
    truth = solve_ocp(case.fom, tracking, precision=1e-15).control
    roms = {size: reduce(case.fom, case.basis, size) for size in SIZES}
    contestants = {
        (size, tolerance): partial(solve_ocp, rom, tracking, tolerance=tolerance)
        for size, rom in roms.items()
        for tolerance in TOLERANCES
    }
    key = (case.fom.size, 0.0)
    results = race(contestants | {key: partial(solve_ocp, case.fom, tracking)}, rounds=3)
    full, rows = results.pop(key), []
    for (size, tolerance), result in results.items():
        error = case.control_norm(result.answer.control - truth)
        agree(f"control error at size {size}, bounds {bounds}", error, ESTIMATE * tolerance)
        rows.append(
            {
                "cells": cells,
                "bounds": bounds,
                "size": size,
                "tolerance": tolerance,
                "corrections": result.answer.corrections,
                "estimate": result.answer.error_estimate,
                "error": error,
                "seconds": result.seconds,
                "full_error": case.control_norm(full.answer.control - truth),
                "full_seconds": full.seconds,
                "speed_up": full.seconds / result.seconds,
            }
        )
    return rows


def _deviations(problem: Problem, random: np.random.Generator) -> dict[str, Array]:
    """One signal (steps,) of each kind, of about the size that the basis is built for."""
    t, waves = problem.midpoints(), np.arange(1, 4)
    phases = np.pi * np.outer(t, waves) + random.uniform(0, 2 * np.pi, len(waves))
    jumps = np.sort(random.uniform(size=3))
    return {
        "smooth": np.sin(phases) @ (random.normal(size=len(waves)) / waves),
        "steps": random.uniform(-1, 1, len(jumps) + 1)[np.searchsorted(jumps, t)],
        "white noise": random.normal(size=len(t)),
    }


def _effectivities() -> list[Row]:
    case, random, rows = paper_case(COARSE), np.random.default_rng(0), []
    for _ in range(CONTROLS):
        for kind, deviation in _deviations(case.fom.problem, random).items():
            control = case.fom.problem.steady_control + deviation[:, None]
            y = case.rom.solve(control)
            error, bound = case.fom.distance(y, case.fom.solve(control)), case.rom.error_bound(y)
            agree("true error / its bound", error / bound, 1)
            rows.append(
                {"controls": kind, "error": error, "bound": bound, "effectivity": bound / error}
            )
    return rows
