"""Problems on which an optimiser is easily fooled, and the test that a result must pass."""

import logging

import numpy as np
import pytest
from problems import REFERENCE, on_a_line, paper_model

from newtonpod import (
    Controller,
    ConvergenceError,
    InputError,
    Tracking,
    build_basis,
    evaluate,
    reduce,
    solve_ocp,
)
from newtonpod.control.objectives.objective import Objective
from newtonpod.control.optimizers.optimality import Tolerances
from newtonpod.control.optimizers.points import Plan, QuadraticModel
from newtonpod.control.optimizers.starts import resume, shooting_of
from newtonpod.control.qp.condensing import Hessian


@pytest.mark.parametrize("gamma", [0, 1e-8])
def test_a_cooling_rate_is_found_though_it_has_no_effect_at_rest(gamma):
    fom = on_a_line(
        10, diffusion=0.1, controls=["-y"], initial_state="sin(pi*x1)", t_end=1, steps=20
    )
    rom = reduce(fom, build_basis(fom, bounds=[0, 2]))
    tracking = Tracking(fom.solve([1]), gamma, bounds=[0, 2])
    for model in (fom, rom):
        best = solve_ocp(model, tracking)
        assert best.control[:10] == pytest.approx(1, abs=1e-4)
        assert best.objective == pytest.approx(gamma / 2, rel=1e-3, abs=1e-20)
        assert best.state.states == pytest.approx(model.solve(best.control).states, abs=1e-8)
    assert Controller(rom, tracking, 5).step(fom.initial).control == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(
    ("alpha", "gamma", "least"), [(10, 1e-9, 9.8743985e-11), (0, 1e-7, 9.8743977e-9)]
)
def test_a_flat_valley_is_followed_to_its_end(alpha, gamma, least):
    """Three controls act on one point, so only γ tells them apart. The values are IPOPT's."""
    terms = {"controls": [{"boundary": "right"}, "x1 > 0.5", "1"], "boundary": "neumann"}
    fom = on_a_line(8, diffusion=0.3, reaction="y^3", **terms, initial_state=0, t_end=1, steps=5)
    tracking = Tracking(
        "t", gamma, bounds=[0, 5], region={"boundary": "right"}, terminal_weight=alpha
    )
    assert solve_ocp(fom, tracking).objective == pytest.approx(least, rel=1e-6, abs=0)


@pytest.mark.slow
def test_a_large_residual_takes_few_iterations():
    """Chafee–Infante, with the value at one end as the control."""
    fom = on_a_line(
        250,
        diffusion=1,
        reaction="y^3 - y",
        boundary={"left": "dirichlet", "right": "neumann"},
        controls=[{"boundary": "left", "acts_on": "value"}],
        initial_state=0,
        t_end=4,
        steps=200,
    )
    tracking = Tracking("1.5 + 0.5*sin(pi*t)", 1e-5, bounds=[0, 50], region={"boundary": "right"})
    best = solve_ocp(fom, tracking)
    assert best.objective == pytest.approx(0.102922, rel=1e-5) and best.iterations < 25


@pytest.mark.slow
def test_a_tolerance_is_met_where_the_reduced_curvature_misleads():
    flow = {
        "diffusion": 1e-3,
        "velocity": [1],
        "boundary": {"left": "dirichlet", "right": "neumann"},
    }
    inlet = [{"boundary": "left", "acts_on": "value"}]
    fom = on_a_line(300, **flow, controls=inlet, initial_state=0, t_end=2, steps=200, theta=0.5)
    tracking = Tracking("exp(-((t - 1.5)/0.1)^2)", 1e-4, region={"boundary": "right"})
    best = solve_ocp(reduce(fom, build_basis(fom), 30), tracking, tolerance=1e-3)
    assert 0.1 * np.linalg.norm(best.control - solve_ocp(fom, tracking).control) < 1e-3


@pytest.mark.parametrize("reduced", [False, True])
def test_a_quadratic_model_that_is_far_too_stiff_proves_nothing(reduced):
    """Its steps are tiny everywhere, as those of a heavily damped or a stale one are."""
    fom = paper_model(4)
    model = reduce(fom, build_basis(fom), 8) if reduced else fom
    tracking = Tracking(fom.solve(REFERENCE), 1e-5)
    objective, start = Objective.of(model, tracking), model.solve([1])
    true = shooting_of(objective, Tolerances()).first_model(start.control)[1]
    stiff = QuadraticModel(true.linear, Hessian(true.hessian.states, 1e22 * true.hessian.controls))
    found = resume(objective, Tolerances(), Plan(start.control, start.coefficients), stiff)
    assert found.value == pytest.approx(solve_ocp(model, tracking).objective, rel=1e-9)


@pytest.mark.parametrize("terms", [{}, {"rate_bounds": [-1, 1]}, {"method": "lbfgs"}])
def test_the_history_and_the_log_end_at_the_optimum(caplog, terms):
    fom, method = paper_model(4), terms.get("method", "gauss_newton")
    rom = reduce(fom, build_basis(fom), 8)
    tracking = Tracking(fom.solve(REFERENCE), 1e-5, rate_bounds=terms.get("rate_bounds"))
    with caplog.at_level(logging.INFO, "newtonpod"):
        best = solve_ocp(rom, tracking, method=method)
    first, *_, last = best.history
    assert len(best.history) == best.iterations + 1 and first.objective > 1.1 * last.objective
    assert last.objective == pytest.approx(evaluate(rom, tracking, best.control), rel=1e-7)
    assert last.infeasibility < 1e-8 and last.optimality < (1e-8 if "method" in terms else 1e-11)
    assert f"J {last.objective:.12g}" in caplog.messages[-1]


