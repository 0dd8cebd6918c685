"""From the mesh to the optimum, in a process of its own, by whichever newtonpod it imports.

Arguments: the problem as JSON, the cells of the box, the method, the size, the regularization and
a file with the target. It prints its figures as JSON.
"""

import json
import resource
import sys
from contextlib import suppress
from pathlib import Path
from time import perf_counter

import numpy as np

from newtonpod import FullModel, Problem, Tracking, build_basis, meshes, reduce, solve_ocp


def main(problem: str, cells: str, method: str, size: str, weight: str, target: str) -> None:
    tracking, start = Tracking(np.load(target), float(weight)), perf_counter()
    fom = FullModel(Problem(**json.loads(problem)), meshes.box(int(cells)))
    optimum = solve_ocp(reduce(fom, build_basis(fom, method), int(size)), tracking)
    seconds = perf_counter() - start
    print(json.dumps({"seconds": seconds, "peak_gb": peak_gb(), "objective": optimum.objective}))


def peak_gb() -> float:
    """The most memory that this process has held."""
    # On Linux, getrusage would count the memory that the parent had when it started this process.
    with suppress(OSError):
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


if __name__ == "__main__":
    main(*sys.argv[1:])
