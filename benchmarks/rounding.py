"""Optimal rounding against the plain mixed-integer linear programme, on generated activations."""

from argparse import Namespace
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from benchmarks.report import agree, conclude, save, show
from benchmarks.timing import race
from newtonpod.arrays import Array
from newtonpod.switching.rounding import round_modes

CASES = [(100, [4, 4]), (45, [5, 2, 3])]  # intervals, and the most switches of each mode
MILP_SECONDS = 60  # a stop for slow machines, far above the usual time


def activations(intervals: int, modes: int) -> Array:
    """(intervals, modes) smooth, seeded activations whose rows sum to one."""
    rng = np.random.default_rng(0)
    t = np.linspace(0, 1, intervals)[:, None]
    waves = [
        rng.normal(size=modes) * np.sin(2 * np.pi * (j * t + rng.random(modes))) for j in (1, 2, 3)
    ]
    weights = np.exp(np.sum(waves, axis=0))
    return weights / weights.sum(axis=1, keepdims=True)


def milp_eta(times: Array, relaxed: Array, max_switches: list[int]) -> float:
    """The least η by HiGHS. The unknowns are the activations, their changes in size, and η."""
    intervals, modes = relaxed.shape
    each, changes = sparse.eye(modes), sparse.eye((intervals - 1) * modes)
    integral = sparse.kron(np.tri(intervals) * np.diff(times), each, format="csr")
    difference = sparse.kron(np.diff(np.eye(intervals), axis=0), each)
    wanted, ones = integral @ relaxed.ravel(), np.ones((relaxed.size, 1))
    rows = [
        ([sparse.kron(sparse.eye(intervals), np.ones((1, modes))), None, None], 1, 1),
        ([integral, None, ones], wanted, np.inf),
        ([integral, None, -ones], -np.inf, wanted),
        ([difference, changes, None], 0, np.inf),
        ([-difference, changes, None], 0, np.inf),
        ([None, sparse.kron(np.ones((1, intervals - 1)), each), None], 0, max_switches),
    ]
    matrix = sparse.bmat([blocks for blocks, _, _ in rows], format="csr")
    heights = [next(b for b in blocks if b is not None).shape[0] for blocks, _, _ in rows]
    low = np.concatenate([np.full(n, row[1]) for n, row in zip(heights, rows, strict=True)])
    high = np.concatenate([np.full(n, row[2]) for n, row in zip(heights, rows, strict=True)])
    unknown = np.arange(matrix.shape[1])
    is_eta = unknown == unknown[-1]
    result = milp(
        is_eta.astype(float),
        constraints=LinearConstraint(matrix, low, high),
        integrality=unknown < relaxed.size,
        bounds=Bounds(0, np.where(is_eta, np.inf, 1)),
        options={"mip_rel_gap": 1e-6, "time_limit": MILP_SECONDS},
    )
    if not result.success:
        raise RuntimeError(f"The MILP found no optimum: {result.message}")
    return float(result.fun)


def run(_: Namespace) -> None:
    rows, figures = [], {}
    for intervals, switches in CASES:
        case = f"{len(switches)} modes, {intervals} intervals"
        times, relaxed = np.arange(intervals + 1.0), activations(intervals, len(switches))
        contestants: dict[str, Callable[[], Any]] = {
            "round_modes": partial(round_modes, times, relaxed, "optimal", switches),
            "milp": partial(milp_eta, times, relaxed, switches),
        }
        ours, plain = race(contestants, rounds=3).values()
        agree(f"η for {case}", abs(ours.answer.eta / plain.answer - 1), 1e-5)
        rows += [
            {"case": case, "contestant": name, "seconds": seconds, "eta": eta}
            for name, seconds, eta in (
                ("round_modes", ours.seconds, ours.answer.eta),
                ("milp", plain.seconds, plain.answer),
            )
        ]
        figures[f"{case}: MILP / ours"] = plain.seconds / ours.seconds
    show(save("rounding", rows))
    conclude("rounding", figures)
