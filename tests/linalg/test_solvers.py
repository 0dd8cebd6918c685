"""The sparse solvers against dense algebra, with the methods for large meshes on small ones."""

import os
import pickle
import sys
from functools import cache

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sparse

from newtonpod import meshes
from newtonpod.fem.mesh import Mesh
from newtonpod.fem.space import Space
from newtonpod.linalg import dissection, factorization, fronts, multifrontal
from newtonpod.linalg.conjugate_gradients import conjugate_gradients
from newtonpod.linalg.factorization import Factorization, Singular
from newtonpod.linalg.solver import SparseSolver, mass_solver, shared
from newtonpod.linalg.system import Costs, SparseSystem

SMALL = dict(dissection.PAYS)


def two_parts():
    part = meshes.rectangle(5)
    return Mesh(
        np.vstack([part.points, part.points + 2]),
        np.vstack([part.cells, part.cells + len(part.points)]),
    )


MESHES = {
    "l_shape": (lambda: meshes.l_shape(10), 2),
    "linear": (lambda: meshes.rectangle(17), 1),
    "strip": (lambda: meshes.rectangle([60, 1]), 2),
    "two parts": (two_parts, 2),
    "one cube": (lambda: meshes.box(1), 2),
    "box": (lambda: meshes.box([3, 3, 4]), 2),
}


@pytest.fixture(autouse=True)
def as_if_large(monkeypatch):
    monkeypatch.setattr(dissection, "PAYS", {2: 0, 3: 0})
    monkeypatch.setattr(multifrontal, "PANEL", 14)
    monkeypatch.setattr(fronts, "PADDING", 300)
    monkeypatch.setattr(fronts, "STACK", 8_000)


@pytest.fixture(params=["multifrontal", "superlu"])
def either_method(request, monkeypatch, as_if_large):
    if request.param == "superlu":
        monkeypatch.setattr(dissection, "PAYS", SMALL)


@pytest.fixture(params=["with METIS", "without METIS"])
def either_order(request, monkeypatch):
    if request.param == "without METIS":
        monkeypatch.setitem(sys.modules, "pymetis", None)


@pytest.fixture
def factorizations(monkeypatch):
    """Grows by one with each factorisation, and makes them seem as dear as on a large mesh."""
    made, original = [], Factorization.__init__
    monkeypatch.setattr(Factorization, "__init__", lambda *a: (made.append(1), original(*a))[1])
    monkeypatch.setattr(SparseSystem, "costs", Costs(2_000, 15))
    return made


@cache
def system(name):
    """The space, M, K and the nodes off the side x1 = 0."""
    mesh, degree = MESHES[name]
    space = Space(mesh(), degree, 2 * degree)
    return space, space.mass, space.h1 - space.mass, np.flatnonzero(space.nodes[:, 0] > 0)


def error(solve, matrix, free, count=3, transposed=False):
    """The largest error in recovering random solutions."""
    x = np.zeros((count, matrix.shape[0]))
    x[:, free] = np.random.default_rng(0).normal(size=(count, len(free)))
    return np.abs(solve(x @ (matrix if transposed else matrix.T), transposed) - x).max()


def skew(matrix):
    return sparse.triu(matrix, 1) - sparse.tril(matrix, -1)


def conduction(space, a):
    values = a(space.cells.points)
    return space.cells.matrix(
        {(axis + 1, axis + 1): values for axis in range(space.mesh.dimension)}
    )


def eigenvalues(name):
    _, mass, stiffness, free = system(name)
    return scipy.linalg.eigvalsh(*(m[free][:, free].toarray() for m in (stiffness, mass)))


@pytest.mark.parametrize("name", MESHES)
def test_symmetric_systems_with_any_number_of_loads(name):
    space, mass, stiffness, free = system(name)
    solve = Factorization(mass + stiffness, free, dissection=space.dissection)
    assert isinstance(solve._factors, multifrontal.Multifrontal)
    assert error(solve, mass + stiffness, free, count=19) < 1e-10
    assert error(solve, mass + stiffness, free, count=1) < 1e-10
    for shape in [(), (0,), (2, 2)]:
        assert solve(np.ones((*shape, space.size))).shape == (*shape, space.size)


