"""The default basis: as good as POD of trajectories, in any units, on any problem."""

import numpy as np
import pytest
from problems import WIDER, on_a_line, paper_model, steel_plate, wider_model

from newtonpod import (
    Controller,
    ConvergenceError,
    InputError,
    Tracking,
    build_basis,
    reduce,
    solve_ocp,
)
from newtonpod.bases import responses
from newtonpod.bases.paper import algorithm_2 as paper
from newtonpod.bases.training import training_runs
from newtonpod.reduction.sizing import reduce_by_range

pytestmark = pytest.mark.filterwarnings("error", "ignore:the plant is unstable")


def rod(t_end, reaction="y^3 - 3*y", **changes):
    arguments = {"controls": ["x1 < 0.3", "x1 > 0.7"], "steps": 40, "boundary": "neumann"}
    start = {"initial_state": "0.5 + 0.5*cos(3*pi*x1)"}
    return on_a_line(
        diffusion=1, reaction=reaction, t_end=t_end, **{**arguments, **start, **changes}
    )


def ignition(strength=0.87, **changes):
    arguments = {"controls": ["abs(x1 - 1) < 0.25"], "t_end": 5, "steps": 25, "initial_state": 0}
    return on_a_line(16, 2, diffusion=1, reaction=f"-{strength}*exp(y)", **{**arguments, **changes})


def error_of(fom, basis, size, controls):
    rom = reduce(fom, basis, size)
    return np.median([fom.distance(rom.solve(u), fom.solve(u)) for u in controls])


def count_solves(fom, monkeypatch):
    calls, advance = [], fom.advance
    monkeypatch.setattr(fom, "advance", lambda *a, **k: calls.append(1) or advance(*a, **k))
    return calls


@pytest.mark.parametrize("name", ["paper", "long", *WIDER])
def test_near_the_steady_state_it_matches_trajectories_without_any(name, monkeypatch):
    fom = wider_model(name, 5, theta=0.6) if name in WIDER else paper_model(8)
    fom = paper_model(6, steps=100, t_end=3) if name == "long" else fom
    solves = count_solves(fom, monkeypatch)
    basis = build_basis(fom)
    assert basis.method == "auto" and not solves
    usual, controls = build_basis(fom, "trajectories"), basis.excitation.controls(fom.problem, 2, 9)
    for size in (8, 18):
        assert error_of(fom, basis, size, controls) < 1.5 * error_of(fom, usual, size, controls)


@pytest.mark.parametrize(("room", "enough"), [(60, True), (10, False)])
def test_a_full_space_serves_if_it_is_accurate_enough(room, enough, monkeypatch):
    monkeypatch.setattr(responses, "MOST_VECTORS", room)
    fom = paper_model(8, steps=20, controls=["x1 < 0.25", "x2 < 0.25"], steady_control=[2, 2])
    solves = count_solves(fom, monkeypatch)
    basis = build_basis(fom)
    assert (not solves) == enough == (len(basis) <= room + responses.PROBES)
    usual, controls = build_basis(fom, "trajectories"), basis.excitation.controls(fom.problem, 2, 9)
    assert error_of(fom, basis, 30, controls) < 1.5 * error_of(fom, usual, 30, controls)


UNITS = [
    {"length": 1e3, "kelvin": 1.8, "offset": 1e4},
    {"length": 1e-3, "time": 1 / 3600, "kelvin": 1e-3, "watt": 1e-3},
]


@pytest.mark.parametrize(
    "power",
    [100, pytest.param(1000, marks=pytest.mark.slow)],
    ids=["simplified Newton", "full-order runs"],
)
def test_no_unit_and_no_offset_changes_the_span_or_the_errors(power):
    def outcome(units):
        fom, watt = steel_plate(**units), units.get("watt", 1)
        basis = build_basis(fom, bounds=[0, power * watt], samples=5)
        rom = reduce(fom, basis, max_error=power / 500 * units.get("kelvin", 1))
        u = np.outer(np.linspace(1, 0.2, 20), [0.9, 0.2, 0.6]) * power * watt
        # Round-off chooses among equally good quadrature points, so only all points are alike.
        exact = reduce(fom, basis, rom.size, hyper_reduction="none")
        sampled, error = (
            (model.solve(u).states - fom.solve(u).states) / units.get("kelvin", 1)
            for model in (rom, exact)
        )
        assert np.abs(sampled).max() < power / 500
        return np.linalg.qr(rom.modes.T)[0], error

    span, error = outcome({})
    assert power / 5000 < np.abs(error).max() < power / 500
    for other_span, other_error in map(outcome, UNITS):
        assert other_span.shape == span.shape
        assert np.abs(other_span - span @ (span.T @ other_span)).max() < 1e-5
        assert np.abs(other_error - error).max() < 1e-4 * np.abs(error).max()


def test_the_plate_is_heated_right_from_room_temperature():
    fom = steel_plate()
    tracking = Tracking("300 + 600*min(t/200, 1)", 1e-5, bounds=[0, 1000])
    best = solve_ocp(reduce(fom, build_basis(fom, bounds=[0, 1000]), 20), tracking)
    assert np.abs(best.state.states - fom.solve(best.control).states).max() < 2
    assert best.state.states.max() > 900


