"""Today's code against the last release, on the paper's problem and at default settings.

The release is taken from the repository's history. Each version runs in a process of its own, and
they take turns.
"""

import json
import os
import subprocess
import sys
from argparse import Namespace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from zipfile import ZipFile

import numpy as np

from benchmarks import release_tasks
from benchmarks.case import (
    BOUNDS,
    COARSE,
    PROBLEM,
    RATE,
    REFERENCE,
    REGULARIZATION,
    SIZE,
    cap,
    paper_case,
)
from benchmarks.report import agree, conclude, save, show
from benchmarks.timing import ROUNDS

RELEASE = "0bb1dca"
REPOSITORY = Path(__file__).parents[1]


def run(_: Namespace) -> None:
    with TemporaryDirectory() as name:
        if not _unpack(Path(name)):
            print(f"Left out: this copy of the repository does not hold {RELEASE}.\n")
            return
        with _worker(Path(name)) as then, _worker(REPOSITORY) as now:
            tasks = _answer(then)
            _answer(now)  # both are ready
            rows = [_compare(task, then, now) for task in tasks]
    show(save("release", rows))
    conclude("release", {f"{row['task']}: today / {RELEASE}": row["ratio"] for row in rows})


def _unpack(folder: Path) -> bool:
    """Puts the release's src/ into the folder, if the repository holds it."""
    archive = folder / "release.zip"
    if subprocess.run(["git", "archive", "-o", archive, RELEASE, "src"], cwd=REPOSITORY).returncode:
        return False
    with ZipFile(archive) as files:
        files.extractall(folder)
    return True


def _worker(project: Path) -> subprocess.Popen[str]:
    given = {
        "problem": PROBLEM,
        "cells": COARSE,
        "size": SIZE,
        "reference": REFERENCE,
        "regularization": REGULARIZATION,
        "constraints": {
            "free": {},
            "bounds": {"bounds": BOUNDS},
            "a rate limit and a cap": {"rate_bounds": [-RATE, RATE], **cap(paper_case(COARSE))},
        },
    }
    return subprocess.Popen(
        [sys.executable, "-P", release_tasks.__file__, json.dumps(given)],
        env=os.environ | {"PYTHONPATH": str(project / "src")},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def _compare(task: str, *workers: Any) -> dict[str, Any]:
    """The first turn of each warms it up."""
    turns = np.array([[_ask(worker, task) for worker in workers] for _ in range(ROUNDS + 1)])
    times, figures = turns[1:, :, 0], turns[-1, :, 1]
    agree(task, abs(figures[1] / figures[0] - 1), 1e-4)
    then, now = np.median(times, axis=0)
    return {"task": task, RELEASE: then, "today": now, "ratio": now / then}


def _ask(worker: Any, task: str) -> Any:
    print(task, file=worker.stdin, flush=True)
    return _answer(worker)


def _answer(worker: Any) -> Any:
    return json.loads(worker.stdout.readline())
