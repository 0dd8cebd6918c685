"""From a mesh in 3D to the optimum, today and in release d93de26, each with its default basis.

The release is taken from the repository's history. The target is computed beforehand.
"""

import json
import os
import subprocess
import sys
from argparse import Namespace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks import route
from benchmarks.case import PROBLEM, REFERENCE, REGULARIZATION, SIZE
from benchmarks.checkout import RELEASE, REPOSITORY, unpack_release
from benchmarks.report import Row, agree, conclude, save, show
from newtonpod import FullModel, Problem, meshes

CELLS = 16


def run(_: Namespace) -> None:
    with TemporaryDirectory() as name:
        if not unpack_release(folder := Path(name)):
            return
        target = folder / "target.npy"
        np.save(target, FullModel(Problem(**PROBLEM), meshes.box(CELLS)).solve([REFERENCE]).states)
        then = _measure(RELEASE, folder, "joint", target)
        now = _measure("today", REPOSITORY, "auto", target)
    show(save("release", [then, now]))
    agree("the optimal objectives", abs(now["objective"] / then["objective"] - 1), 1e-2)
    ratios = {
        f"{what}: {RELEASE} / today": then[what] / now[what] for what in ("seconds", "peak_gb")
    }
    conclude("release", ratios)


def _measure(version: str, project: Path, method: str, target: Path) -> Row:
    arguments = json.dumps(PROBLEM), CELLS, method, SIZE, REGULARIZATION, target
    printed = subprocess.check_output(
        [sys.executable, "-P", route.__file__, *map(str, arguments)],
        env=os.environ | {"PYTHONPATH": str(project / "src")},
    )
    return {"version": version, "method": method} | json.loads(printed)
