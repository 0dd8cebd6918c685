"""Gradients and optima for each term of the equation, on both models."""

import pickle

import numpy as np
import pytest
from problems import REFERENCE, WIDER, paper_model, random_control, wider_model

from newtonpod import FullModel, Problem, Tracking, build_basis, meshes, reduce, solve_ocp
from newtonpod.control.objectives.objective import Objective
from newtonpod.control.ocp import evaluate
from newtonpod.control.optimizers import simplified_newton, starts


def gradient_at(model, tracking, control):
    objective = Objective.of(model, tracking)
    solution, cost = objective.simulated(control)
    return solution.adjoint(cost.loads)[0] + objective.effort * control


@pytest.mark.parametrize("theta", [1, 0.5])
@pytest.mark.parametrize("name", WIDER)
def test_gradients_are_exact_and_vanish_at_the_optimum(name, theta):
    fom = wider_model(name, cells=2, theta=theta, steps=6)
    terms = {"target": "0.6 + 0.2*x1*t", "terminal_target": "x2"}
    if name == "fields":
        terms = {"target": {"v": "0.6*t"}, "terminal_target": {"w": 210}}
    tracking = Tracking(regularization=[1e-2, 3e-2], terminal_weight=1e-3, **terms)
    u, h = random_control(fom, size=0.1), 1e-4
    direction = np.random.default_rng(1).normal(size=u.shape)
    for model in (fom, reduce(fom, build_basis(fom), 8)):
        ahead, behind = (evaluate(model, tracking, u + s * direction) for s in (h, -h))
        gradient = gradient_at(model, tracking, u)
        assert np.vdot(gradient, direction) == pytest.approx((ahead - behind) / (2 * h), rel=1e-6)
        best = solve_ocp(model, tracking)
        assert best.objective == pytest.approx(evaluate(model, tracking, best.control), rel=1e-9)
        left = gradient_at(model, tracking, best.control)
        assert np.linalg.norm(left) < 1e-5 * np.linalg.norm(gradient)


def test_fields_that_are_left_out_are_not_tracked():
    fom = wider_model("fields", cells=2)
    y, weights = fom.solve([0.3, 0.2]), fom.problem.time_weights(10)
    v, w, mass = y.field("v") - 1, y.field("w")[-1] - 150, fom.space.mass
    expected = weights @ np.vecdot(v, v @ mass) / 2 + 1e-3 * w @ mass @ w
    for target in (1, np.ones(fom.space.size)):
        tracking = Tracking({"v": target}, terminal_weight=2e-3, terminal_target={"w": 150})
        assert evaluate(fom, pickle.loads(pickle.dumps(tracking)), [0.3, 0.2]) == pytest.approx(
            expected
        )


def test_expressions_know_the_constants():
    fom = paper_model(4, constants={"c": 0.25})
    named, plain = (
        Tracking(
            f"{c}*t", region=f"x1 > {c}", terminal_linear=c, terminal_weight=1, terminal_target=c
        )
        for c in ("c", 0.25)
    )
    assert evaluate(fom, named, [1]) == evaluate(fom, plain, [1])


@pytest.mark.parametrize(
    ("changes", "terms"),
    [
        ({}, {}),
        ({"velocity": [1e-3, 0]}, {"rate_bounds": [-50, 50], "state_bounds": [None, 9]}),
        ({"steps": 200}, {"bounds": [1.5, 2.5]}),
        ({"steps": 200, "velocity": [0.1, 0.05]}, {"bounds": [1.5, 2.5]}),
        ({"velocity": [0.1, 0.05]}, {"rate_bounds": [-3, 3], "state_bounds": [None, 0.9]}),
        ({"theta": 0.5}, {"bounds": [1.5, 3], "rate_bounds": [-3, 2], "previous_control": 2.3}),
        ({"outputs": {"m": {"mean": 1}}}, {"final_constraints": ["m == 0.3"]}),
        (
            {"outputs": {"hot": {"point": [0.25, 0.25]}}},
            {"constraints": ["0.72 <= hot <= 0.77 + t/100"], "bounds": [0, 2.6]},
        ),
        ({"theta": 0.5, "reaction": "y^3 + y^2"}, {"region": "1 + x1", "terminal_weight": 0.1}),
        ({"reaction": "exp(y)", "capacity": "1 + x2", "source": "t"}, {"bounds": [None, 2]}),
    ],
)
def test_sweeps_find_what_sqp_finds(monkeypatch, changes, terms):
    fom = paper_model(4, **changes)
    rom, tracking = reduce(fom, build_basis(fom), 10), Tracking(fom.solve(REFERENCE), 1e-6, **terms)
    with monkeypatch.context() as patch:
        patch.delattr(starts, "sqp")
        swept = solve_ocp(rom, tracking)
    monkeypatch.setattr(simplified_newton, "applies", lambda _: False)
    general = solve_ocp(rom, tracking)
    assert swept.objective == pytest.approx(general.objective, rel=1e-9)
    assert swept.control == pytest.approx(general.control, abs=1e-5)
    assert swept.state.states == pytest.approx(rom.solve(swept.control).states, abs=1e-7)
    assert (
        Objective.of(rom, tracking).largest_excess(swept.control, swept.state.coefficients) < 1e-9
    )


def test_steps_times_controls_has_no_limit():
    """12,000 control values, whose dense matrix would take over a gigabyte."""
    two = {"controls": ["x1 < 0.5", "x2"], "steady_control": [1, 1]}
    coarse, fine = (paper_model(4, steps=steps, **two) for steps in (60, 6000))
    tracking = Tracking(0.5, 1e-2, bounds=[0.5, 2])
    few, many = (solve_ocp(reduce(fom, build_basis(fom), 6), tracking) for fom in (coarse, fine))
    assert many.objective == pytest.approx(few.objective, rel=0.02)


@pytest.mark.parametrize(
    ("changes", "terms", "optimum"),
    [
        ({"reaction": "exp(y) - 1", "linearize_at": 1}, {"target": 0, "bounds": [0, 10]}, 0),
        ({"reaction": "10*y*(y - 1)*(y - 0.3)"}, {"target": 3, "bounds": [0, 10]}, 1.6459394),
    ],
)
def test_twin_controls_without_regularisation_converge(changes, terms, optimum):
    """The curvature is singular. The second value is that of the full-order model of d93de26."""
    twins = {"controls": ["x1 < 0.3"] * 2, "boundary": "neumann", "t_end": 0.5, "steps": 20}
    problem = {"diffusion": 0.01, "initial_state": 0, "linearize_at": 0} | twins | changes
    fom = FullModel(Problem(**problem), meshes.interval(10))
    for model in (fom, reduce(fom, build_basis(fom, "trajectories"), 15, hyper_reduction="none")):
        assert solve_ocp(model, Tracking(**terms)).objective == pytest.approx(optimum, 1e-3, 1e-18)
