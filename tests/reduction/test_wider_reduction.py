"""Every term of the wider model in the bases, the reduced model and its error bound."""

import numpy as np
import pytest
from problems import WIDER, random_control, relative_error, wider_model

from newtonpod import InputError, Tracking, build_basis, reduce, solve_ocp
from newtonpod.control.ocp import evaluate

POLYNOMIAL = ["capacity", "radiation", "moving values", "value control", "convection"]
RADIATING = {"right": {"neumann": "0.3*(0.2 - abs(y)*y^3)"}, "default": "neumann"}


@pytest.mark.parametrize("theta", [1, 0.5])
@pytest.mark.parametrize("name", WIDER)
def test_the_model_converges_with_and_without_hyper_reduction(name, theta):
    fom = wider_model(name, 6, theta=theta)
    basis, y = build_basis(fom, "trajectories"), fom.solve(random_control(fom, size=0.1))
    small, whole = (reduce(fom, basis, n, hyper_reduction="none") for n in (12, 60))
    error = relative_error(fom, small.solve(y.control), y)
    assert relative_error(fom, whole.solve(y.control), y) < min(1e-5, error / 100)
    few = reduce(fom, basis, 12, hyper_reduction="quadrature")
    assert small.size == few.size == 12
    assert relative_error(fom, few.solve(y.control), small.solve(y.control)) < error / 10


@pytest.mark.parametrize("method", ["paper", "joint", "sampled"])
@pytest.mark.parametrize("name", POLYNOMIAL)
def test_the_newton_bases_cover_polynomial_terms(name, method):
    fom = wider_model(name, 5, t_end=0.5)
    y = fom.solve(random_control(fom, size=0.1))
    rom = reduce(fom, build_basis(fom, method), 35)
    assert relative_error(fom, rom.solve(y.control), y) < (3e-3 if method == "paper" else 3e-4)


@pytest.mark.parametrize("method", ["paper", "joint"])
@pytest.mark.parametrize(("name", "cause"), [("fields", "2 fields"), ("flux in time", "no poly")])
def test_they_refuse_other_terms_with_the_reason(name, cause, method):
    with pytest.raises(InputError, match=rf"one field with polynomial terms, but.*{cause}"):
        build_basis(wider_model(name), method)


@pytest.mark.parametrize("theta", [1, 0.5])
@pytest.mark.parametrize("name", WIDER)
def test_optima_are_stationary_by_finite_differences(name, theta):
    fom = wider_model(name, 3, theta=theta, steps=6)
    rom = reduce(fom, build_basis(fom, "trajectories", samples=4), 10)
    tracking = Tracking(fom.solve(["0.5*t", "0.4 - t/2"]), 1e-2 * fom.norm(fom.solve([0, 0])) ** 2)
    direction = random_control(fom) - fom.problem.steady_control
    for model in (fom, rom):

        def slope(u, model=model):
            above, below = (evaluate(model, tracking, u + h * direction) for h in (1e-4, -1e-4))
            return (above - below) / 2e-4

        best = solve_ocp(model, tracking, precision=1e-15).control
        assert abs(slope(best)) < 1e-6 * abs(slope(best + 0.1 * direction))


def test_a_model_too_small_for_its_boundary_values_is_refused():
    fom = wider_model("moving values")
    with pytest.raises(InputError, match=r"move in 2 ways.*raise its size"):
        reduce(fom, build_basis(fom, "trajectories", samples=2), 2)


def test_dirichlet_data_of_a_new_shape_past_the_horizon_get_a_warning():
    fom = wider_model("capacity", boundary={"dirichlet": "t + max(t - 1, 0)*x1"})
    rom = reduce(fom, build_basis(fom, "trajectories", samples=2), 5)
    with pytest.warns(UserWarning, match="later t_end"):
        rom.step(fom.initial, [0, 0], step_number=14)


@pytest.mark.parametrize("method", ["sampled", "trajectories"])
def test_fields_weigh_alike_in_a_basis(method):
    def errors(unit):
        fields = {
            "T": {"diffusion": 0.1, "reaction": f"T - 300 - c/{unit}", "boundary": "neumann"},
            "c": {"diffusion": 0.02, "reaction": f"c*exp((T - 300)/5) - {unit}"},
        }
        controls = [{"field": "T", "shape": "x1"}, {"field": "c", "shape": f"{unit}*(x2 < 0.5)"}]
        fom = wider_model("fields", fields=fields, controls=controls)
        y, rom = fom.solve(["t", "1 - t"]), reduce(fom, build_basis(fom, method), 8)
        z = rom.solve(y.control)
        return [np.abs(y.field(f) - z.field(f)).max() / np.ptp(y.field(f)) for f in fields]

    assert errors(1e-8) == pytest.approx(errors(1e8), rel=1e-2)
    assert max(errors(1e-8)) < 0.05


@pytest.mark.parametrize("theta", [1, 0.5])
@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("capacity", {}),
        ("capacity", {"reaction": "abs(y + 1)*(y + 1)^3 - 2*y"}),
        ("radiation", {"boundary": RADIATING, "reaction": 0}),
        ("convection", {"velocity": ["0.3*(1 + x2)", 0]}),
        ("moving values", {}),
        ("value control", {}),
    ],
)
def test_the_error_bound_holds_and_is_of_use(name, changes, theta):
    fom = wider_model(name, theta=theta, **changes)
    basis = build_basis(fom, "trajectories", samples=4)
    for size in (5, 12):
        rom = reduce(fom, basis, size)
        for seed in range(3):
            y = rom.solve(random_control(fom, seed, 0.3))
            assert 1 <= rom.error_bound(y) / fom.distance(y, fom.solve(y.control)) < 30


@pytest.mark.parametrize(
    ("name", "changes", "cause"),
    [
        ("fields", {}, "coupled fields"),
        ("radiation", {}, r"flux that rises.*abs\(y\)\*y\^3"),
        ("capacity", {"reaction": "y^4"}, r"not bounded below.*abs\(y\)\*y\^3"),
        ("capacity", {"reaction": "abs(y) + abs(y - 1)"}, "no polynomial"),
        ("flux in time", {}, "no polynomial"),
        ("convection", {"velocity": [-0.3, 0]}, "inflow needs a Dirichlet"),
        ("convection", {"velocity": ["x1 - 1", 0], "diffusion": 1e-9}, None),
    ],
)
@pytest.mark.filterwarnings("ignore:.*Péclet")
def test_the_error_bound_is_refused_with_the_reason(name, changes, cause):
    fom = wider_model(name, 3, **changes)
    rom = reduce(fom, build_basis(fom, "trajectories", samples=2), 4)
    with pytest.raises(InputError, match=cause or "adds energy"):
        rom.error_bound(rom.solve([0, 0]))
