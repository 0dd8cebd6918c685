"""`auto` and the choice of its size by growth, and the checks of a fixed model."""

import re

import numpy as np
import pytest
from problems import REAL, WIDER, random_control, real_model, steel_plate, wider_model

from newtonpod import FullModel, InputError, Problem, build_basis, meshes, reduce
from newtonpod.bases.excitation import Excitation, parameter_values
from newtonpod.bases.training import training_runs
from newtonpod.reduction.growth import ensemble, growth, runs
from newtonpod.reduction.hyper_reduction import leading_model
from newtonpod.reduction.reduced import ReducedModel

pytestmark = pytest.mark.filterwarnings("error")
STEEL = {"diffusion": "1e-5/(0.8 + y/1500)", "capacity": "0.8 + y/1500"}


@pytest.fixture
def no_full_runs(monkeypatch):
    """Small meshes are taken for large ones, and the list gets an entry for each full-order run."""
    calls, advance = [], FullModel.advance
    monkeypatch.setattr(runs, "SMALL_MESH", 0)
    monkeypatch.setattr(FullModel, "advance", lambda *a, **k: calls.append(1) or advance(*a, **k))
    return calls


def error(rom, y):
    return np.abs(rom.solve(y.control).states - y.states).max()


def every(quick):
    names = [*REAL, *WIDER]
    return [
        pytest.param(n, marks=() if n in quick else pytest.mark.slow) for n in dict.fromkeys(names)
    ]


@pytest.mark.parametrize("name", every(["named values", "cure", "parameters"]))
def test_grown_runs_are_the_full_order_ones(name, no_full_runs):
    fom = (real_model if name in REAL else wider_model)(name, 7, theta=0.7, steps=6)
    excitation = Excitation.of(fom.problem)
    controls, values = excitation.controls(fom.problem, 3, 0), parameter_values(fom.problem, 3, 0)
    space, grown = runs.grown_runs(fom, excitation, controls, values, lambda r, _: 1e-3 * r)
    assert not no_full_runs and len(space) < fom.size / 3
    for run in grown:
        y = fom.at(**run.parameters).solve(run.control)
        assert np.abs(space.lift(run.states) - y.states).max() < 1e-3 * np.ptp(y.states, 0).max()


def test_a_real_plate_needs_no_full_order_run_and_matches_trajectories(no_full_runs):
    fom = steel_plate(**STEEL)
    basis = build_basis(fom, bounds=[0, 1000], samples=7)
    rom = reduce(fom, basis, max_error=3)
    assert not no_full_runs
    assert 0.3 < error(rom, fom.solve(["1000*(t < 200)", 1000, "1000*(t > 80)"])) < 6
    usual = build_basis(fom, "trajectories", bounds=[0, 1000], samples=7)
    unseen = [fom.solve(u) for u in basis.excitation.controls(fom.problem, 3, 9)]
    for size in (8, 16):
        models = [reduce(fom, each, size) for each in (basis, usual)]
        ours, theirs = (np.median([error(model, y) for y in unseen]) for model in models)
        assert ours < 1.5 * theirs


def test_a_full_space_leads_to_full_order_runs(no_full_runs, monkeypatch):
    monkeypatch.setattr(growth, "MOST_VECTORS", 10)
    fom = steel_plate(**STEEL, steps=6)
    assert len(build_basis(fom, bounds=[0, 1000], samples=3)) > 15 and len(no_full_runs) == 3


def test_a_grown_model_s_failure_is_not_laid_to_the_problem(no_full_runs, monkeypatch):
    def unstable(*_):
        raise InputError("the time step is too long")

    monkeypatch.setattr(ensemble, "MOST_JACOBIANS", 0)
    monkeypatch.setattr(ReducedModel, "advance", unstable)
    fom = steel_plate(**STEEL, steps=6)
    assert len(build_basis(fom, bounds=[0, 1000], samples=3)) > 15 and len(no_full_runs) == 3


@pytest.mark.slow
def test_a_basis_that_is_too_coarse_for_the_error_is_grown_again(no_full_runs):
    fom = real_model("conductivity", 7)
    basis = build_basis(fom)
    rom = reduce(fom, basis, max_error=3e-6)
    assert rom.basis is not basis and error(rom, fom.solve([0.35, 0.15])) < 1e-5


@pytest.mark.parametrize("strength", [0.87, 1.3])
def test_growth_copes_with_controls_that_ignite(strength, no_full_runs):
    heater = {"controls": ["abs(x1 - 1) < 0.25"], "initial_state": 0, "linearize_at": 0}
    problem = Problem(diffusion=1, reaction=f"-{strength}*exp(y)", t_end=5, steps=25, **heater)
    fom = FullModel(problem, meshes.interval(40, 2))
    rom = reduce(fom, build_basis(fom, bounds=[-3, 3], samples=4), 10)
    assert not no_full_runs
    assert error(rom, fom.solve([-3])) < 1e-3


