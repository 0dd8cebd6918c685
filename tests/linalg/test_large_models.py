"""The full-order model with the methods for large meshes, against those for small ones."""

import pickle

import numpy as np
import pytest

from newtonpod import ConvergenceError, FullModel, InputError, Problem, limits, meshes
from newtonpod.fem import cells
from newtonpod.linalg import dissection
from newtonpod.linalg.factorization import Factorization
from newtonpod.linalg.system import Costs, SparseSystem
from newtonpod.model import small_meshes

TIME = {"t_end": 1, "steps": 6}
CUBIC = {"diffusion": 0.01, "reaction": "3*y^3", "controls": ["x1 < 0.5"], "steady_control": [2]}
PROBLEMS = {
    "cubic": CUBIC,
    "insulated": CUBIC | {"boundary": "neumann", "controls": ["1 + x2*y"], "theta": 0.5},
    "radiating in kelvin": {
        "diffusion": 40,
        "capacity": "4e3*(1 + x1)",
        "controls": [{"boundary": "left", "shape": 1e4}],
        "boundary": {"left": "neumann", "default": {"neumann": "5e-8*(1 + t)*(300^4 - y^4)"}},
        "steady_control": [1],
        "initial_state": "300 + 50*x1",
    },
    "fields with a flow and a controlled value": {
        "fields": {
            "a": {"diffusion": 1, "velocity": [1, "x1"], "reaction": "a^3 + 1e6*x2*a*b"},
            "b": {"diffusion": 0.1, "reaction": "b - 1e-6*sin(a)", "boundary": "neumann"},
        },
        "controls": [{"field": "a", "boundary": "left", "acts_on": "value"}],
        "steady_control": [1],
    },
}


def as_if_large(monkeypatch):
    """Returns a list that grows by one with each factorisation."""
    made, original = [], Factorization.__init__
    monkeypatch.setattr(Factorization, "__init__", lambda *a: (made.append(1), original(*a))[1])
    monkeypatch.setattr(dissection, "PAYS", {2: 0, 3: 0})
    monkeypatch.setattr(small_meshes, "MOST_UNKNOWNS", 0)
    monkeypatch.setattr(cells, "BLOCK", 700)
    costs = property(lambda system: Costs(2_000, 20 if system.dissection.dimension == 3 else 6))
    monkeypatch.setattr(SparseSystem, "costs", costs)
    return made


def results(fom):
    control = 1 + np.cos(np.arange(fom.problem.steps))[:, None]
    solution = fom.advance(control, fom.horizon)
    gradient = solution.adjoint(solution.states @ fom.mass)[0]
    states = [fom.y_bar, solution.states, fom.linearized.w()]
    return [gradient, *(y[..., fom.part(name)] for y in states for name in fom.problem.fields)]


@pytest.mark.parametrize(
    ("name", "dimension"),
    [*((name, 2) for name in PROBLEMS), *((n, 3) for n in list(PROBLEMS)[:3])],
)
def test_large_and_small_methods_agree_and_so_does_a_pickled_model(monkeypatch, name, dimension):
    problem = Problem(**PROBLEMS[name], **TIME)
    mesh = meshes.l_shape(6) if dimension == 2 else meshes.box([4, 2, 2])
    small = FullModel(problem, mesh)
    expected = results(small)
    copied = results(pickle.loads(pickle.dumps(small)))
    as_if_large(monkeypatch)
    large = FullModel(problem, mesh)
    for found in (copied, results(large), results(pickle.loads(pickle.dumps(large)))):
        for ours, theirs in zip(found, expected, strict=True):
            assert np.abs(ours - theirs).max() < 1e-10 * np.abs(theirs).max()


@pytest.mark.parametrize(("mesh", "count"), [(meshes.l_shape(6), 2), (meshes.box([4, 3, 3]), 0)])
def test_the_factorisations_of_a_model_are_few(monkeypatch, mesh, count):
    made = as_if_large(monkeypatch)
    fom = FullModel(Problem(**CUBIC, t_end=0.1, steps=6), mesh)
    fom.solve(["2 + t"])
    fom.linearized.w()
    fom.solve_mass(fom.loads)
    assert len(made) == count


@pytest.mark.parametrize("t_end", [0.1, 100])
def test_no_run_depends_on_what_the_model_has_solved_before(monkeypatch, t_end):
    made = as_if_large(monkeypatch)
    fom = FullModel(Problem(**CUBIC, t_end=t_end, steps=6), meshes.box([4, 3, 3]))

    def run():
        return [fom.solve(["2 + t"], tolerance=1e-3).states, fom.solve_mass(fom.loads)]

    first, factorized = run(), len(made)
    many = np.cos(np.arange(200)[:, None] * np.arange(fom.size))
    fom.linearized.impulse(many)
    fom.solve_mass(many)
    assert len(made) > factorized
    assert all(map(np.array_equal, run(), first))


def test_a_blow_up_is_reported_where_no_factorisation_is_kept(monkeypatch):
    as_if_large(monkeypatch)
    problem = Problem(**CUBIC | {"reaction": "-y^2"}, initial_state=1, t_end=2, steps=10)
    with pytest.raises(ConvergenceError, match="blows up"):
        FullModel(problem, meshes.box([4, 3, 3])).solve([1])


def test_the_limit_on_unknowns_goes_by_dimension_and_counts_all_fields(monkeypatch):
    monkeypatch.setattr(limits, "UNKNOWNS", {2: 200, 3: 100})
    one, two = (Problem(**list(PROBLEMS.values())[i], **TIME) for i in (0, -1))
    assert FullModel(one, meshes.rectangle(6)).size == 169
    with pytest.raises(InputError, match="125 unknowns; the limit in 3D is 100"):
        FullModel(one, meshes.box(2))
    with pytest.raises(InputError, match="338 unknowns; the limit in 2D is 200"):
        FullModel(two, meshes.rectangle(6))
