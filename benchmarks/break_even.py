"""From the mesh to the optimum, by way of `auto` and at full order.

Each route builds its own model. The target is computed beforehand.
"""

from argparse import Namespace
from functools import partial
from statistics import median

from benchmarks.case import COARSE, PROBLEM, REFERENCE, REGULARIZATION, SIZE, full_model
from benchmarks.report import Row, agree, conclude, save, show
from benchmarks.timing import race, timed
from newtonpod import FullModel, Problem, Tracking, build_basis, meshes, reduce, solve_ocp
from newtonpod.arrays import Array

MESHES = [
    ("l_shape", COARSE, 7),
    ("l_shape", 42, 5),
    ("l_shape", 82, 3),
    ("l_shape", 132, 1),
    ("box", 16, 1),
]


def run(_: Namespace) -> None:
    table = save("break_even", [_row(*mesh) for mesh in MESHES])
    show(table)
    figures = {f"{row.mesh}: full order / reduced": row.ratio for row in table.itertuples()}
    for cells in (COARSE, 82):
        short, long = (full_model(cells, steps=steps) for steps in (65, 650))
        times = race({fom: partial(build_basis, fom) for fom in (short, long)}, rounds=3)
        figures[f"basis on cells {cells}: 650 / 65 steps"] = (
            times[long].seconds / times[short].seconds
        )
    conclude("break_even", figures)


def _row(shape: str, cells: int, rounds: int) -> Row:
    mesh, stages = getattr(meshes, shape)(cells), []
    target = FullModel(Problem(**PROBLEM), mesh).solve([REFERENCE]).states

    def start(target: Array) -> tuple[FullModel, Tracking]:
        fom = FullModel(Problem(**PROBLEM), mesh)
        _ = fom.y_bar
        return fom, Tracking(target, REGULARIZATION)

    def reduced() -> float:
        fom, tracking = start(target)
        basis = timed(partial(build_basis, fom))
        rom = timed(partial(reduce, fom, basis.answer, SIZE))
        stages.append((basis.seconds, rom.seconds))
        return solve_ocp(rom.answer, tracking).objective

    contestants = {"full": lambda: solve_ocp(*start(target)).objective, "reduced": reduced}
    full, ours = race(contestants, rounds).values()
    agree(f"the optima on {shape}({cells})", abs(ours.answer / full.answer - 1), 1e-3)
    return {
        "mesh": f"{shape}({cells})",
        "unknowns": target.shape[1],
        "full_order_seconds": full.seconds,
        "reduced_seconds": ours.seconds,
        "ratio": full.seconds / ours.seconds,
        "basis_seconds": median(basis for basis, _ in stages),
        "reduce_seconds": median(rom for _, rom in stages),
    }
