"""Costs and constraints that users state themselves, against other solvers and known optima."""

import numpy as np
import pytest
from problems import switched_model
from scipy.optimize import linprog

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
    solve_mixed_integer,
    solve_ocp,
)
from newtonpod.locations import ROOT

HOURS = np.arange(0, 24 * 9 + 1, 3.0)
WEATHER = np.column_stack(
    [HOURS, 2 - 5 * np.cos(2 * np.pi * (HOURS - 3) / 24) + np.sin(HOURS / 20)]
)
TARIFF = [
    [24 * day + hour, price]
    for day in range(9)
    for hour, price in [(0, 1), (7, 1), (7, 3), (22, 3), (22, 1)]
]
COMFORT = {"cost": "tariff(t)*heat", "bounds": [0, 150], "constraints": ["19 <= inside <= 24"]}


def wall(**changes):
    """Brick, in hours, with a heater on its inner face."""
    arguments = {
        "tables": {"weather": WEATHER.tolist(), "tariff": TARIFF},
        "diffusion": 0.8,
        "capacity": 1.5e6 / 3600,
        "boundary": {"left": "neumann", "right": {"robin": 20, "ambient": "weather(t)"}},
        "controls": [{"name": "heat", "boundary": "left"}],
        "outputs": {"inside": {"point": [0]}, "mean": {"mean": 1}},
        "initial_state": "20 - 55*x1",
        "t_end": 48,
        "steps": 48,
    }
    return FullModel(Problem(**arguments | changes), meshes.interval(8, size=0.3))


def rod(**changes):
    arguments = {
        "diffusion": 0.1,
        "reaction": "y^3",
        "controls": [{"name": "a", "shape": "x1 < 0.3"}, {"name": "b", "shape": "x1 > 0.7"}],
        "outputs": {"left": {"point": [0]}, "middle": {"point": [0.5]}},
        "boundary": "neumann",
        "initial_state": 0,
        "t_end": 2,
        "steps": 40,
    }
    return FullModel(Problem(**arguments | changes), meshes.interval(20))


def both(fom, size, **options):
    return fom, reduce(fom, build_basis(fom, **options), size)


@pytest.fixture(scope="module")
def rods():
    return both(rod(), 20, bounds=[-4, 4])


def test_the_priced_rod_has_ipopts_optimum_and_its_zeros(rods):
    tracking = Tracking(
        "(1 - x1)*sin(pi*t)", 1e-3, bounds=[-4, 4], cost="0.01*t*a", sparsity=0.01, smoothing=1e-5
    )
    for model, accuracy in zip(rods, (1e-8, 1e-5), strict=True):
        best = solve_ocp(model, tracking)
        assert best.objective == pytest.approx(0.0453869898, rel=accuracy)
        assert best.objective == pytest.approx(evaluate(model, tracking, best.control), rel=1e-9)
        assert np.count_nonzero(best.control == 0) == 39


@pytest.mark.parametrize("theta", [1, 0.6])
def test_j_is_the_sum_that_it_claims(theta):
    fom, u = rod(theta=theta, steps=8), np.random.default_rng(0).normal(size=(8, 2))
    y, dt, t = fom.solve(u).output("left"), 0.25, (np.arange(8) + 0.5) / 4
    ends = (t * u[:, 1] * np.exp(level) for level in (y[1:], y[:-1]))
    expected = dt * np.vdot(np.repeat([theta, 1 - theta], 8), list(ends)) + 2 * y[-1] ** 2
    expected += dt * np.abs(u).sum(axis=0) @ [0.5, 0]
    expected += dt * 0.1 / 2 * (np.diff(u, axis=0, prepend=[[1, -1]]) ** 2).sum() / dt**2
    terms = {"sparsity": [0.5, 0], "smoothing": 0.1, "previous_control": [1, -1]}
    tracking = Tracking(cost="t*b*exp(left)", final_cost="t*left^2", **terms)
    assert evaluate(fom, tracking, u) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("theta", [1, 0.5])
def test_the_cheapest_heating_is_that_of_a_linear_program(theta):
    for model in both(wall(theta=theta), 8, bounds=[0, 150]):
        rest = model.solve([0]).output("inside")[1:]
        units = np.eye(48)[..., None]
        answers = (
            np.transpose([model.solve(100 * u).output("inside")[1:] - rest for u in units]) / 100
        )
        prices = np.where((np.arange(48) % 24 >= 7) & (np.arange(48) % 24 < 22), 3, 1)
        limits = np.vstack([answers, -answers]), np.append(24 - rest, rest - 19)
        expected = linprog(prices, *limits, bounds=(0, 150))
        best = solve_ocp(model, Tracking(**COMFORT))
        assert best.objective == pytest.approx(expected.fun, rel=1e-8)
        assert best.control[:, 0] == pytest.approx(expected.x, abs=1e-4)
        assert np.array_equal(best.control[:, 0] == 0, expected.x == 0)