def test_a_target_that_can_be_reached_is_no_failure():
    """J ends at the round-off of terms that cancel, where no step can lower it."""
    controls = [
        "(x1 < 0.25)*(2 - y)",
        {"boundary": "left"},
        "x1 > 0.75",
        "(x1 > 0.75)*(1 + 1e-6*x1)",
    ]
    terms = {"diffusion": 1, "reaction": "y^3", "source": "x1*sin(6*t)", "boundary": "neumann"}
    fom = on_a_line(12, controls=controls, **terms, initial_state=0, t_end=1, steps=30)
    tracking = Tracking("0.3*t", bounds=[-5, 5], region={"boundary": "right"})
    for model in (fom, reduce(fom, build_basis(fom, bounds=[-5, 5]), 8)):
        assert abs(solve_ocp(model, tracking).objective) < 1e-13


def curing(**changes):
    """A resin that does not react at the temperature of its start."""
    rate = "1.5e5*exp(-8000/(T + 273))*a^0.8*(1 - a)^2"
    air = {"left": {"robin": 50, "ambient": "air"}, "right": "neumann"}
    fields = {
        "T": {
            "diffusion": 0.6,
            "capacity": 1.7e6,
            "reaction": f"-3e8*{rate}",
            "boundary": air,
            "initial_state": 20,
            "linearize_at": 20,
        },
        "a": {"diffusion": 0, "reaction": f"-{rate}", "initial_state": 1e-3, "linearize_at": 1e-3},
    }
    outputs = {"cure": {"mean": 1, "field": "a"}}
    grid = {"t_end": 10800, "steps": 30, "steady_control": [20]}
    return on_a_line(
        3, 0.01, fields=fields, controls=[{"name": "air"}], outputs=outputs, **grid | changes
    )


def test_a_start_on_a_plateau_is_left_for_a_better_one():
    fom, tracking = curing(), Tracking({"a": 0.85}, 1e-8, bounds=[20, 185])
    stuck = solve_ocp(fom, tracking, start=[20])
    with pytest.warns(UserWarning, match=r"start=\[\d+.*was best"):
        best = solve_ocp(fom, tracking)
    assert stuck.control.max() == 20 and best.objective < stuck.objective / 3


def test_a_solve_that_starts_from_an_optimum_does_not_fall_back_onto_the_plateau():
    fom, tracking = curing(), Tracking({"a": 0.85}, 1e-8, bounds=[20, 185])
    rom = reduce(fom, build_basis(fom, "trajectories", bounds=[20, 185], samples=3), 8)
    best = solve_ocp(rom, tracking, start=[150])
    for model in (rom, fom):
        again = solve_ocp(model, tracking, start=best)
        assert again.objective == pytest.approx(best.objective, rel=1e-6)


def test_a_solve_that_starts_from_its_own_optimum_stays_there():
    fom = curing(steps=10)
    goal = Tracking(cost="air", final_constraints=["cure >= 0.5"], bounds=[20, 185])
    best = solve_ocp(fom, goal, start=[150])
    again = solve_ocp(fom, goal, start=best)
    assert [row.objective for row in again.history] == pytest.approx(
        [best.objective] * len(again.history)
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the default start")
def test_a_resin_is_cured_under_a_cap_from_cold_air():
    limits = {"bounds": [20, 185], "rate_bounds": [-0.05, 0.05], "state_bounds": {"T": [None, 190]}}
    goal = Tracking(cost="air", final_constraints=["cure >= 0.85"], previous_control=20, **limits)
    best = solve_ocp(curing(), goal)
    assert best.state.output("cure")[-1] == pytest.approx(0.85, abs=1e-8)
    assert best.control[0, 0] <= 20 + 0.05 * 360 and best.state.field("T").max() < 190 + 1e-6
    with pytest.raises(InputError, match=r"cure >= 0.85 at the end is still violated by 0\.\d+"):
        solve_ocp(curing(t_end=3000, steps=10), goal)


def bistable_rod_with_a_heavy_end(**limits):
    """Its target lies beside the heaters, and above their cap. A negative first control makes any
    departure from y = 2 grow, which takes long steps to their folds."""
    zone = "(x1 > 0.5)*(x1 < 0.75)"
    fom = on_a_line(
        16,
        diffusion=0.66,
        reaction="3*y*(y - 0.25)*(y - 1)",
        source="x1*sin(6*t)",
        controls=[f"2.1*{zone}*(2 - y)", f"4.2*{zone}"],
        initial_state=0,
        t_end=1,
        steps=20,
        theta=0.5,
    )
    tracking = Tracking(
        "0.7*(t > 0.42)",
        0.1,
        region="(x1 > 0.25)*(x1 < 0.5)",
        terminal_weight=1e6,
        state_bounds=[None, 0.229512932],
        state_region="x1 > 0.49",
        **limits,
    )
    return solve_ocp(fom, tracking)


@pytest.mark.slow
def test_a_search_that_passes_a_fold_goes_back_and_names_the_cause():
    with pytest.raises(ConvergenceError, match=r"no unique solution.*Bound the controls"):
        bistable_rod_with_a_heavy_end()
    best = bistable_rod_with_a_heavy_end(bounds=[[0, None], [None, None]])
    assert best.objective == pytest.approx(37426.15, rel=1e-6)  # by IPOPT


def test_an_objective_that_leads_to_a_singular_step_says_so():
    """The state can grow without limit within one step, as the control nears 1/Δt."""
    terms = {"boundary": "neumann", "outputs": {"m": {"mean": 1}}, "linearize_at": 1}
    fom = on_a_line(2, diffusion=1, controls=["y"], **terms, initial_state=1, t_end=1, steps=2)
    with pytest.raises(ConvergenceError, match="no unique solution"):
        solve_ocp(fom, Tracking(None, 1, final_cost="-10*log(m)"))
