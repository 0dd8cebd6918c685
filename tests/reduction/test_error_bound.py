import numpy as np
import pytest
from problems import general_model, paper_model, random_control, switched_model

from newtonpod import InputError, build_basis, reduce
from newtonpod.model.interface import Trajectory
from newtonpod.reduction.error_bound import ErrorBound, _least_slope


def effectivity(rom, control):
    y = rom.solve(control)
    return rom.error_bound(y) / rom.fom.distance(y, rom.fom.solve(control))


def wild_controls(fom, count, largest):
    """Smooth, step and white-noise controls of sizes from 0.01 on."""
    random = np.random.default_rng(5)
    t = fom.problem.midpoints()[:, None] + np.zeros(len(fom.problem.controls))
    for i in range(count):
        phase = random.uniform(1, 20, t.shape[1]) * t + random.uniform(0, 6)
        shape = (np.sin(phase), np.sign(np.sin(phase)), random.normal(size=t.shape))[i % 3]
        yield fom.problem.steady_control + 0.01 * (100 * largest) ** random.uniform() * shape


@pytest.mark.slow
def test_never_under_the_error_on_200_controls():
    fom = paper_model()
    basis = build_basis(fom)
    roms = [
        reduce(fom, basis, 5),
        reduce(fom, basis, 15),
        reduce(fom, basis, 10, hyper_reduction="quadrature"),
        reduce(fom, basis, 30),
    ]
    assert min(effectivity(roms[i % 4], u) for i, u in enumerate(wild_controls(fom, 200, 100))) >= 1


@pytest.mark.parametrize("theta", [1, 0.7, 0.5])
@pytest.mark.parametrize(
    "model",
    [
        lambda theta: paper_model(theta=theta, initial_state="x1 > x2"),
        lambda theta: paper_model(theta=theta, boundary="neumann"),
        lambda theta: paper_model(
            theta=theta, reaction="y^3 - 2*y", linearize_at=0, initial_state=0.1
        ),
        lambda theta: paper_model(theta=theta, reaction="y^3 + 5*y"),
        lambda theta: general_model(theta=theta),
    ],
)
def test_never_under_the_error_on_other_problems(model, theta):
    fom = model(theta)
    rom = reduce(fom, build_basis(fom), 8)
    ratios = [effectivity(rom, u) for u in wild_controls(fom, 9, 10)]
    assert 1 <= min(ratios) <= np.median(ratios) < 100


@pytest.mark.parametrize("theta", [1, 0.5])
def test_a_wrong_initial_state_alone_is_covered_where_it_grows(theta):
    changes = {"theta": theta, "reaction": "-2*y", "boundary": "neumann", "linearize_at": 0}
    fom, other = (paper_model(4, diffusion=1, initial_state=y0, **changes) for y0 in (0, 1))
    y = Trajectory(fom, other.solve([0]).states, np.zeros((16, 1)))  # it has no residual
    assert 1 <= reduce(fom, build_basis(fom)).error_bound(y) / fom.norm(y) < 20


def test_least_slope():
    def least(reaction):
        return _least_slope(paper_model(4, reaction=reaction), np.ones(1))

    assert least("(y - 1)^3 - 2*y") == pytest.approx(-2)
    assert least("where(x1 < 0.5, y^5 - y^3, y)") == pytest.approx(-0.45)


@pytest.mark.parametrize("values", [{"a": 1e-3}, {"c": 0.01}])
def test_the_bound_at_other_parameters_is_that_of_a_model_built_with_them(values):
    def model(**constants):
        return paper_model(
            4,
            diffusion="a",
            capacity="c",
            constants={"a": 1, "c": 1, **constants},
            parameters={"a": [1e-3, 1], "c": [0.01, 1]},
        )

    moved, built = model().at(**values), model(**values)
    y = built.solve([2])
    states = y.states * (1 + 0.01 * np.sin(9 * built.nodes[:, 0]))
    bound = ErrorBound(moved)(states, y.control)
    assert bound == pytest.approx(ErrorBound(built)(states, y.control), rel=1e-6)
    assert bound >= built.distance(states, y)


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (lambda: paper_model(reaction="y^2"), "not bounded below"),
        (lambda: paper_model(reaction="exp(y)"), "no polynomial"),
        (lambda: paper_model(reaction="y^3 - 10*y", linearize_at=3, initial_state=3), "time steps"),
        (switched_model, "depends on y"),
    ],
)
def test_refusals_give_the_reason(model, reason):
    fom = model()
    rom = reduce(fom, build_basis(fom, "trajectories", amplitude=0.1), 5)
    with pytest.raises(InputError, match=reason):
        rom.error_bound(rom.solve(random_control(fom, size=0.1)))