@pytest.mark.parametrize("definite", [True, False])
@pytest.mark.parametrize("name", ["l_shape", "box"])
def test_coupled_fields_of_very_different_size_with_identity_rows(either_method, name, definite):
    space, mass, stiffness, inner = system(name)
    held = sparse.diags_array(1.0 * (space.nodes[:, 0] == 0))
    flow = held + (sparse.eye_array(space.size) - held) @ (stiffness + skew(stiffness))
    matrix = sparse.block_array([[flow, mass], [-mass, mass]], format="csr")
    free = np.concatenate([np.arange(space.size), space.size + inner])
    rows, columns = (np.repeat(sizes, space.size) for sizes in ([1e9, 1e-7], [1e-3, 1e6]))
    scaled = sparse.diags_array(rows) @ matrix @ sparse.diags_array(columns)
    solve = Factorization(scaled, free, definite, False, space.dissection)
    assert error(lambda b, _: columns * solve(rows * b), matrix, free) < 1e-9
    assert error(lambda b, t: rows * solve(columns * b, t), matrix, free, 1, True) < 1e-9


def test_a_conductor_in_an_insulator_is_solved_as_well_as_by_cholesky():
    space, mass, _, free = system("l_shape")
    inside = lambda x: (abs(x["x1"] - 0.3) < 0.2) & (abs(x["x2"] - 0.3) < 0.2)  # noqa: E731
    matrix = conduction(space, lambda x: np.where(inside(x), 1e8, 1.0)) + mass
    load, block = mass @ np.ones(space.size), matrix[free][:, free]
    x = Factorization(matrix, free, dissection=space.dissection)(load)[free]
    assert np.abs(block @ x - load[free]).max() < 1e-14 * (abs(block) @ x).max()
    assert x == pytest.approx(scipy.linalg.solve(block.toarray(), load[free]), rel=1e-5)


@pytest.mark.parametrize("symmetric", [True, False])
@pytest.mark.parametrize("name", ["l_shape", "box"])
def test_definite_means_below_the_least_eigenvalue(either_method, name, symmetric):
    (space, mass, stiffness, free), values = system(name), eigenvalues(name)
    Factorization(stiffness - 0.9999 * values[0] * mass, free, True, symmetric, space.dissection)
    for shift in (1.0001 * values[0], 1.0001 * values[1], np.nan):
        with pytest.raises(Singular):
            Factorization(stiffness - shift * mass, free, True, symmetric, space.dissection)


@pytest.mark.parametrize("name", ["l_shape", "box"])
def test_indefinite_matrices_are_solved_and_singular_ones_refused(either_method, name):
    (space, mass, stiffness, free), values = system(name), eigenvalues(name)
    matrix = stiffness - values[30:32].mean() * mass
    assert error(Factorization(matrix, free, False, True, space.dissection), matrix, free) < 1e-9
    for singular, rows in (
        (stiffness, None),
        (stiffness - values[0] * mass, free),
        (0 * mass, free),
    ):
        with pytest.raises(Singular):
            Factorization(1e20 * singular, rows, False, True, space.dissection)


@pytest.mark.parametrize("diagonal", [0, 1e-12, 1e-5, 1e-3])
def test_small_pivots_are_mended_by_refinement_or_exchanges(diagonal):
    space, mass, _, _ = system("l_shape")
    matrix = sparse.block_array([[diagonal * mass, space.h1], [-space.h1, diagonal * mass]])
    solve = Factorization(matrix, None, False, False, space.dissection)
    for transposed in (False, True):
        assert error(solve, matrix, np.arange(2 * space.size), 2, transposed) < 1e-9


