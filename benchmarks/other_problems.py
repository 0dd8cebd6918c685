"""`auto` beside the other bases on problems unlike the paper's.

Near a steady state it compares the state's errors with those of `trajectories`. Far from it, it
counts the vectors with which the optimal control's state is within 0.1% of its range.
"""

import warnings
from argparse import Namespace
from typing import Any

import numpy as np

from benchmarks.report import Row, conclude, save, show
from newtonpod import (
    FullModel,
    NewtonpodError,
    Problem,
    Tracking,
    build_basis,
    meshes,
    reduce,
    solve_ocp,
)
from newtonpod.bases.basis import Basis
from newtonpod.model.interface import Trajectory

METHODS = ("auto", "joint", "sampled", "trajectories")
SQUARE: dict[str, Any] = {
    "diffusion": 0.05,
    "controls": ["x1 < 0.5", "x2^2"],
    "t_end": 1,
    "steps": 40,
}
NEAR: dict[str, dict[str, Any]] = {
    "exp": {"reaction": "exp(y) - 1"},
    "quintic": {"reaction": "y^5 + y", "theta": 0.5},
    "radiation": {"capacity": "1 + x1", "boundary": {"neumann": "0.1*(1 - y^4)"}},
    "flow": {"reaction": "y^3", "velocity": [0.5, "0.3*x1"]},
}
HEATERS = [f"0.075*({a} < x1 < {a + 1 / 30})*(x2 < 0.05)" for a in (1 / 60, 1 / 12, 0.15)]
FRONT = "tanh(sqrt(2)*(x1 - 5))"
FAR: dict[str, tuple[Problem, meshes.Mesh, Tracking]] = {
    "steel plate": (
        Problem(
            diffusion=1e-5,
            reaction="(1.6*5.67e-8*(y^4 - 300^4) + 20*(y - 300))/8000",
            controls=HEATERS,
            boundary="neumann",
            t_end=300,
            steps=40,
            initial_state=300,
        ),
        meshes.rectangle([12, 6], size=[0.2, 0.1]),
        Tracking("300 + 600*min(t/200, 1)", 1e-5, bounds=[0, 1000]),
    ),
    "front": (
        Problem(
            diffusion=0.25,
            reaction="y^3 - y",
            controls=["exp(-(x1 - 6)^2/8)", "exp(-(x1 - 10)^2/8)"],
            boundary="neumann",
            t_end=15,
            steps=150,
            theta=0.5,
            initial_state=FRONT,
            linearize_at=FRONT,
        ),
        meshes.interval(160, 16),
        Tracking("tanh(sqrt(2)*(x1 - 5 - 0.4*t))", 0.01, bounds=[-1, 1]),
    ),
    "ignition": (
        Problem(
            diffusion=1,
            reaction="-0.87*exp(y)",
            controls=["abs(x1 - 1) < 0.25"],
            t_end=5,
            steps=50,
            initial_state=0,
        ),
        meshes.interval(40, 2),
        Tracking("0.5*sin(pi*x1/2)", 1e-3, bounds=[-3, 3]),
    ),
    "unstable rod": (
        Problem(
            diffusion=1,
            reaction="y^3 - 3*y",
            controls=["x1 < 0.3", "x1 > 0.7"],
            boundary="neumann",
            t_end=5,
            steps=100,
            initial_state="0.5 + 0.5*cos(3*pi*x1)",
        ),
        meshes.interval(20),
        Tracking(0, 0.01),
    ),
}


def run(_: Namespace) -> None:
    near = save("near_steady_state", [row for name in NEAR for row in _near(name)])
    with warnings.catch_warnings(action="ignore"):
        far = save("far_from_steady_state", [_far(name) for name in FAR])
    show(near)
    print("Vectors that are needed; none where a method fails or does not apply:")
    show(far)
    rivals = far[list(METHODS[1:])].min(axis=1)
    figures = {
        "near: worst error of auto / trajectories": (near["auto"] / near["trajectories"]).max(),
        "far: most vectors of auto / best other": (far["auto"] / rivals).max(),
    }
    conclude("other_problems", figures)


def _near(name: str) -> list[Row]:
    """The median relative error under five other controls."""
    fom = FullModel(Problem(**SQUARE, **NEAR[name], steady_control=[1, 1]), meshes.rectangle(16))
    bases = {method: build_basis(fom, method) for method in ("auto", "trajectories")}
    truths = [fom.solve(u) for u in bases["auto"].excitation.controls(fom.problem, 5, seed=1)]
    rows = []
    for size in (10, 20, 30):
        row: Row = {"equation": name, "size": size}
        for method, basis in bases.items():
            rom = reduce(fom, basis, size)
            errors = [fom.distance(rom.solve(y.control), y) / fom.norm(y) for y in truths]
            row[method] = np.median(errors)
        rows.append(row)
    return rows


def _far(name: str) -> Row:
    problem, mesh, tracking = FAR[name]
    fom = FullModel(problem, mesh)
    row: Row = {"problem": name}
    truth = solve_ocp(fom, tracking).state
    for method in METHODS:
        try:
            row[method] = _needed(fom, build_basis(fom, method, bounds=tracking.bounds), truth)
        except NewtonpodError:
            row[method] = np.nan
    return row


def _needed(fom: FullModel, basis: Basis, truth: Trajectory) -> float:
    """Every tenth step starts from the true state, as some of these plants are unstable."""
    allowed = 1e-3 * np.ptp(truth.states, axis=0).max()
    for size in range(1, min(len(basis), 80) + 1):
        rom = reduce(fom, basis, size, hyper_reduction="none")
        for k, u in enumerate(truth.control):
            if k % 10 == 0:
                state = truth.states[k]
            try:
                state = rom.step(state, u, k)
            except NewtonpodError:
                break
            if np.abs(state - truth.states[k + 1]).max() > allowed:
                break
        else:
            return size
    return np.nan
