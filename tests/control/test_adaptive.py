"""Optima on a model that grows, and what fixed models do at the edge of their training."""

import re
from pathlib import Path

import numpy as np
import pytest
from problems import REAL, WIDER, on_a_line, paper_model, real_model, steel_plate, wider_model

from newtonpod import (
    Controller,
    FullModel,
    InputError,
    Problem,
    Tracking,
    build_basis,
    evaluate,
    meshes,
    reduce,
    solve_ocp,
)
from newtonpod.reduction.growth import growth

pytestmark = pytest.mark.filterwarnings("error")


def judged(fom, tracking, max_error):
    """The grown optimum, after all that is promised of it has been held against the mesh."""
    best = solve_ocp(fom, tracking, max_error=max_error)
    error = np.abs(fom.solve(best.control).states - best.state.states).max()
    assert best.state.model is not fom and error <= 1.1 * max_error
    assert best.nodal_error == pytest.approx(error, rel=0.15)
    least = solve_ocp(fom, tracking, start=best).objective
    assert evaluate(fom, tracking, best.control) == pytest.approx(least, rel=1e-4)
    assert best.objective == pytest.approx(least, rel=1e-4)
    return best


def every(quick):
    names = dict.fromkeys([*REAL, *WIDER])
    return [pytest.param(n, marks=() if n in quick else pytest.mark.slow) for n in names]


@pytest.mark.parametrize("name", every(["tables", "named values", "cure"]))
def test_every_term_is_served(name):
    fom = (real_model if name in REAL else wider_model)(name, 7, theta=0.7, steps=6)
    target = {next(iter(fom.problem.fields)): "0.5 + 0.3*t*x1"}
    max_error = 1e-3 * np.ptp(fom.solve([0.3, 0.2]).states, axis=0).max()
    best = judged(fom, Tracking(target, 1e-2, bounds=[0, 1], terminal_weight=0.5), max_error)
    assert best.state.model.size < fom.size / 3


def test_no_unit_and_no_offset_changes_it():
    def outcome(**units):
        kelvin, offset = units.get("kelvin", 1), units.get("offset", 0)
        fom = steel_plate(**units)
        tracking = Tracking(
            700 * kelvin + offset, 1e-5 * (kelvin * units.get("length", 1)) ** 2, bounds=[0, 1000]
        )
        best = solve_ocp(fom, tracking, max_error=0.5 * kelvin)
        return best.state.model.size, best.nodal_error / kelvin

    assert outcome(kelvin=1e-3, offset=50, length=1e3) == pytest.approx(outcome(), rel=0.05)


def test_it_needs_no_steady_state():
    keys = {"source": 1, "initial_state": 0, "t_end": 1, "steps": 10}
    fom = on_a_line(diffusion="0.1 + y^2", **ROD, **keys)
    assert solve_ocp(fom, Tracking("t*x1", 1e-2), max_error=1e-3).nodal_error < 1e-3
    with pytest.warns(UserWarning, match="no steady state"):
        assert fom.y_bar == pytest.approx(fom.initial)


def test_costs_and_constraints_on_outputs():
    fom = on_a_line(
        60,
        0.1,
        diffusion="54 - 0.03*y",
        capacity=4e6,
        controls=[{"name": "flux", "boundary": "right", "shape": 1e3}],
        outputs={"core": {"point": [0]}, "skin": {"point": [0.1]}},
        boundary="neumann",
        initial_state=20,
        t_end=2400,
        steps=20,
    )
    limits = {"constraints": ["skin - core <= 150"], "final_constraints": ["core >= 500"]}
    best = judged(fom, Tracking(cost="flux^2*(1 + t/400)", bounds=[0, 500], **limits), 0.05)
    y = fom.solve(best.control)
    assert y.output("core")[-1] == pytest.approx(500, abs=0.05)
    assert (y.output("skin") - y.output("core")).max() == pytest.approx(150, abs=0.1)