@pytest.mark.parametrize("grown", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_max_error_holds_over_the_ranges_of_the_parameters(grown, request):
    if grown:
        request.getfixturevalue("no_full_runs")
    problem = Problem(
        constants={"k": 1, "h": 1, "start": 0.2},
        parameters={"k": [0.2, 5], "h": [0.3, 3], "start": [0, 1]},
        diffusion="0.02*k*(1 + y)",
        boundary={"robin": "0.1*h", "ambient": 0},
        controls=["x1 < 0.3"],
        initial_state="start*x1",
        t_end=1,
        steps=8,
    )
    fom = FullModel(problem, meshes.interval(40))
    rom = reduce(fom, build_basis(fom, bounds=[0, 2]), max_error=1e-3)
    corners = [(k, h, s) for k in (0.2, 5) for h in (0.3, 3) for s in (0, 1)]
    errors = []
    for k, h, start in [*corners, (0.4, 2, 0.7)]:
        values = {"k": k, "h": h, "start": start}
        errors.append(error(rom.at(**values), fom.at(**values).solve(["2*(t < 0.7)"])))
    assert 1e-4 < max(errors) < 2e-3


def test_training_keeps_to_the_bounds_whatever_the_steady_control_is():
    problem = Problem(diffusion=1, controls=[1, "x1"], t_end=1, steps=30)
    excitation = Excitation.of(problem, bounds=[[20, 130], [-1, None]])
    smooth, held = excitation.controls(problem, 8, 0), excitation.saturated(problem, 4, 0)
    assert smooth[..., 0].min() == 20 and smooth[..., 0].max() > 75
    assert (held[0, :, 0] == 130).all() and (held[1] == [20, -1]).all()
    assert set(held[2:, :, 0].flat) == {20, 130}
    assert not len(Excitation.of(problem).saturated(problem, 4, 0))


@pytest.mark.parametrize("room", [0, 293.15])
def test_neither_round_off_nor_a_late_control_passes_for_growth(room):
    T = {"diffusion": 0.03, "reaction": f"T - {room}", "boundary": {"dirichlet": room}}
    q = {"diffusion": 0, "reaction": f"q - (T - {room})^3", "initial_state": 0}
    fields = {"T": {**T, "initial_state": room}, "q": q}
    problem = Problem(
        fields=fields, controls=[{"field": "T", "shape": "x1 < 0.25"}], t_end=1, steps=20
    )
    late = np.array([problem.sample([f"10*(t > {t}) + 1e-9"]) for t in (0.3, 0.45, 0.6)])
    assert [
        len(run.control) for run in training_runs(FullModel(problem, meshes.interval(16)), late)
    ] == [20] * 3


def can():
    walls = {"right": "dirichlet", "left": "neumann"}
    T = {"diffusion": 1e-5, "boundary": walls, "initial_state": 70, "linearize_at": 70}
    F = {"diffusion": 0, "reaction": "-10^((T - 121)/10)", "initial_state": 0, "linearize_at": 0}
    retort = [{"field": "T", "boundary": "right", "acts_on": "value"}]
    problem = Problem(fields={"T": T, "F": F}, controls=retort, t_end=120, steps=20)
    return FullModel(problem, meshes.interval(250, size=0.02))


def test_a_steep_rate_is_integrated_although_the_steady_control_is_outside_the_bounds():
    fom = can()
    rom = reduce(fom, build_basis(fom, bounds=[20, 130]), max_error={"T": 0.1, "F": 0.5})
    y = fom.solve(["where(t < 90, 125, 20)"])
    assert y.field("F")[-1].min() > 10 and rom.nodal_error(rom.solve(y.control), "F") < 1


def test_an_overshooting_first_guess_does_not_spoil_a_steep_rate():
    fom, u = can(), np.where(np.isin(np.arange(20), [2, 7, 15]), 20, 130)[:, None]
    wall = np.cumsum(6 * 10 ** ((u[:, 0] - 121) / 10))
    assert fom.solve(u).field("F")[1:].max(axis=1) == pytest.approx(wall, rel=0.3)


def test_stiffly_coupled_fields_run_at_every_size():
    lag = "(f - (1 + tanh(2*T + 3))/2)"
    walls = {"left": "dirichlet", "right": "neumann"}
    T = {"diffusion": 2.2, "capacity": 1.9e6, "reaction": f"-3.06e8*{lag}", "boundary": walls}
    f = {"diffusion": 0, "reaction": lag, "initial_state": 1, "linearize_at": 1}
    problem = Problem(
        fields={"T": {**T, "initial_state": 0, "linearize_at": 0}, "f": f},
        controls=[{"field": "T", "boundary": "left", "acts_on": "value"}],
        t_end=1800,
        steps=20,
        element="P1",
    )
    fom = FullModel(problem, meshes.interval(30, size=0.03))
    basis, y = build_basis(fom, bounds=[-25, 0], samples=5), fom.solve([-20])
    errors = [error(reduce(fom, basis, size), y) for size in (2, 3, 5, 8, 13, 21, 34, 99)]
    assert errors[-1] < 0.1 and max(errors) < 20


@pytest.mark.parametrize("name", ["tables", "named values", "cure"])
def test_nodal_error_is_the_distance_from_a_full_order_solve(name):
    fom = real_model(name, 5, theta=0.6)
    basis, y = build_basis(fom, samples=3), fom.solve(random_control(fom, size=0.1))
    for size in (5, 40):
        rom = reduce(fom, basis, size)
        z = rom.solve(y.control)
        assert rom.nodal_error(z) == pytest.approx(np.abs(z.states - y.states).max(), rel=0.1)
        for field in fom.problem.fields:
            true = np.abs(z.field(field) - y.field(field)).max()
            assert rom.nodal_error(z, field) == pytest.approx(true, rel=0.1)
    with pytest.raises(InputError, match="takes a trajectory"):
        rom.nodal_error(z.states)


@pytest.mark.parametrize("name", ["tables", "contact", "burgers"])
def test_the_corrected_sample_keeps_the_galerkin_solution(name):
    fom = real_model(name, 9)
    basis, y = build_basis(fom, samples=5), fom.solve(random_control(fom, size=0.1))
    few, exact = (reduce(fom, basis, 10, hyper_reduction=kind) for kind in ("auto", "none"))
    assert error(few, exact.solve(y.control)) < 0.2 * error(exact, y)


def test_a_refined_quadrature_is_nearer_to_the_galerkin_solution():
    fom = can()
    basis = build_basis(fom, bounds=[20, 130], samples=3)
    y = reduce(fom, basis, 12, hyper_reduction="none").solve([125])
    usual, refined = (leading_model(fom, basis, 12, "auto", factor) for factor in (1, 4))
    assert error(refined, y) < error(usual, y) / 2


@pytest.mark.parametrize("name", ["named values", "cure"])
def test_own_snapshots_are_reproduced(name):
    fom = real_model(name)
    own = [fom.solve(random_control(fom, seed, 0.1)) for seed in range(2)]
    basis = build_basis(fom, snapshots=own)
    rom = reduce(fom, basis, hyper_reduction="none")
    assert basis.method == "snapshots" and len(basis) <= 24
    assert max(error(rom, y) for y in own) < 1e-5
    stacked = build_basis(fom, snapshots=np.array(own))
    assert np.array_equal(stacked.modes, basis.modes)


def test_bad_snapshots_are_refused():
    fom = wider_model("convection")
    states = fom.solve([1, 1]).states
    for snapshots, cause in [
        (states.T, f"needs (n, {fom.size})"),
        ("states.npy", "must be an array"),
        ([], "at least one state"),
        (states * np.nan, "finite"),
        (states - 0.5, "Dirichlet values by 0.5"),
        (fom.y_bar, "span nothing"),
        (wider_model("convection", 3).solve([1, 1]), "another mesh"),
    ]:
        with pytest.raises(InputError, match=re.escape(cause)):
            build_basis(fom, snapshots=snapshots)
    with pytest.raises(InputError, match="place of a method"):
        build_basis(fom, "paper", snapshots=states)


@pytest.mark.slow
def test_the_billet_and_the_freezing_water_meet_their_errors():
    steel = "7850*(650 + 4000*exp(-abs(y - 735)/15))"
    billet = Problem(
        coordinates="cylindrical",
        diffusion="max(54 - 0.0333*y, 27.3)",
        capacity=steel,
        controls=[{"name": "furnace"}],
        boundary={"neumann": "4e-8*((furnace + 273)^4 - (y + 273)^4)"},
        initial_state=20,
        steady_control=[20],
        t_end=2700,
        steps=45,
    )
    fom = FullModel(billet, meshes.interval(20, size=0.1))
    rom = reduce(fom, build_basis(fom, bounds=[20, 1300]), max_error=1.2)
    assert error(rom, fom.solve([1250])) < 1.2 and rom.size < 30

    liquid = "clip(2*y + 0.5, 0, 1)"
    water = Problem(
        diffusion=f"2.2 - 1.6*{liquid}",
        enthalpy=f"1.9e6*min(y, 0) + 4.2e6*max(y, 0) + 3.34e8*{liquid}",
        boundary={"left": {"dirichlet": -20}, "right": "neumann"},
        initial_state=5,
        element="P1",
        t_end=3600,
        steps=60,
    )
    fom = FullModel(water, meshes.interval(100, size=0.15))
    rom = reduce(fom, build_basis(fom), max_error=0.25)
    assert error(rom, fom.solve()) < 0.25 and rom.size < 25
