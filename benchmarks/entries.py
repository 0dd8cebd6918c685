"""Solvers of the state equation as contestants. A peer gets its cheapest accurate set-up."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

from benchmarks.case import Case
from benchmarks.pymor_models import Deim, Stepper, full_stepper
from benchmarks.report import Disagreement
from newtonpod.arrays import Array
from newtonpod.model.interface import Model
from newtonpod.reduction.reduced import ReducedModel

SAME = 1.1  # a peer's error may be this many times ours
FULL_ORDER_ERROR = 1e-10  # two full-order answers within this distance are the same
TOLERANCES = [10.0**-digits for digits in range(1, 13)]  # the loosest that will do is taken
# POD-DEIM needs one or two iterations a step, so its time changes within a decade.
DEIM_TOLERANCES = [10 ** (-sixths / 6) for sixths in range(15, 49)]


@dataclass(frozen=True)
class Entry:
    """Only `run` is timed. `error` compares its answer with the full-order model's."""

    run: Callable[[], Any]
    error: Callable[[Any], float]
    limit: float
    setup: str = ""


def our_solve(case: Case, model: Model) -> Entry:
    limit = FULL_ORDER_ERROR if model is case.fom else 1e-2
    return Entry(partial(model.solve, case.target.control), case.state_error, limit)


def our_matched_solve(case: Case, model: Model) -> Entry:
    """With the loosest tolerance that passes the test that pyMOR's has to pass."""
    solve = partial(model.solve, case.target.control)
    limit = FULL_ORDER_ERROR if model is case.fom else SAME * case.state_error(solve())
    entries = (
        Entry(partial(solve, tolerance=t), case.state_error, limit, f"tolerance {t:g}")
        for t in TOLERANCES
    )
    return first("our solve", entries)


def pymor_full(case: Case) -> Entry:
    stepper = full_stepper(case.fom)
    return first("pyMOR", (_pymor(case, stepper, t, FULL_ORDER_ERROR) for t in TOLERANCES))


def pymor_deim(case: Case, rom: ReducedModel) -> Entry:
    limit, deim = SAME * case.state_error(rom.solve(case.target.control)), Deim(rom, training(rom))

    def candidates(points: int, tolerances: list[float]) -> Iterator[Entry]:
        stepper, note = deim.stepper(points), f"{points} interpolation points, "
        return (_pymor(case, stepper, tolerance, limit, note) for tolerance in tolerances)

    counts = range(rom.size // 2, len(deim.dofs) + 1)
    enough = (n for n in counts if accurate(next(candidates(n, DEIM_TOLERANCES[-1:]))))
    return first("POD-DEIM", (entry for n in enough for entry in candidates(n, DEIM_TOLERANCES)))


def _pymor(case: Case, stepper: Stepper, tolerance: float, limit: float, note: str = "") -> Entry:
    return Entry(
        stepper.run(case.target.control, case.fom.problem.t_end, tolerance),
        lambda states: case.state_error(stepper.offset + states @ stepper.modes),
        limit,
        f"{note}tolerance {tolerance:.2g}",
    )


def training(rom: ReducedModel) -> Array:
    return rom.basis.excitation.controls(rom.problem, count=10, seed=1)


def accurate(entry: Entry) -> bool:
    return entry.error(entry.run()) <= entry.limit


def first(peer: str, candidates: Iterable[Entry]) -> Entry:
    for entry in filter(accurate, candidates):
        return entry
    raise Disagreement(f"No set-up of {peer} is as accurate as ours")