def test_one_ordering_serves_all_matrices_and_small_meshes_need_none(monkeypatch, either_order):
    calls, order = [], dissection.nested_dissection
    monkeypatch.setattr(dissection, "nested_dissection", lambda *a: (calls.append(1), order(*a))[1])
    space = Space(meshes.box(6), 2, 4)
    with monkeypatch.context() as small:
        small.setattr(dissection, "PAYS", {3: space.size + 1})
        minimum_degree = Factorization(space.h1, dissection=space.dissection)
    assert not calls
    for matrix, free in ((space.mass, None), (space.h1, np.arange(5, space.size))):
        Factorization(matrix, free, dissection=space.dissection)
    assert len(calls) == 1
    entries = space.dissection.fronts(space.size, np.arange(space.size)).entries
    assert entries < minimum_degree._factors._lu.nnz


@pytest.mark.parametrize("seed", range(12))
def test_any_pattern_of_cells_and_couplings_is_factorised(either_order, seed):
    rng = np.random.default_rng(seed)
    if seed % 2:  # random groups, with repeated nodes and nodes that are in none
        points, elements = rng.integers(3, size=(300, 2)), rng.integers(300, size=(70, 6))
    else:
        space = system(list(MESHES)[seed // 2])[0]
        points, elements = space.nodes, space.elements
    size = len(points)
    couplings = [rng.integers(size, size=shape) for shape in [(9, 2), (4, 7), (0, 4)]]
    matrix = np.zeros((size, size))
    for group in (group for groups in (elements, *couplings) for group in groups):
        matrix[np.ix_(group, group)] = rng.uniform(-1, 1, (len(group),) * 2)
    matrix = sparse.csr_array(matrix + np.diag(1 + np.abs(matrix).sum(axis=1)))
    order, free = dissection.Dissection(points, elements, couplings), np.arange(3, size)
    solve = multifrontal.Multifrontal(matrix, order.fronts(size, free), symmetric=False).solve
    assert error(solve, matrix, free) < 1e-12


def test_a_coupling_that_the_dissection_was_not_told_of_is_refused():
    space = system("two parts")[0]
    apart = [0, space.nodes[:, 0].argmax()]
    contact = sparse.csr_array(([1e-3, 1e-3], (apart, apart[::-1])), shape=space.h1.shape)
    with pytest.raises(ValueError, match="keeps apart"):
        Factorization(space.h1 + contact, dissection=space.dissection)


def test_a_pickled_solver_is_small_and_gives_the_same(either_method):
    space, _, _, free = system("box")
    solve = SparseSolver(space.h1, free, space.dissection, symmetric=False)
    stored, load = pickle.dumps(solve), np.cos(np.arange(space.size))
    assert len(stored) < 2 * len(pickle.dumps(space.h1))
    assert np.array_equal(pickle.loads(stored)(load), solve(load))


@pytest.mark.parametrize(
    "failure",
    [
        MemoryError(),
        RuntimeError("SUPERLU_MALLOC fails for buf in intCalloc()"),
        SystemError("gstrf was called with invalid arguments"),
    ],
)
def test_a_failed_allocation_is_not_called_singular(monkeypatch, failure):
    def splu(*_, **__):
        raise failure

    monkeypatch.setattr(factorization, "splu", splu)
    with pytest.raises(MemoryError, match=r"out of memory .* 441 unknowns.*fewer cells"):
        Factorization(system("box")[1])


def test_factors_past_the_memory_are_refused_before_they_are_computed(monkeypatch):
    space = system("box")[0]
    monkeypatch.setattr(os, "sysconf", lambda name: 100)
    with pytest.raises(MemoryError, match=r"out of memory .* GB of 1e-05 GB"):
        Factorization(space.h1, dissection=space.dissection)


@pytest.mark.parametrize("name", ["l_shape", "box"])
def test_mass_solves_factorise_only_where_that_pays(factorizations, name):
    space, mass, _, free = system(name)
    solve = mass_solver(1e-200 * mass, free, space.dissection)
    assert error(solve, 1e-200 * mass, free, count=9) < 1e-13 and not factorizations
    x = solve(np.array([[0.0], [np.inf], [1e-200]]) * np.ones(space.size))[:, free]
    assert not x[0].any() and np.isnan(x[1]).all() and np.isfinite(x[2]).all()
    assert not factorizations
    assert error(shared(solve, repeats=20), 1e-200 * mass, free) < 1e-13 and factorizations
    assert error(solve, 1e-200 * mass, free, count=60) < 1e-13
    assert len(factorizations) == 1


def test_a_mass_solve_is_as_accurate_in_a_tiny_field(factorizations):
    space, mass, _, _ = system("linear")
    both = sparse.block_diag([mass, mass], format="csr")
    x = np.concatenate([np.full(space.size, 300), 1e-12 * np.cos(np.arange(space.size))])
    found = mass_solver(both, None, space.dissection)(both @ x)
    assert found == pytest.approx(x, rel=1e-13, abs=1e-25) and not factorizations


def test_rough_solves_in_3d_keep_their_accuracy_and_need_no_factors(factorizations):
    space, mass, stiffness, free = system("box")
    matrix, x = mass + 1e-3 * stiffness, np.zeros(space.size)
    solve = SparseSolver(matrix, free, space.dissection)
    for k in range(40):
        x[free] = np.cos(k * space.nodes[free].sum(axis=1))
        miss = solve(matrix @ x, accuracy=0.1) - x
        assert 1e-10 < np.sqrt(miss @ matrix @ miss / (x @ matrix @ x)) < 0.1
    assert not factorizations
    assert error(solve, matrix, free, count=40) < 1e-12 and factorizations
    assert 1e-10 < np.abs(solve(matrix @ x, accuracy=0.1) - x).max() < 0.3


def test_a_rough_solve_sees_the_mean_temperature_of_a_conductor(factorizations):
    space, mass, _, free = system("box")
    matrix = mass + conduction(space, lambda x: np.where(x["x1"] > 2 / 3, 1e3, 1e-3))
    x = np.zeros(space.size)
    x[free] = (space.nodes[free, 0] > 0.6) + 0.1 * np.cos(free)
    miss = SparseSolver(matrix, free, space.dissection)(matrix @ x, accuracy=0.1) - x
    assert np.abs(miss).max() < 0.1 and not factorizations


def test_iteration_tells_definite_from_indefinite_and_singular(factorizations):
    (space, mass, stiffness, free), least = system("box"), eigenvalues("box")[0]
    SparseSolver(stiffness - 0.9999 * least * mass, free, space.dissection)
    with pytest.raises(Singular):
        SparseSolver(stiffness, None, space.dissection, definite=False)
    assert not factorizations
    with pytest.raises(Singular):
        SparseSolver(stiffness - 1.0001 * least * mass, free, space.dissection)
    for round_off in (-1e-14, 0, 1e-14):
        with pytest.raises(Singular):
            singular = stiffness - (1 + round_off) * least * mass
            SparseSolver(singular, free, space.dissection, definite=False)


def test_earlier_factors_serve_until_the_matrix_turns_indefinite(factorizations):
    space, mass, stiffness, free = system("l_shape")
    solve = SparseSolver(stiffness, free, space.dissection, definite=False)
    for shift, count in ((3, 1), (1, 1), (-30, 2), (-31, 3)):
        matrix = stiffness + shift * mass
        solve.update(matrix)
        assert error(solve, matrix, free, count=1) < 1e-10 and len(factorizations) == count


def test_conjugate_gradients_says_when_it_ran_out_of_iterations():
    matrix, loads = sparse.diags_array(np.arange(1.0, 6)), np.ones((5, 1))
    assert conjugate_gradients(matrix, loads, 1e-12, 4) is None
    run = conjugate_gradients(matrix, loads, 1e-12, 5)
    assert run.count == 5 and matrix @ run.solutions == pytest.approx(loads)
    assert run.condition == pytest.approx(5)


@pytest.mark.parametrize("definite", [False, True])
def test_a_matrix_whose_pattern_is_singular_never_reaches_superlu(monkeypatch, definite):
    """No row or column is empty, but two rows have only the same column. SuperLU may crash."""
    matrix = sparse.csr_array([[1.0, 2, 3], [4, 0, 0], [5, 0, 0]])
    monkeypatch.delattr(factorization, "splu")
    with pytest.raises(Singular):
        Factorization(matrix, definite=definite, symmetric=False)
