"""Where the time of one optimisation goes, in per cent.

The call stack is sampled, because a tracing profiler would inflate the many short calls.
"""

import signal
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from time import perf_counter
from traceback import walk_stack
from types import FrameType
from typing import Any

from benchmarks.case import COARSE, paper_case
from benchmarks.report import save, show
from benchmarks.timing import race
from newtonpod import solve_ocp

SECONDS, INTERVAL = 3.0, 5e-4
MODULES = {
    "nonlinear_term": {"terms", "functions", "quadrature", "tensor", "remainder", "point_rule"},
    "linear_solves": {"factorization", "solver", "bidiagonal"},
    "control_step": {"condensed", "riccati", "program"},
}


def run(_: Namespace) -> None:
    case = paper_case(COARSE)
    runs = {
        (name, label): partial(solve_ocp, model, case.tracking, start=start)
        for name, model in (("reduced", case.rom), ("full order", case.fom))
        for label, start in (("linearised", None), ("0", [0]))
    }
    rows = [
        {"model": name, "start": label, "seconds": result.seconds}
        | {"iterations": result.answer.iterations}
        | _shares(runs[name, label])
        for (name, label), result in race(runs, rounds=3).items()
    ]
    show(save("profile", rows))


def _shares(work: Callable[[], Any]) -> dict[str, float]:
    seconds = dict.fromkeys([*MODULES, "rest"], 0.0)
    began = last = perf_counter()

    def sample(_: int, frame: FrameType | None) -> None:
        # Signals wait for compiled code to return, so a sample stands for all time since the last.
        nonlocal last
        elapsed, last = perf_counter() - last, perf_counter()
        seconds[_category(frame)] += elapsed

    handler = signal.signal(signal.SIGALRM, sample)
    signal.setitimer(signal.ITIMER_REAL, INTERVAL, INTERVAL)
    try:
        while perf_counter() < began + SECONDS:
            work()
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, handler)
    return {category: 100 * spent / sum(seconds.values()) for category, spent in seconds.items()}


def _category(frame: FrameType | None) -> str:
    """Time goes to the innermost known module."""
    if frame is not None and frame.f_lineno == frame.f_code.co_firstlineno:
        frame = frame.f_back  # a function that has only just begun has not spent the time
    codes = [caller.f_code for caller, _ in walk_stack(frame)]
    for module in (Path(code.co_filename).stem for code in codes):
        for category, modules in MODULES.items():
            if module in modules:
                return category
    return "rest"
