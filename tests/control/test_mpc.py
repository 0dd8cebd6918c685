import numpy as np
import pytest
from problems import general_model, paper_model

from newtonpod import Controller, InputError, Tracking, build_basis, reduce, solve_ocp
from newtonpod.control.closed_loop import closed_loop
from newtonpod.control.ocp import evaluate
from newtonpod.problem.expressions import SPACE_TIME, Expression

CALM = Expression(0, SPACE_TIME, "disturbance")


@pytest.fixture(scope="module")
def rom():
    fom = paper_model()
    return reduce(fom, build_basis(fom, bounds=[0, 4]), 15)


def set_point(u, **terms):
    return Tracking(paper_model(steady_control=[u]).steady_state, 1e-5, bounds=[0, 4], **terms)


@pytest.mark.parametrize("reduced", [False, True])
def test_each_step_solves_the_problem_of_its_own_window(reduced):
    """The second step of a loop, against a problem that is shifted in time by hand."""
    fom, dt = general_model(), 1 / 12
    boundary = {"left": {"dirichlet": "0.5*x2"}, "default": {"neumann": 0.01}}
    boundary["right"] = {"robin": 0.3, "ambient": f"t + {dt}"}
    shifted = general_model(source=f"sin(3*(t + {dt}))*x2", boundary=boundary)
    model = reduce(fom, build_basis(fom), hyper_reduction="none") if reduced else fom
    controller = Controller(
        model, Tracking("x2*cos(2*t)", 1e-2, bounds=[-1, 2]), 12, precision=1e-13
    )
    controller.step(fom.initial)
    expected = solve_ocp(
        shifted, Tracking(f"x2*cos(2*(t + {dt}))", 1e-2, bounds=[-1, 2]), precision=1e-13
    )
    assert controller.step(fom.initial).control == pytest.approx(expected.control[0], abs=1e-5)


def test_closed_loop_cost_is_the_objective_of_its_controls(rom):
    tracking = set_point(3)
    records = list(closed_loop(Controller(rom, tracking, 5), {}, 16, CALM))
    controls = np.array([record.decision.control for record in records])
    assert sum(record.cost for record in records) == pytest.approx(
        evaluate(rom.fom, tracking, controls)
    )


def test_reduced_mpc_follows_set_points_like_full_order_mpc(rom):
    schedule = {0: set_point(3), 25: set_point(1)}
    disturbance = Expression("0.2*sin(5*t)*(x1 < 0.5)*(x2 < 0.5)", SPACE_TIME, "disturbance")
    full, reduced = (
        list(closed_loop(Controller(model, schedule[0], 6), schedule, 60, disturbance))
        for model in (rom.fom, rom)
    )
    assert sum(r.cost for r in reduced) == pytest.approx(sum(r.cost for r in full), rel=0.01)
    assert reduced[-1].tracking_error < 0.1 * reduced[25].tracking_error
    controls = np.array([record.decision.control for record in reduced])
    assert controls.min() == 0 and controls.max() == 4
    assert all(r.decision.converged and not r.decision.message for r in reduced)


def test_a_state_outside_the_basis_is_reported(rom):
    controller, bump = Controller(rom, set_point(2), 5), np.zeros(rom.fom.size)
    bump[rom.fom.boundary.free[-1]] = 5
    assert not controller.step(rom.fom.y_bar).outside_basis
    with pytest.warns(UserWarning, match="left the basis"):
        decision = controller.step(state := rom.fom.y_bar + bump)
    rest, M = state - rom.lift(rom.project(state)), rom.fom.mass
    assert decision.outside_basis and decision.converged
    assert decision.projection_error == pytest.approx(
        np.sqrt((rest @ M @ rest) / max(bump @ M @ bump, rom.reach[0] ** 2))
    )


@pytest.mark.parametrize("reduced", [False, True])
def test_a_failed_solve_gives_a_feasible_control_and_the_loop_recovers(rom, reduced):
    controller = Controller(rom if reduced else rom.fom, set_point(3), 5)
    controller.step(rom.fom.y_bar)
    controller.tracking = Tracking(0.5, 1e-5, bounds=[0, 1])
    with pytest.warns(UserWarning, match="solve failed"):
        decision = controller.step(1e120 * rom.fom.y_bar)
    assert not decision.converged and decision.control == [1]
    assert controller.step(rom.fom.y_bar).converged


def test_bad_measurements_are_refused(rom):
    controller = Controller(rom, set_point(2), 5)
    for state, cause in [(np.zeros(3), "shape"), (np.nan * rom.fom.y_bar, "not finite")]:
        with pytest.raises(InputError, match=cause):
            controller.step(state)
    assert controller.step_number == 0