def test_mpc_heats_at_night_for_a_week():
    fom, rom = both(wall(), 8, bounds=[0, 150])
    controller, state, heat, inside = Controller(rom, Tracking(**COMFORT), 24), fom.initial, [], []
    for k in range(24 * 7):
        decision = controller.step(state)
        assert decision.converged and not decision.message
        state = fom.step(state, decision.control, k)
        heat.append(decision.control[0])
        inside.append(fom.outputs(state)[0])
    assert min(inside) == pytest.approx(19, abs=0.01) and max(inside) == pytest.approx(24, abs=0.01)
    prices = np.tile(np.where((np.arange(24) >= 7) & (np.arange(24) < 22), 3, 1), 7)
    week = solve_ocp(wall(t_end=24 * 7, steps=24 * 7), Tracking(**COMFORT))
    assert week.objective <= prices @ heat < 1.03 * week.objective


def test_final_terms_hold_at_the_end_of_the_window_and_t_is_the_plants(rods):
    fom, goal = rods[0], "middle == 0.2*t"
    controller = Controller(fom, Tracking(None, 1, final_constraints=[goal]), 40, precision=1e-11)
    controller.step_number = 20
    expected = solve_ocp(fom, Tracking(None, 1, final_constraints=["middle == 0.6"]))
    assert expected.state.output("middle")[-1] == pytest.approx(0.6, abs=1e-9)
    assert controller.step(fom.initial).control == pytest.approx(expected.control[0], rel=1e-5)


def test_the_billet_is_heated_as_little_as_it_can_be():
    problem = Problem(
        coordinates="cylindrical",
        tables={"k": [[0, 54], [800, 27], [1400, 27]]},
        diffusion="k(y)",
        capacity="3.4e6 + 2800*y",
        controls=[{"name": "furnace"}],
        outputs={"core": {"point": [0]}, "skin": {"point": [0.1]}},
        boundary={
            "left": "neumann",
            "right": {"neumann": "4e-8*((furnace + 273)^4 - (y + 273)^4)"},
        },
        initial_state=20,
        t_end=7200,
        steps=40,
    )
    limits = {"constraints": ["skin - core <= 150"], "final_constraints": ["core >= 1150"]}
    best = solve_ocp(
        FullModel(problem, meshes.interval(10, size=0.1)),
        Tracking(cost="furnace", bounds=[20, 1300], **limits),
    )
    core, skin = best.state.output("core"), best.state.output("skin")
    assert core[-1] == pytest.approx(1150, abs=1e-6) and (skin - core).max() < 150 + 1e-6
    # It waits for as long as it can, and then goes as fast as a limit allows.
    u, lead = best.control[:, 0], (skin - core)[1:]
    assert u[0] == 20 and np.count_nonzero((u > 20) & (u < 1300) & (lead < 150 - 1e-5)) <= 3


def test_the_manuals_example_has_its_values(capsys):
    page = (ROOT / "docs/optimisation.md").read_text(encoding="utf-8")
    exec(page.split("```python")[1].split("```")[0], {})
    cost, middle, *_, full = capsys.readouterr().out.split()
    assert f"costs {float(cost):.4g}, against {float(full):.4g}." in page
    assert float(middle) == pytest.approx(0.5)


def test_rates_and_smoothing_count_from_the_previous_control(rods):
    limits = {"bounds": [0, 4], "rate_bounds": [-2, 2], "previous_control": [0, 3]}
    for model in rods:
        assert solve_ocp(model, Tracking(0.5, 1e-3, **limits)).control[0] == pytest.approx(
            [0.1, 2.9]
        )
        held = solve_ocp(model, Tracking(smoothing=1, previous_control=[0.3, -1]))
        assert held.control == pytest.approx(np.tile([0.3, -1], (40, 1)))


def test_a_constraint_on_controls_holds_in_the_middle_of_each_step(rods):
    best = solve_ocp(rods[1], Tracking(cost="-a - b/2", constraints=["a^2 + b^2 <= 5*t^2"]))
    assert best.control == pytest.approx(np.outer((np.arange(40) + 0.5) / 20, [2, 1]), abs=1e-6)


@pytest.mark.parametrize("reduced", [False, True])
def test_constraints_that_cannot_be_met_are_named_with_how_much_and_when(rods, reduced):
    most = rods[0].solve([1, 1]).output("middle")[-1]
    tracking = Tracking(cost="a + b", bounds=[0, 1], final_constraints=["middle >= 2"])
    cause = (
        f"final_constraints.*middle >= 2 at the end is still violated by {2 - most:.3g} at t = 2"
    )
    with pytest.raises(InputError, match=cause):
        solve_ocp(rods[reduced], tracking)
    with pytest.warns(UserWarning, match="constraints cannot be met.*middle >= 2"):
        decision = Controller(rods[reduced], tracking, 40).step(rods[0].initial)
    assert decision.converged and list(decision.control) == [1, 1]
    assert decision.excess == pytest.approx(2 - most, rel=1e-4)


