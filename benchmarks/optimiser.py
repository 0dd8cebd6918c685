"""The reduced optimisation against CasADi's fastest solvers, and against its horizon.

Building models and solvers is not timed. Neither is what is kept for a target and a regularisation:
for us its projection and the curvature at ȳ, for the peers these and their start.
"""

from argparse import Namespace
from functools import partial

from benchmarks.case import (
    BOUNDS,
    COARSE,
    PROBLEM,
    RATE,
    REGULARIZATION,
    SIZE,
    Case,
    cap,
    full_model,
    paper_case,
)
from benchmarks.ocp_entries import generated_peers, our_matched_ocp, our_ocp
from benchmarks.report import Row, agree, conclude, save, show
from benchmarks.timing import race
from newtonpod import Tracking, build_basis, reduce, solve_ocp

LONG = 10 * PROBLEM["steps"]
EIGHT = [
    f"(x1 > {i / 8}) & (x1 < {(i + 1) / 8}) & (x2 > {j / 4}) & (x2 < {(j + 1) / 4})"
    for i in range(4)
    for j in range(2)
]


def run(_: Namespace) -> None:
    conclude(
        "optimiser",
        against_peers(_cases(), "optimiser_peers") | _against_the_horizon(),
    )


def _cases() -> dict[str, Case]:
    short = paper_case(COARSE)
    return {
        "65 steps": short,
        "with bounds": short.under(bounds=BOUNDS),
        "650 steps": Case(full_model(steps=LONG)),
        "with a rate limit and a cap": short.under(rate_bounds=[-RATE, RATE], **cap(short)),
    }


def against_peers(cases: dict[str, Case], table: str) -> dict[str, float]:
    """Races on each case, and saves the table."""
    rows: list[Row] = []
    figures: dict[str, float] = {}
    for name, case in cases.items():
        peers = generated_peers(case, case.rom)
        ours = {"ours": our_ocp(case, case.rom), "ours, matched": our_matched_ocp(case, case.rom)}
        results = race({key: entry.run for key, entry in (ours | peers).items()})
        for key, entry in (ours | peers).items():
            error, seconds = entry.error(results[key].answer), results[key].seconds
            agree(f"{key}, {name}", error, entry.limit)
            measured = {"seconds": seconds, "error": error, "setup": entry.setup}
            rows.append({"case": name, "contestant": key} | measured)
        fastest = min(results[key].seconds for key in peers)
        figures |= {f"{name}: fastest peer / {key}": fastest / results[key].seconds for key in ours}
    show(save(table, rows))
    return figures


def _against_the_horizon() -> dict[str, float]:
    contestants = {}
    for shapes in (PROBLEM["controls"], EIGHT):
        count = len(shapes)
        for steps in (PROBLEM["steps"], LONG):
            fom = full_model(steps=steps, controls=shapes, steady_control=[2] * count)
            rom = reduce(fom, build_basis(fom), SIZE)
            target = fom.solve([f"2 + 0.7*sin(2*pi*t + {i})" for i in range(count)])
            for label, bounds in (("no bounds", None), ("bounds", BOUNDS)):
                tracking = Tracking(target, REGULARIZATION, bounds=bounds)
                contestants[count, label, steps] = partial(solve_ocp, rom, tracking)
    results = race(contestants)
    rows = [
        {"controls": count, "bounds": label, "steps": steps, "seconds": result.seconds}
        for (count, label, steps), result in results.items()
    ]
    show(save("optimiser_horizon", rows))
    return {
        f"ten times the steps, controls {count}, {label}": result.seconds
        / results[count, label, PROBLEM["steps"]].seconds
        for (count, label, steps), result in results.items()
        if steps == LONG
    }
