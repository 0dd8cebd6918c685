"""Our full-order solve beside NGSolve's, in 2D and 3D.

Both get the mesh and the initial state, and solve to the same accuracy. The first solve includes
assembly and factorisation; the next one reuses them. NGSolve's space and its compiled reaction
are made outside the timing, and ours inside.
"""

from argparse import Namespace
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import product

from benchmarks.case import COARSE, PROBLEM, Case
from benchmarks.ngsolve_model import REACTIONS, SOLVERS, Setup, Stepper, Translation
from benchmarks.report import Row, agree, conclude, save, show
from benchmarks.timing import race, timed
from newtonpod import FullModel, Problem, meshes
from newtonpod.arrays import Array

MESHES = [("l_shape", COARSE, 7), ("l_shape", 100, 1), ("box", 16, 1)]  # the last are the rounds
TOLERANCES = [10 ** (-halves / 2) for halves in range(17, 24)]
ACCURACY = 1e-10  # relative, against our solve to round-off
TRIAL_STEPS = 8


def run(_: Namespace) -> None:
    rows = [row for mesh in MESHES for row in _compare(*mesh)]
    table = save("full_order", rows)
    show(table)
    seconds = table.pivot(index=["mesh", "solve"], columns="contestant", values="seconds")
    ratios = (seconds["ngsolve"] / seconds["ours"]).items()
    conclude("full_order", {f"{m}, {which} solve: NGSolve / ours": r for (m, which), r in ratios})


def _compare(shape: str, cells: int, rounds: int) -> list[Row]:
    case = Case(FullModel(Problem(**PROBLEM), getattr(meshes, shape)(cells)))
    fom, control, given = case.fom, case.target.control, Translation(case.fom)

    def ours(tolerance: float, model: FullModel | None = None) -> Array:
        model = model or FullModel(fom.problem, fom.mesh, y_bar=fom.y_bar)
        return model.solve(control, tolerance=tolerance).states

    def theirs(tolerance: float) -> Array:
        return Stepper(given, replace(setup, tolerance=tolerance)).solve(control)

    errors = {"ours": case.state_error, "ngsolve": lambda y: case.state_error(given.nodal(y))}
    setup = _fastest(given, control)
    setup = replace(setup, tolerance=_loosest(lambda t: errors["ngsolve"](theirs(t))))
    tolerance = _loosest(lambda t: errors["ours"](ours(t, fom)))
    setups = {
        "ours": f"tolerance {tolerance:.1g}",
        "ngsolve": f"{setup.reaction}, {setup.solver}, tolerance {setup.tolerance:.1g}",
    }
    contestants: dict[tuple[str, str], Callable[[], Array]] = {
        ("first", "ours"): partial(ours, tolerance),
        ("first", "ngsolve"): partial(theirs, setup.tolerance),
        ("next", "ours"): partial(ours, tolerance, fom),
        ("next", "ngsolve"): partial(Stepper(given, setup).solve, control),
    }
    rows = []
    for (which, name), result in race(contestants, rounds).items():
        key = {
            "mesh": f"{shape}({cells})",
            "unknowns": fom.size,
            "solve": which,
            "contestant": name,
        }
        agree(str(key), error := errors[name](result.answer), ACCURACY)
        rows.append(key | {"seconds": result.seconds, "error": error, "setup": setups[name]})
    return rows


def _fastest(given: Translation, control: Array) -> Setup:
    """Judged by the time to set up, and by that of the first steps."""

    def seconds(setup: Setup) -> float:
        built = timed(partial(Stepper, given, setup))
        trial = race({setup: partial(built.answer.solve, control[:TRIAL_STEPS])}, 1)[setup]
        return built.seconds + trial.seconds * len(control) / TRIAL_STEPS

    return min((Setup(*choice) for choice in product(REACTIONS, SOLVERS)), key=seconds)


def _loosest(error: Callable[[float], float]) -> float:
    """By bisection. If even the tightest is too loose, the race's own check says so."""
    index = bisect_left(TOLERANCES, True, key=lambda t: error(t) <= ACCURACY)
    return TOLERANCES[min(index, len(TOLERANCES) - 1)]