@pytest.mark.parametrize("terms", [{"cost": "heat"}, {"final_cost": "-mean", "bounds": [0, None]}])
def test_an_objective_that_is_unbounded_below_is_refused(terms):
    with pytest.raises(InputError, match=r"unbounded below.*control heat"):
        solve_ocp(wall(steps=6), Tracking(**terms))


@pytest.mark.parametrize("bound", [1e9, 1e20, 1e300])
def test_huge_bounds_work_like_none(rods, bound):
    terms = {"cost": "a^2 + b^2", "final_constraints": ["left >= 1"]}
    huge = {"bounds": [0, bound], "rate_bounds": [-bound, bound], "state_bounds": [-bound, bound]}
    none = solve_ocp(rods[1], Tracking(bounds=[0, None], **terms))
    best = solve_ocp(rods[1], Tracking(**huge, **terms, constraints=[f"middle <= {bound}"]))
    assert best.objective == pytest.approx(none.objective, rel=1e-9)


@pytest.mark.parametrize("watt", [1e-7, 1e7])
def test_a_goal_from_rest_at_zero_needs_no_scale(watt):
    def least(unit):
        fom = rod(reaction=0, steps=10, controls=[{"name": "a", "shape": f"{1 / unit}*(x1 < 0.3)"}])
        return solve_ocp(fom, Tracking(cost="a^2", final_constraints=[f"middle >= {unit}"]))

    assert least(watt).control == pytest.approx(watt**2 * least(1).control, rel=1e-6)


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ({}, "nothing in it"),
        ({"constraints": ["left <= 1"]}, "nothing in it"),
        ({"cost": "2*t"}, "nothing in it.*no output"),
        ({"cost": "right"}, "cost.*right.*left.*middle"),
        ({"final_cost": "a"}, "final_cost.*left.*middle"),
        ({"cost": "a", "constraints": ["left < 1"]}, r"constraints\[0\].*joined by <="),
        ({"cost": "a", "constraints": ["left"]}, "joined by <="),
        ({"cost": "a", "constraints": ["t <= 1"]}, "holds no output"),
        (
            {"cost": "a", "final_constraints": ["left <= 1", "y >= 0"]},
            r"final_constraints\[1\].*left",
        ),
        ({"cost": "a", "constraints": {"left": 1}}, "must be a list"),
        ({"sparsity": -1}, "sparsity"),
        ({"smoothing": [1, 2, 3]}, "smoothing has 3 values"),
        ({"cost": "a", "region": "x1"}, "region has no effect"),
        ({"cost": "a", "terminal_weight": 1}, "needs a target"),
        (
            {"cost": "a", "bounds": [0, 1], "rate_bounds": [-1, 1], "previous_control": 2},
            "after previous",
        ),
    ],
)
def test_bad_goals_are_refused(rods, terms, cause):
    with pytest.raises(InputError, match=cause):
        solve_ocp(rods[0], Tracking(**terms))


@pytest.mark.filterwarnings("ignore:the control off")
def test_mixed_integer_control_takes_costs_and_refuses_constraints():
    modes = [{"name": "on", "shape": "4*(2 - y)"}, {"name": "off", "shape": 0}]
    fom = switched_model(controls=modes, steady_control=[0.5, 0.5], outputs={"m": {"mean": 1}})
    tracking = Tracking(cost="(m - 0.8)^2 + 0.3*(t > 0.5)*on", final_cost="-0.2*m", smoothing=1e-4)
    best = solve_mixed_integer(fom, tracking, intervals=4, method="branch_and_bound")
    sequences = (np.eye(2)[list(s)].repeat(3, axis=0) for s in np.ndindex(2, 2, 2, 2))
    assert best.objective == pytest.approx(min(evaluate(fom, tracking, u) for u in sequences))
    with pytest.raises(InputError, match="takes no constraints"):
        solve_mixed_integer(fom, Tracking(cost="on", constraints=["m >= 0.5"]))


def test_lbfgs_takes_smooth_costs_and_refuses_the_rest(rods):
    tracking = Tracking(None, 1e-2, cost="(middle - t/4)^2", smoothing=1e-3, bounds=[0, 1])
    newton, quasi = (solve_ocp(rods[1], tracking, method=m) for m in ("gauss_newton", "lbfgs"))
    assert quasi.objective == pytest.approx(newton.objective, rel=1e-8)
    with pytest.raises(InputError, match="lbfgs takes no constraints and no sparsity"):
        solve_ocp(rods[1], Tracking(0, sparsity=1), method="lbfgs")
