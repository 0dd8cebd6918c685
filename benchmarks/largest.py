"""A million unknowns in 2D and 275,000 in 3D through the workflow, one job at a time."""

import subprocess
import sys
from argparse import Namespace
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
import yaml

from benchmarks.case import PROBLEM, REFERENCE, REGULARIZATION, SIZE
from benchmarks.job_requests import USED
from benchmarks.report import Row, agree, conclude, save, show

MESHES = {"l_shape": 578, "box": 32}


def run(_: Namespace) -> None:
    table = save("largest", [row for shape in MESHES for row in jobs_on(shape)])
    show(table)
    by_mesh = table.groupby("mesh").agg({"seconds": "sum", "peak_gb": "max"}).stack()
    conclude("largest", {f"{mesh}: {what}": value for (mesh, what), value in by_mesh.items()})


def jobs_on(shape: str) -> list[Row]:
    """The CPU time and the memory of each job, as its log gives them."""
    ocp = {"target_control": [REFERENCE], "regularization": REGULARIZATION, "full_order": False}
    config = {
        "name": "largest",
        "problem": PROBLEM,
        "meshes": {"main": {"shape": shape, "cells": MESHES[shape]}},
        "ocp": {**ocp, "methods": ["auto"], "sizes": [SIZE]},
    }
    with TemporaryDirectory() as folder:
        Path(folder, "study.yaml").write_text(yaml.safe_dump(config))
        command = [sys.executable, "-m", "newtonpod", "run", "study.yaml", "--cores=1"]
        subprocess.run(command, cwd=folder, check=True)
        results = Path(folder, "results/largest")
        error = pd.read_csv(results / "tables/ocp.csv")["relative_nodal_error"].max()
        agree(f"the reduced and the full-order state on {shape}", error, 1e-2)
        used = {log.stem: USED.findall(log.read_text())[0] for log in results.rglob("*.log")}
    mesh = f"{shape}({MESHES[shape]})"
    return [
        {"mesh": mesh, "job": job, "seconds": float(seconds), "peak_gb": int(mb) * 2**20 / 1e9}
        for job, (seconds, mb) in used.items()
    ]