ROD = {"boundary": "neumann", "controls": ["x1 < 0.3", "x1 > 0.7"]}


def test_a_cap_and_rate_bounds():
    fom = on_a_line(diffusion=0.1, reaction="y^3", initial_state=0, t_end=2, steps=40, **ROD)
    tracking = Tracking(1, 1e-3, bounds=[0, 6], state_bounds=[None, 1.05], rate_bounds=[-8, 8])
    assert solve_ocp(fom, tracking, max_error="auto").objective == pytest.approx(0.0917133665, 1e-4)
    with pytest.raises(InputError, match="state_bounds cannot be met"):
        solve_ocp(fom, Tracking(1, 1e-3, bounds=[0, 0.1], state_bounds=[0.5, None]), max_error=0.1)


def test_an_unstable_plant_is_checked_under_feedback():
    walls = {"robin": 1, "ambient": 0}
    keys = {"controls": [{"boundary": "left"}], "initial_state": 1, "t_end": 1, "steps": 200}
    fom = on_a_line(50, diffusion=1, reaction="-50*y", boundary=walls, **keys)
    with pytest.warns(UserWarning, match="the plant is unstable"):
        best = solve_ocp(fom, Tracking(0, 1e-3), max_error=1e-2)
    assert best.objective == pytest.approx(14.4734, abs=1e-4) and 0 < best.nodal_error < 1e-2


def test_a_state_past_ignition_is_held_from_round_to_round():
    keys = {"controls": ["x1 < 0.5"], "initial_state": 0, "linearize_at": 0}
    fom = on_a_line(30, diffusion=1, reaction="-4*exp(y)", t_end=2, steps=40, **keys)
    tracking = Tracking(1.5, 1e-2, bounds=[-20, 20])
    best = solve_ocp(fom, tracking, max_error=1e-3)
    assert best.state.model is not fom and best.nodal_error < 1e-3
    assert best.objective == pytest.approx(solve_ocp(fom, tracking, start=best).objective, rel=1e-6)


def test_a_start_chooses_among_local_minima():
    # The flux is convex in the control and the cost linear, so each pattern of pulses is a minimum.
    fom = on_a_line(
        10,
        0.1,
        diffusion=30,
        capacity=5e6,
        controls=[{"name": "oven"}],
        outputs={"core": {"point": [0]}, "skin": {"point": [0.1]}},
        boundary={"left": "neumann", "right": {"neumann": "5e-8*(oven^4 - y^4)"}},
        initial_state=300,
        linearize_at=300,
        t_end=7200,
        steps=30,
    )
    limits = {"constraints": ["skin - core <= 150"], "final_constraints": ["core >= 900"]}
    tracking = Tracking(cost="oven", bounds=[300, 1500], **limits)
    for start in ("1100", "where(t < 4500, 1200, 300)"):
        local = solve_ocp(fom, tracking, start=[start])
        best = solve_ocp(fom, tracking, start=local, max_error=0.1)
        assert best.objective == pytest.approx(local.objective, rel=1e-4)


def test_a_control_that_stays_on_its_bound_starts_a_front():
    keys = {"boundary": "neumann", "controls": ["exp(-(x1 - 3)^2)"], "initial_state": 0}
    fom = on_a_line(40, 30, diffusion=1, reaction="y*(y - 0.3)*(y - 1)", t_end=60, steps=40, **keys)
    tracking = Tracking(1, 0.1, bounds=[0, 0.15])
    assert judged(fom, tracking, 1e-3).objective == pytest.approx(588.309, abs=1e-3)
    rom = reduce(fom, build_basis(fom, bounds=[0, 0.15]), max_error=1e-3)
    assert rom.nodal_error(solve_ocp(rom, tracking).state) < 2e-3


