"""Times one task on the paper's problem, whenever a line names it.

It is run as a script beside any release, so it uses only the public interface.
"""

import json
import sys
from collections.abc import Callable
from functools import partial
from statistics import median
from time import perf_counter
from typing import Any

from newtonpod import FullModel, Problem, Tracking, build_basis, meshes, reduce, solve_ocp

TURN = 0.1  # seconds


def tasks(given: dict[str, Any]) -> dict[str, Callable[[], float]]:
    """Each gives a figure of its answer."""
    problem, mesh = Problem(**given["problem"]), meshes.l_shape(given["cells"])
    fom = FullModel(problem, mesh)
    target = fom.solve([given["reference"]])
    rom = reduce(fom, build_basis(fom), given["size"])

    def optimum(model: Any, tracking: Tracking) -> float:
        return solve_ocp(model, tracking).objective

    def from_the_mesh() -> float:
        own = FullModel(problem, mesh)
        reduced = reduce(own, build_basis(own), given["size"])
        return float(reduced.solve([given["reference"]]).states[-1].mean())

    found: dict[str, Callable[[], float]] = {
        "full-order solve": lambda: float(fom.solve([given["reference"]]).states[-1].mean()),
        "from the mesh to a reduced solve": from_the_mesh,
    }
    for name, constraints in given["constraints"].items():
        tracking = Tracking(target, given["regularization"], **constraints)
        found[f"reduced optimum, {name}"] = partial(optimum, rom, tracking)
        found[f"full-order optimum, {name}"] = partial(optimum, fom, tracking)
    return found


def main() -> None:
    known = tasks(json.loads(sys.argv[1]))
    print(json.dumps(list(known)), flush=True)
    for line in sys.stdin:
        task, times = known[line.strip()], list[float]()
        while sum(times) < TURN:
            started = perf_counter()
            figure = task()
            times.append(perf_counter() - started)
        print(json.dumps([median(times), figure]), flush=True)


if __name__ == "__main__":
    main()