@pytest.mark.parametrize("method", ["auto", "trajectories"])
def test_controls_that_ignite_are_no_obstacle(method):
    fom, tracking = ignition(), Tracking("0.5*sin(pi*x1/2)", 1e-3, bounds=[-3, 3])
    with pytest.raises(ConvergenceError):
        fom.solve([1.5])
    basis = build_basis(fom, method, bounds=[-3, 3], samples=5)
    best = solve_ocp(reduce(fom, basis, 10), tracking)
    assert best.objective == pytest.approx(solve_ocp(fom, tracking).objective, rel=1e-6)


def test_a_plant_that_ignites_on_its_own_is_trained_on_short_runs():
    fom = ignition(1.3, linearize_at=0, steps=50)
    basis = build_basis(fom, samples=4)
    runs = list(training_runs(fom, basis.excitation.controls(fom.problem, 3, 5)))
    assert all(2 < len(run.control) < 50 for run in runs[-1:])
    rom = reduce(fom, basis, max_error=1e-4)
    assert max(np.abs(run.on(rom) - run.states).max() for run in runs) < 3e-4


@pytest.mark.parametrize("method", ["auto", "joint"])
@pytest.mark.parametrize("t_end", [2, 10])
def test_an_unstable_state_keeps_a_rich_basis(method, t_end):
    fom = rod(t_end, steps=10 * t_end)
    rom, y = reduce(fom, build_basis(fom, method, samples=4), 10), fom.solve([0, 0])
    assert rom.size == 10 and fom.distance(rom.solve([0, 0]), y) < 1e-3 * fom.norm(y)


def test_exponential_growth_does_not_drown_the_other_modes():
    fom, tracking = rod(20, "-3*y", steps=100, theta=0.5), Tracking(0, 0.1)
    rom = reduce_by_range(fom, build_basis(fom))
    assert solve_ocp(rom, tracking).objective == pytest.approx(
        solve_ocp(fom, tracking).objective, rel=1e-3
    )


def test_it_warns_where_it_cannot_reach_its_accuracy():
    fom = on_a_line(
        150,
        diffusion=1e-5,
        reaction="30*(y^3 - y)",
        controls=[f"{i / 12} < x1 < {(i + 1) / 12}" for i in range(1, 11)],
        boundary="neumann",
        t_end=0.1,
        steps=4,
    )
    with pytest.warns(UserWarning, match=r"not reached its accuracy.*samples"):
        basis = build_basis(fom, amplitude=10, samples=4)
    with pytest.warns(UserWarning, match=r"0\.1% of the range"):
        assert reduce_by_range(fom, basis).size == len(basis)
    with pytest.raises(ConvergenceError, match=r"not max_error = 0\.0001"):
        reduce(fom, basis, max_error=1e-4)


def test_max_error_is_met_by_few_vectors_and_by_field():
    fom = wider_model("fields", 5)
    basis = build_basis(fom)
    unseen = [fom.solve(u) for u in basis.excitation.controls(fom.problem, 7, 3)]
    for field, allowed in (("v", 1e-3), ("w", 1e-2), ("w", 1.0)):
        rom = reduce(fom, basis, max_error={field: allowed})
        errors = [np.abs(rom.solve(y.control).field(field) - y.field(field)).max() for y in unseen]
        # It is measured on other controls and is no bound; the docs give this spread.
        assert allowed / 30 < np.median(errors) < allowed and max(errors) < 3 * allowed
    for wrong, cause in (({"q": 1}, "unknown field 'q'"), (0, "max_error must be positive")):
        with pytest.raises(InputError, match=cause):
            reduce(fom, basis, max_error=wrong)
    with pytest.raises(InputError, match="not both"):
        reduce(fom, basis, 5, max_error=1)


@pytest.mark.parametrize("method", ["auto", "joint"])
def test_an_offset_hides_no_hot_spot_from_mpc(method):
    def decision(offset):
        fom = steel_plate(offset=offset)
        rom = reduce(fom, build_basis(fom, method, bounds=[0, 20]), 8)
        controller = Controller(rom, Tracking(305 + offset, 1e-3, bounds=[0, 20]), 5)
        assert controller.step(fom.initial).converged
        spot = 30 * np.exp(-np.sum((fom.nodes - [0.1, 0.1]) ** 2, axis=1) / 0.01**2)
        with pytest.warns(UserWarning, match="left the basis"):
            return controller.step(fom.initial + spot)

    kelvin, rise = decision(0), decision(-300)
    assert kelvin.converged and rise.converged
    assert kelvin.projection_error == pytest.approx(rise.projection_error, rel=0.01)


def test_the_default_cutoff_follows_the_scale_of_the_state():
    def impulses(fom, cutoff=None):
        b1 = paper.first_step_pod(fom, paper.solve_v(fom), paper.solve_w(fom), cutoff)
        return len(b1), len(paper.nonlinear_basis(fom, b1, cutoff))

    assert impulses(paper_model()) == impulses(paper_model(), 1e-8)
    in_kelvin = impulses(steel_plate())
    assert sum(in_kelvin) < sum(impulses(steel_plate(), 1e-8)) / 3
    assert impulses(steel_plate(kelvin=1e3)) == impulses(steel_plate(kelvin=1e-6)) == in_kelvin