def test_a_model_that_is_far_from_its_training_warns_and_can_grow():
    walls = {"left": "neumann", "right": {"robin": 10, "ambient": 293.15}}
    keys = {"initial_state": 293.15, "controls": [{"boundary": "left"}], "t_end": 600, "steps": 30}
    fom = on_a_line(30, 0.1, diffusion=40, capacity=3.9e6, boundary=walls, **keys)
    basis, tracking = build_basis(fom, bounds=[0, None]), Tracking(800, 1e-9, bounds=[0, None])
    rom = reduce(fom, basis, max_error=0.5)
    with pytest.warns(UserWarning, match="trained on.*amplitude.*max_error"):
        assert rom.nodal_error(solve_ocp(rom, tracking).state) > 100
    with pytest.warns(UserWarning, match="MPC step 0.*trained on"):
        Controller(rom, tracking, 10).step(fom.initial)
    # The equation is linear, so a model of a given size is as good for any control.
    for best in (solve_ocp(rom, tracking, max_error=0.5), solve_ocp(reduce(fom, basis), tracking)):
        assert best.objective == pytest.approx(1218270, rel=1e-5)


@pytest.mark.parametrize("method", ["auto", "trajectories", "adaptive"])
def test_a_floor_at_the_initial_state_is_kept_to_the_model_s_accuracy(method):
    walls = {"left": {"robin": 1, "ambient": 0}, "right": "neumann"}
    keys = {"controls": [{"boundary": "left"}], "initial_state": 0, "t_end": 1, "steps": 20}
    fom = on_a_line(40, diffusion=0.01, reaction="y^2", boundary=walls, **keys)
    tracking = Tracking(0.5, 1e-3, bounds=[0, 1], state_bounds=[0, None])
    for max_error in (1e-2, 1e-4):
        if method == "adaptive":
            best = solve_ocp(fom, tracking, max_error=max_error)
        else:
            rom = reduce(fom, build_basis(fom, method, bounds=[0, 1]), max_error=max_error)
            best = solve_ocp(rom, tracking)
        assert best.objective == pytest.approx(0.1092328, rel=1e-4)
        assert best.state.states.min() > -3 * max_error


def test_it_goes_on_at_full_order_and_says_so(monkeypatch):
    monkeypatch.setattr(growth, "MOST_VECTORS", 12)
    fom, tracking = paper_model(), Tracking("0.5*x1", 1e-3)
    with pytest.warns(UserWarning, match=r"at full order, since \d+ vectors do not hold"):
        best = solve_ocp(fom, tracking, max_error=1e-9)
    assert best.state.model is fom and best.nodal_error == 0
    assert best.objective == pytest.approx(solve_ocp(fom, tracking).objective, rel=1e-9)


def test_it_stops_growing_where_that_would_cost_more_than_the_mesh():
    keys = {"diffusion": 0.05, "reaction": "y^3", "initial_state": 0, "t_end": 2, "steps": 10}
    fom = FullModel(Problem(**keys, **ROD), meshes.rectangle(8))
    tracking = Tracking("1 + 0.3*x2^2", 1e-3, bounds=[0, 5])
    with pytest.warns(UserWarning, match=r"at full order, since \d\d vectors .* would not pay"):
        best = solve_ocp(fom, tracking, max_error=1e-13)
    assert best.objective == pytest.approx(solve_ocp(fom, tracking).objective, rel=1e-9)


def test_the_grown_model_is_a_reduced_model_like_any_other():
    fom, tracking = wider_model("value control", 6), Tracking(0.6, 1e-2)
    best = solve_ocp(fom, tracking, max_error={"y": 1e-3})
    rom = best.state.model
    assert rom.solve(best.control).states == pytest.approx(best.state.states, abs=1e-7)
    assert rom.nodal_error(best.state) == pytest.approx(best.nodal_error, rel=0.15)
    assert rom.error_bound(best.state) > fom.distance(best.state, fom.solve(best.control))
    decision = Controller(rom, tracking, fom.problem.steps).step(fom.initial)
    assert decision.control == pytest.approx(best.control[0], rel=1e-2)
    assert solve_ocp(fom, tracking, max_error=1e-3, tolerance=1e-7).error_estimate < 1e-7


