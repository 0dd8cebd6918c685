"""Our solves and optimisations beside pyMOR's, CasADi's and our own full-order ones.

Building models and solvers is not timed. Neither is what both of our models cache for a target:
its projection, and the curvature at ȳ. The part `optimiser` has more of CasADi's solvers.
"""

from argparse import Namespace
from typing import NamedTuple

from benchmarks import entries, ocp_entries
from benchmarks.case import COARSE, FINE, SIZE, paper_case
from benchmarks.entries import Entry
from benchmarks.plot import draw
from benchmarks.report import agree, conclude, save, show
from benchmarks.timing import race
from newtonpod import reduce

SIZES = (8, 13, 18, SIZE, 28, 33, 40)
PEER_SIZES = (8, 13, 18, SIZE, 28)
MATCHED = "ours, same accuracy"  # plain "ours" solves to round-off


class Key(NamedTuple):
    task: str
    contestant: str
    size: int | None = SIZE  # None for the full order
    cells: int = COARSE


def run(_: Namespace) -> None:
    contestants = _contestants()
    results = race({key: entry.run for key, entry in contestants.items()})
    rows = []
    for key, entry in contestants.items():
        error = entry.error(results[key].answer)
        agree(str(key), error, entry.limit)
        measured = {"seconds": results[key].seconds, "error": error, "setup": entry.setup}
        rows.append(key._asdict() | measured)
    table = save("peers", rows)
    draw(table[(table["cells"] == COARSE) & (table["task"] != "ocp from 0")], SIZE)
    show(table[table["size"].fillna(SIZE) == SIZE].sort_values(["task", "cells"], kind="stable"))

    def ratio(other: Key, size: int | None = SIZE, ours: str = "ours") -> float:
        return results[other].seconds / results[other._replace(contestant=ours, size=size)].seconds

    full, deim = Key("solve", "pymor", None), Key("solve", "pymor")
    figures = {
        "full-order solve: pyMOR / ours": ratio(full, None, MATCHED),
        "the same, ours to round-off": ratio(full, None),
        "reduced solve: POD-DEIM / ours": ratio(deim, SIZE, MATCHED),
        "the same, our reduced one to round-off": ratio(deim),
        "reduced ocp: CasADi with IPOPT / ours": ratio(Key("ocp", "ipopt"), SIZE, MATCHED),
        "reduced ocp: CasADi in C / ours": ratio(Key("ocp", "casadi"), SIZE, MATCHED),
        "the same, ours at its default precision": ratio(Key("ocp", "casadi")),
    }
    for task in ("ocp", "ocp from 0"):
        for cells in (COARSE, FINE):
            name, value = f"{task}, cells {cells}", ratio(Key(task, "ours", None, cells))
            figures[f"{name}: full order / reduced"] = value
    conclude("peers", figures)


def _contestants() -> dict[Key, Entry]:
    case = paper_case(COARSE)
    found = {
        Key("solve", "ours", None): entries.our_solve(case, case.fom),
        Key("solve", MATCHED, None): entries.our_matched_solve(case, case.fom),
        Key("solve", "pymor", None): entries.pymor_full(case),
    }
    for cells in (COARSE, FINE):
        other = paper_case(cells)
        for size, model in ((None, other.fom), (SIZE, other.rom)):
            found[Key("ocp", "ours", size, cells)] = ocp_entries.our_ocp(other, model)
            found[Key("ocp from 0", "ours", size, cells)] = ocp_entries.our_ocp(other, model, [0])
    for size in SIZES:
        rom = case.rom if size == SIZE else reduce(case.fom, case.basis, size)
        found[Key("solve", "ours", size)] = entries.our_solve(case, rom)
        found[Key("ocp", "ours", size)] = ocp_entries.our_ocp(case, rom)
        if size in PEER_SIZES:
            found[Key("solve", MATCHED, size)] = entries.our_matched_solve(case, rom)
            found[Key("solve", "pymor", size)] = entries.pymor_deim(case, rom)
            found[Key("ocp", MATCHED, size)] = ocp_entries.our_matched_ocp(case, rom)
            found[Key("ocp", "ipopt", size)] = ocp_entries.casadi_ipopt(case, rom)
            generated = ocp_entries.generated_peers(case, rom, multiple=False)
            found[Key("ocp", "casadi", size)] = generated["single shooting"]
    return found
