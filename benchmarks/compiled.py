"""Whether a compiled kernel for the reduced solve would pay, start-up included."""

import os
import subprocess
import sys
from argparse import Namespace
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks import kernel
from benchmarks.case import COARSE, paper_case
from benchmarks.report import agree, save, show
from benchmarks.timing import race
from newtonpod.arrays import Array
from newtonpod.model.reaction import PolynomialFunction
from newtonpod.reduction.reduced import ReducedModel

# The library needs NumPy and SciPy anyway, so their import is not held against numba.
FIRST_SOLVE = """
import sys, time, numpy, scipy.linalg, scipy.sparse.linalg
arguments = list(numpy.load(sys.argv[1]).values())
start = time.perf_counter()
from benchmarks.kernel import solve
solve(*arguments)
print(time.perf_counter() - start)
"""


def run(_: Namespace) -> None:
    case = paper_case(COARSE)
    arguments = _arguments(case.rom, case.target.control)
    ours, compiled = race(
        {
            "ours": partial(case.rom.solve, case.target.control),
            "numba": partial(kernel.solve, *arguments),
        }
    ).values()
    difference = np.abs(compiled.answer - ours.answer.coefficients).max()
    agree("the kernel's states", difference / np.abs(compiled.answer).max(), 1e-10)
    with TemporaryDirectory() as cache:
        np.savez(Path(cache, "arguments.npz"), *arguments)
        compilation, *cached = (_first_solve(Path(cache)) for _ in range(4))

    rows = [{"contestant": "ours", "solve_seconds": ours.seconds}]
    saving = ours.seconds - compiled.seconds
    for name, start_up in (("warm cache", median(cached)), ("first compilation", compilation)):
        rows.append(
            {
                "contestant": f"numba, {name}",
                "solve_seconds": compiled.seconds,
                "speed_up": ours.seconds / compiled.seconds,
                "start_up_seconds": start_up,
                "break_even_solves": np.ceil(start_up / saving) if saving > 0 else np.inf,
            }
        )
    show(save("numba", rows))


def _arguments(rom: ReducedModel, control: Array) -> tuple[Array, ...]:
    term, dt = rom.fom.reaction, rom.problem.dt
    assert isinstance(term.function, PolynomialFunction)
    rows, columns = np.tril_indices(rom.size)
    modes = term.rule.values(rom.modes)
    pairs = modes[rows] * modes[columns]
    tensor = 3 * dt * (pairs * (term.function.coefficients[3] * term.rule.weights)) @ pairs.T
    tensor[rows != columns] *= 2
    return rom.mass + dt * rom.operator, tensor, dt * control @ rom.loads, rom.initial


def _first_solve(cache: Path) -> float:
    """Seconds from importing numba to the first answer, in a new process."""
    command = [sys.executable, "-c", FIRST_SOLVE, str(cache / "arguments.npz")]
    return float(subprocess.check_output(command, env=os.environ | {"NUMBA_CACHE_DIR": str(cache)}))