def test_bad_arguments_are_refused():
    fom, tracking = paper_model(4), Tracking(1, 1)
    for options, cause in [
        ({"max_error": 0}, "max_error must be positive"),
        ({"max_error": "small"}, "max_error must be"),
        ({"max_error": {"T": 1}}, "unknown field 'T'"),
        ({"max_error": {}}, "names no field"),
        ({"max_error": 1, "method": "lbfgs"}, "needs the method 'gauss_newton'"),
    ]:
        with pytest.raises(InputError, match=cause):
            solve_ocp(fom, tracking, **options)


def test_the_manual_s_examples_hold():
    page, names = (Path(__file__).parents[2] / "docs/bases.md").read_text(encoding="utf-8"), {}
    for code in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(code, names)
    fom, best, rom = names["fom"], names["best"], names["rom"]
    y = fom.solve(best.control)
    assert np.abs(y.states - best.state.states).max() < 0.5 and best.state.model.size < 40
    assert np.abs(y.states - rom.solve(best.control).states).max() < 0.5


@pytest.mark.parametrize("max_error", [1, 0.1, 1e-3])
def test_a_linear_cost_keeps_its_constraints_from_round_to_round(max_error):
    """Each round starts nearer its optimum, where the Lagrangian's gradient says nothing of J."""
    fom = on_a_line(
        12,
        0.02,
        diffusion="where(x1 < 0.015, 167, 0.25)",
        capacity=2e6,
        boundary={"left": "neumann", "right": {"robin": 10, "ambient": 22}},
        controls=[{"name": "heater", "boundary": "left", "shape": 400}],
        outputs={"base": {"point": [0.01]}, "top": {"point": [0.02]}},
        initial_state=22,
        t_end=600,
        steps=60,
    )
    goal = Tracking(
        cost="heater", bounds=[0, 60], constraints=["base <= 120"], final_constraints=["top >= 80"]
    )
    best = solve_ocp(fom, goal, max_error=max_error)
    assert best.state.model is not fom
    assert best.objective == pytest.approx(solve_ocp(fom, goal).objective, rel=1e-3)
    assert not any(row.objective == 0 for row in best.history[1:])


def test_an_optimum_may_wait_where_a_loss_is_zero():
    """There the term's loads are round-off, to which its sample must not be fitted."""
    problem = Problem(
        diffusion={"steel": "0.27 - 1.7e-4*y", "aluminium": 1},
        capacity={"steel": 2e4, "aluminium": 1.2e4},
        reaction="6.7e-8*((y + 273)^4 - 293^4)",
        boundary="neumann",
        controls=[
            {"name": "middle", "subdomain": "aluminium", "normalize": True},
            {"name": "end", "shape": "x1 > 0.16", "normalize": True},
        ],
        outputs={"insert": {"mean": "aluminium"}, "corner": {"point": [0.2, 0.1]}},
        initial_state=20,
        t_end=600,
        steps=60,
        element="P1",
    )
    mesh = meshes.read(Path(__file__).parents[2] / "config/examples/hot_plate.msh")
    goal = Tracking(
        cost="middle + end", bounds=[0, 400], final_constraints=["insert >= 200", "corner >= 200"]
    )
    assert not judged(FullModel(problem, mesh), goal, 0.2).control[:30].any()


def test_a_grown_model_is_not_blamed_for_a_goal_out_of_reach():
    fom = on_a_line(
        diffusion=0.1,
        boundary="neumann",
        controls=[{"name": "heat", "shape": "x1 < 0.3"}],
        outputs={"mean": {"mean": 1}},
        initial_state=0,
        t_end=1,
        steps=8,
    )
    goal = Tracking(cost="heat", bounds=[0, 1], final_constraints=["mean >= 1"])
    with pytest.raises(InputError, match=r"cannot be met .* by 0\.7 at t = 1\. Widen them$"):
        solve_ocp(fom, goal, max_error=0.01)
