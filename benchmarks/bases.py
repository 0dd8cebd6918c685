"""Offline time and objective error of the bases.

Each offline time starts from the mesh, so it includes assembly and the steady state.
"""

from argparse import Namespace
from functools import partial

from benchmarks.case import COARSE, FINE, REFERENCE, REGULARIZATION, full_model, paper_case
from benchmarks.report import Row, agree, conclude, save, show
from benchmarks.timing import race
from newtonpod import Tracking, build_basis, reduce, solve_ocp
from newtonpod.bases.basis import Basis

METHODS = ("auto", "paper", "joint", "sampled", "trajectories")
SIZES = (13, 23, 33)
TARGETS = {
    "reference": REFERENCE,
    "step up": "where(t < 0.3, 2, 3)",
    "step down": "where(t < 0.5, 2.5, 1.2)",
    "pulse": "2 + (t > 0.2)*(t < 0.6)",
    "ramp up": "1 + 2*t",
    "ramp down": "2 - t",
}


def run(_: Namespace) -> None:
    table = save("bases", _rows(COARSE) + _rows(FINE))
    errors = table.set_index(["cells", "target", "size", "method"])["objective_error"].unstack()
    seconds = table.groupby(["cells", "method"])["offline_seconds"].first().unstack()
    print("Offline time in s:")
    show(seconds[list(METHODS)])
    print(f"Objective error on cells {COARSE}, median over the targets:")
    show(errors.loc[COARSE].groupby("size").median()[list(METHODS)])

    gains, figures = errors["paper"] / errors["joint"], {}
    for size in SIZES[1:]:
        at_size = gains.xs(size, level="size").groupby("target").min()
        name, worst = f"size {size}, error of paper / joint", at_size.drop("reference").min()
        figures[f"{name}: reference, worse mesh"] = at_size["reference"]
        figures[f"{name}: worst step or ramp"] = worst
    for (cells, size), medians in errors.groupby(["cells", "size"]).median().iterrows():
        behind = medians["auto"] / medians["trajectories"]
        figures[f"cells {cells}, size {size}: median error of auto / trajectories"] = behind
    conclude("bases", figures)


def _build(cells: int, method: str) -> Basis:
    return build_basis(full_model(cells), method)


def _rows(cells: int) -> list[Row]:
    fom, rows = paper_case(cells).fom, []
    built = race({method: partial(_build, cells, method) for method in METHODS}, rounds=3)
    roms = {(m, size): reduce(fom, built[m].answer, size) for m in METHODS for size in SIZES}
    for target, control in TARGETS.items():
        tracking = Tracking(fom.solve([control]), REGULARIZATION)
        best = solve_ocp(fom, tracking).objective
        for (method, size), rom in roms.items():
            error = abs(solve_ocp(rom, tracking).objective / best - 1)
            if size == max(SIZES):
                agree(f"objective error of {method} for {target}", error, 1e-2)
            case = {"cells": cells, "method": method, "size": size, "target": target}
            rows.append(case | {"objective_error": error, "offline_seconds": built[method].seconds})
    return rows
