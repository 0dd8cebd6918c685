"""Times the optimisation at default settings, whenever a line asks for it.

It is run as a script beside any release, so it uses only the public interface.
"""

import json
import sys
from statistics import median
from time import perf_counter
from typing import Any

from newtonpod import FullModel, Problem, Tracking, build_basis, meshes, reduce, solve_ocp

TURN = 0.1  # seconds


def main() -> None:
    problem, cells, size, reference, regularization = json.loads(sys.argv[1])
    fom = FullModel(Problem(**problem), meshes.l_shape(cells))
    target = fom.solve([reference])
    models: dict[str, Any] = {"full order": fom}
    models["default"] = reduce(fom, build_basis(fom), size)
    models["joint"] = reduce(fom, build_basis(fom, "joint"), size)
    for line in sys.stdin:
        name, bounds = json.loads(line)
        tracking, times = Tracking(target, regularization, bounds=bounds), list[float]()
        solve_ocp(models[name], tracking)
        while sum(times) < TURN:
            started = perf_counter()
            best = solve_ocp(models[name], tracking)
            times.append(perf_counter() - started)
        print(json.dumps([median(times), best.objective]), flush=True)


if __name__ == "__main__":
    main()
