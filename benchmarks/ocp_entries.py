"""Optimisers as contestants. Each peer gets the cheapest set-up that is as accurate as ours."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from benchmarks.casadi_multiple import MultipleShooting
from benchmarks.casadi_ocp import Shooting
from benchmarks.casadi_single import SingleShooting
from benchmarks.case import Case
from benchmarks.entries import SAME, TOLERANCES, Entry, accurate, first, training
from benchmarks.peer_problem import PeerProblem
from benchmarks.report import Disagreement
from benchmarks.sparse_rule import growing_rules
from benchmarks.timing import race
from newtonpod import solve_ocp
from newtonpod.model.interface import Model
from newtonpod.reduction.reduced import ReducedModel

CONTROL_ERROR = 1e-3  # relative; a guard against a right J at a wrong control
FLOOR = 5e-7  # no peer has to beat this error of J, where ours is smaller by luck
CHORDS = (2, 3, 4)  # iterations in each time step; one is never enough
ITERATIONS = (1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 18, 22, 26, 32, 40, 50, 65, 80)


def our_ocp(case: Case, model: Model, start: list[float] | None = None) -> Entry:
    run = partial(solve_ocp, model, case.tracking, start=start)
    return Entry(run, partial(_error, case), 1e-8 if model is case.fom else 1e-1)


def our_matched_ocp(case: Case, rom: ReducedModel) -> Entry:
    """With the loosest precision that passes the test that the peers have to pass."""
    solve, limit = partial(solve_ocp, rom, case.tracking), _limit(case, rom)
    entries = (
        Entry(partial(solve, precision=p), partial(_error, case), limit, f"precision {p:g}")
        for p in TOLERANCES
    )
    return first("our optimiser", entries)


def casadi_ipopt(case: Case, rom: ReducedModel) -> Entry:
    """With a closed formula for the constraints' Jacobian, which halves its time."""
    problem, limit = _problem(case, rom), _limit(case, rom)
    shooting, note = Shooting(problem), f"{len(problem.rule.points)} points, tolerance"
    error = partial(_error, case)
    return first(
        "IPOPT", (Entry(shooting.run(t), error, limit, f"{note} {t:g}") for t in TOLERANCES)
    )


def generated_peers(case: Case, rom: ReducedModel, multiple: bool = True) -> dict[str, Entry]:
    """CasADi's solvers on generated C. One that never gets as accurate as ours is left out."""
    problem, limit = _problem(case, rom), _limit(case, rom)
    found: dict[tuple[str, int], Entry] = {}
    for chords in CHORDS:
        solvers: dict[str, Callable[[int], Any]] = {
            "single shooting": SingleShooting(problem, chords).run
        }
        if multiple and not {"Fatrop", "HPIPM"} <= {name for name, _ in found}:
            shooting = MultipleShooting(problem, chords)
            solvers |= {"Fatrop": shooting.fatrop, "HPIPM": shooting.hpipm}
        note = f"{len(problem.rule.points)} points, {chords} chords"
        for name, solver in solvers.items():
            for entry in _until_accurate(case, solver, limit, note):
                found[name, chords] = entry
    if not found:
        raise Disagreement("No set-up of CasADi is as accurate as ours")
    results = race({key: entry.run for key, entry in found.items()}, rounds=2)
    slowest_first = sorted(found, key=lambda key: -results[key].seconds)
    return {name: found[name, chords] for name, chords in slowest_first}


def _until_accurate(
    case: Case, solver: Callable[[int], Any], limit: float, note: str
) -> Iterator[Entry]:
    """The entry with the fewest iterations, unless J comes to rest before it is accurate."""
    last = 0.0
    for count in ITERATIONS:
        entry = Entry(solver(count), partial(_error, case), limit, f"{note}, {count} iterations")
        if accurate(entry):
            yield entry
            return
        if abs((objective := entry.run().objective) - last) < 0.01 * limit * last:
            return
        last = objective


def _problem(case: Case, rom: ReducedModel) -> PeerProblem:
    """On the rule with the fewest points that leaves half of the slack to the peer's solver.

    It has to serve without the constraints too: with them, errors of J cancel on tiny rules.
    """
    cases = [case.under(), case] if case.constraints else [case]
    limits = [_limit(each, rom) * (1 + 1 / SAME) / 2 for each in cases]
    for rule in growing_rules(rom, training(rom)):
        errors = (_error(each, solve_ocp(rule.model(), each.tracking)) for each in cases)
        if all(error <= limit for error, limit in zip(errors, limits, strict=True)):
            break
    return PeerProblem(rule, case.tracking)


def _limit(case: Case, rom: ReducedModel) -> float:
    return SAME * max(case.objective_error(solve_ocp(rom, case.tracking).objective), FLOOR)


def _error(case: Case, answer: Any) -> float:
    """That of J; or the control's own, if J hides that it is wrong."""
    best = case.optimum.control
    distance = case.control_norm(answer.control - best) / case.control_norm(best)
    return max(case.objective_error(answer.objective), distance * (distance > CONTROL_ERROR))
