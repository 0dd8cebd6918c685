"""The paper's case at full size, against the values of an independent implementation."""

from functools import cache

import numpy as np
import pytest
from problems import REFERENCE, paper_model

from newtonpod import FullModel, Problem, Tracking, build_basis, meshes, reduce, solve_ocp
from newtonpod.study.approximation_runs import approximation_table

pytestmark = pytest.mark.xdist_group("paper")


@cache
def model(cells):
    return paper_model(cells, steps=65)


@cache
def basis(cells, method):
    return build_basis(model(cells), method)


@cache
def reduced(cells, method, size):
    return reduce(model(cells), basis(cells, method), size)


@cache
def optimum(cells, control):
    tracking = Tracking(model(cells).solve([control]), 1e-7)
    return tracking, solve_ocp(model(cells), tracking).objective


def objective_error(rom, cells, control=REFERENCE[0]):
    tracking, best = optimum(cells, control)
    return abs(solve_ocp(rom, tracking).objective / best - 1)


@pytest.mark.parametrize(
    ("cells", "unknowns", "l2", "h1", "b2"),
    [
        (26, 2133, 0.3806656133565, 3.089470769870, 106),
        (28, 2465, 0.3806746159659, 3.089557951886, 106),
        (42, 5461, 0.3807080478120, 3.089689500002, 105),
    ],
)
def test_steady_states_and_sizes(cells, unknowns, l2, h1, b2):
    fom, b12 = model(cells), basis(cells, "paper")
    norms = [np.sqrt(fom.y_bar @ product @ fom.y_bar) for product in (fom.mass, fom.space.h1)]
    assert norms == pytest.approx([l2, h1], rel=1e-10)
    assert (fom.size, b12.one_step, len(b12)) == (unknowns, 13, 13 + b2)


def test_table_1():
    fom, b12 = model(26), basis(26, "paper")
    sigma = [17.5963717, 4.00282021, 1.47304570, 1.291316e-4]
    assert b12.singular_values[[0, 1, 2, 11]] == pytest.approx(sigma, rel=1e-6)
    y = fom.solve(["2 + 0.3*sin(2*pi*t)"])
    assert fom.norm(y) == pytest.approx(3.10812112989, rel=1e-10)
    *errors, two_step = approximation_table(y, b12)["error"]
    assert errors == pytest.approx([8.1392354e-4, 3.1976672e-5, 1.7795755e-4], rel=1e-6)
    assert two_step < 1.3e-6


@pytest.mark.parametrize(
    ("cells", "best", "expected"),
    [
        (28, 2.12239151774e-7, [2.584e-2, 1.139e-4, 1.56e-5, 3.56e-6]),
        (42, 2.12239153324e-7, [2.594e-2, 1.138e-4, 1.69e-5, 3.50e-6]),
    ],
)
def test_objective_errors(cells, best, expected):
    assert optimum(cells, REFERENCE[0])[1] / best == pytest.approx(1, rel=1e-9)
    errors = [objective_error(reduced(cells, "paper", size), cells) for size in (13, 23, 33, 43)]
    assert errors == pytest.approx(expected, rel=0.1)
    assert errors[0] > 200 * errors[1]


@pytest.mark.parametrize("size", [23, 33])
@pytest.mark.parametrize(
    ("cells", "control", "gain"),
    [
        (28, REFERENCE[0], 30),
        (42, REFERENCE[0], 30),
        (28, "where(t < 0.25, 1.4, 2.8)", 10),
        (28, "2 + 0.8*(t > 0.2) - 1.6*(t > 0.6)", 10),
        (28, "2.9 - 1.7*t", 10),
        (28, "2 + min(3*t, 1.2)", 10),
    ],
)
def test_joint_beats_algorithm_2(cells, control, gain, size):
    paper, joint = (
        objective_error(reduced(cells, m, size), cells, control) for m in ("paper", "joint")
    )
    assert gain * joint < paper


@pytest.mark.parametrize("method", ["paper", "joint"])
def test_empirical_quadrature_does_not_spoil_the_objective(method):
    few, exact = (
        reduced(28, method, 53),
        reduce(model(28), basis(28, method), 53, hyper_reduction="none"),
    )
    assert few.hyper_reduction == "quadrature"
    assert objective_error(few, 28) == pytest.approx(objective_error(exact, 28), rel=0.1, abs=1e-7)


def test_the_error_bound_is_within_three_times_the_error():
    fom, rom = model(28), reduced(28, "joint", 23)
    controls = [*REFERENCE, "2 + 0.3*cos(9*t)", "1 + 2*t", "2 + (t > 0.5)", "2.5 - (t > 0.3)"]
    ratios = [
        rom.error_bound(y) / fom.distance(y, fom.solve(y.control)) for y in map(rom.solve, controls)
    ]
    assert 1 <= min(ratios) <= np.median(ratios) < 3


@pytest.mark.parametrize("method", ["paper", "joint", "sampled", "trajectories", "auto"])
@pytest.mark.parametrize("start", ["steady", "x1*(1 - x1)"])
def test_every_basis_serves_a_problem_without_controls(method, start):
    problem = Problem(
        diffusion=1, reaction="y^3", source="1 + t", initial_state=start, t_end=1, steps=5
    )
    fom = FullModel(problem, meshes.interval(6))
    y = fom.solve()
    assert fom.distance(reduce(fom, build_basis(fom, method)).solve(), y) < 1e-3 * fom.norm(y)
