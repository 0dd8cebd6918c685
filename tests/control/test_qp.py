"""The quadratic programs of a step, against dense matrices and other solvers."""

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import linprog, lsq_linear

from newtonpod.control.qp import condensing, time_invariant
from newtonpod.control.qp.active_set import ActiveSet
from newtonpod.control.qp.bounded import bounded_minimum
from newtonpod.control.qp.condensing import Dynamics, Hessian, Normals
from newtonpod.control.qp.interior_point import interior_point
from newtonpod.control.qp.program import QuadraticProgram, Rows
from newtonpod.control.qp.riccati import Riccati, convexified, is_convex
from newtonpod.control.qp.time_invariant import Condensed
from newtonpod.linalg.bidiagonal import Frozen

STEPS, SIZE, CONTROLS = 12, 4, 2


def squares(random, size, rank):
    roots = random.normal(size=(STEPS, size, rank))
    return roots @ roots.mT


def simulated(transitions, inputs, control, defects):
    """The x_0 … x_K, for any number of leading columns in the control (steps, controls, n)."""
    states = [np.zeros((SIZE, control.shape[2]))]
    for a, b, u, c in zip(transitions, inputs, control, defects, strict=True):
        states.append(a @ states[-1] + b @ u + c[:, None])
    return np.array(states)


def plant(random):
    return (0.45 * random.normal(size=(STEPS, SIZE, n)) for n in (SIZE, CONTROLS))


@pytest.mark.parametrize(("hold", "width"), [(1, 48), (1, 10), (1, 1), (3, 6)])
def test_riccati_on_blocks_minimises_the_quadratic(monkeypatch, hold, width):
    monkeypatch.setattr(condensing, "WIDTH", width)
    random = np.random.default_rng(width)
    transitions, inputs = plant(random)
    mixed = 0.1 * random.normal(size=(2, STEPS, CONTROLS, SIZE))
    changes = random.uniform(size=(STEPS, CONTROLS))
    hessian = Hessian(squares(random, SIZE, 9), squares(random, CONTROLS, 9), changes, *mixed)
    slopes, loads, defects = (random.normal(size=(STEPS, n)) for n in (CONTROLS, SIZE, SIZE))

    def value(u, c):
        x = simulated(transitions, inputs, u[..., None], c)[..., 0]
        forms = [
            (x[1:], hessian.states / 2, x[1:]),
            (u, hessian.controls / 2, u),
            (u, hessian.after, x[1:]),
            (u, hessian.before, x[:-1]),
        ]
        smoothing = np.vdot(changes, np.diff(u, axis=0, prepend=0) ** 2) / 2
        linear = np.vdot(slopes, u) + np.vdot(loads, x[1:])
        return linear + smoothing + sum(np.einsum("ki,kij,kj", *form) for form in forms)

    dynamics = Dynamics(transitions, inputs, hold)
    free = dynamics.free_response(defects)
    more = dynamics.curved(hessian, None, free)
    gradient = dynamics.gradient(slopes + more[0], loads + more[1])
    riccati = Riccati.of_convex(dynamics.hessian(hessian), dynamics.links)
    z, multipliers = riccati.solve(gradient, dynamics.offsets(free))
    u, x = dynamics.control(z), dynamics.states(z) + free
    assert x == pytest.approx(simulated(transitions, inputs, u[..., None], defects)[1:, :, 0])
    du = random.normal(size=(STEPS // hold, CONTROLS)).repeat(hold, axis=0)
    assert value(u + du, defects) == pytest.approx(value(u - du, defects), rel=1e-10)
    costates = dynamics.costates(loads + dynamics.curved(hessian, u, x)[1], multipliers)
    dc = random.normal(size=defects.shape)
    slope = (value(u, defects + dc) - value(u, defects - dc)) / 2
    assert np.vdot(costates, dc) == pytest.approx(slope, rel=1e-9)


def program_of(random, curved, price):
    """Bounds, a cap on the worst state of each step, kinks at u = 0, and a fixed last state.

    It returns the program, its dynamics, and its rows, gradient and Hessian in the controls alone.
    """
    transitions, inputs = plant(random)
    dynamics, every = Dynamics(transitions, inputs), np.arange(STEPS)
    units = np.eye(STEPS * CONTROLS).reshape(STEPS, CONTROLS, -1)
    responses = simulated(transitions, inputs, units, np.zeros((STEPS, SIZE)))[1:]
    families = [  # their steps, and their normals in u and x
        (every.repeat(4), np.tile(np.vstack([np.eye(2, 6), -np.eye(2, 6)]), (STEPS, 1))),
        (every.repeat(SIZE), np.tile(np.eye(6)[2:], (STEPS, 1))),
        (every, np.tile(np.eye(1, 6), (STEPS, 1))),
        (every[-1:], np.eye(6)[2:3]),
    ]
    counts = [len(steps) for steps, _ in families]
    steps, normals = map(np.concatenate, zip(*families, strict=True))
    values, prices = np.repeat([[-1, -0.3, 0, 0.2], [1e9, price, 0.4, price]], counts, axis=1)
    begins = np.repeat([True, False, True, True], counts) | (np.diff(steps, prepend=-1) != 0)
    own = dynamics.rows(Normals(steps, normals[:, :2], None, normals[:, 2:]))
    two_sided = np.repeat([False, False, True, True], counts)
    blocks, groups = steps // dynamics.length, begins.cumsum() - 1
    rows = Rows(own, blocks, groups, prices, two_sided, np.ones(len(steps)), dynamics.count)
    slopes, loads = (random.normal(size=(STEPS, n)) for n in (CONTROLS, SIZE))
    hessian = Hessian(
        curved * squares(random, SIZE, 2), 1e-12 * np.eye(2) + curved * squares(random, CONTROLS, 3)
    )
    quadratic = dynamics.hessian(hessian), dynamics.links, dynamics.gradient(slopes, loads)
    accuracy = np.full(len(rows), 1e-12), 10.0, 1e-13
    program = QuadraticProgram(*quadratic, dynamics.offsets(None), rows, values, *accuracy)
    dense = np.einsum("ri,rij->rj", normals, np.concatenate([units, responses], axis=1)[steps])
    flat = responses.reshape(-1, STEPS * CONTROLS)
    curvature = flat.T @ block_diag(*hessian.states) @ flat + block_diag(*hessian.controls)
    return program, dynamics, dense, slopes.ravel() + loads.ravel() @ flat, curvature


def penalized(program, dense, gradient):
    """The least gradient · u + the penalties by HiGHS, and that function itself."""
    rows = program.rows
    slack = -np.eye(len(rows.firsts))[rows.groups]
    both = [np.hstack([dense, slack]), np.hstack([-dense, slack])[rows.two_sided]]
    limits = np.append(-program.values, program.values[rows.two_sided])
    prices = np.minimum(rows.prices[rows.firsts], 1e5)
    bounds = [(None, None)] * len(gradient) + [(0, None)] * len(prices)
    least = linprog(np.append(gradient, prices), np.vstack(both), limits, bounds=bounds).fun
    return least, lambda u: gradient @ u + prices @ rows.violations(program.values + dense @ u)


@pytest.mark.parametrize("price", [1e3, 0.5])
@pytest.mark.parametrize("curved", [0, 0.1])
@pytest.mark.parametrize("seed", range(4))
def test_both_methods_find_the_minimum_of_the_penalty_function(monkeypatch, seed, curved, price):
    """A convex function's minimum is that of its linearisation there, which is a linear program."""
    monkeypatch.setattr(condensing, "WIDTH", 10)
    program, dynamics, dense, gradient, curvature = program_of(
        np.random.default_rng(seed), curved, price
    )
    found = interior_point(program, np.zeros(len(program.rows)))
    u = dynamics.control(found.z).ravel()
    least, function = penalized(program, dense, gradient + curvature @ u)
    assert function(u) == pytest.approx(least, abs=2e-3 if curved else 1e-5)
    assert gradient + curvature @ u + found.multipliers @ dense == pytest.approx(0, abs=2e-3)
    if price > 1 and curved:
        exact = ActiveSet().solve(program, found.multipliers)
        u = dynamics.control(exact.z).ravel()
        least, function = penalized(program, dense, gradient + curvature @ u)
        assert function(u) == pytest.approx(least, abs=1e-3)
        assert gradient + curvature @ u + exact.multipliers @ dense == pytest.approx(0, abs=1e-7)


def test_curvature_is_added_across_active_rows_before_the_step_is_damped():
    links, hessian = np.zeros((1, 1, 3)), np.diag([0.0, -1.0, 1e-3])[None]
    across, along = (np.diag(np.eye(3)[i])[None] for i in (1, 2))
    changed, delta, sigma = convexified(hessian, links, np.eye(3)[None], across)
    assert delta == 0 and 1 < sigma <= 3 and changed[0, 2, 2] == 1e-3
    changed, delta, sigma = convexified(hessian, links, np.eye(3)[None], along)
    assert sigma == 0 and 1 < delta <= 3 and is_convex(changed, links)


@pytest.mark.parametrize("block", [80, 10, 1])
@pytest.mark.parametrize("seed", range(4))
def test_bounded_steps_match_bounded_least_squares(monkeypatch, seed, block):
    monkeypatch.setattr(time_invariant, "BLOCK", block)
    monkeypatch.setattr(time_invariant, "LARGEST", block)
    random = np.random.default_rng(seed)
    transition = random.normal(size=(SIZE, SIZE)) / SIZE**0.5
    inputs = random.normal(size=(CONTROLS, SIZE))
    (running, final), effort = squares(random, SIZE, SIZE - 1)[:2], np.array([0.5, 2.0])
    units = np.eye(STEPS * CONTROLS).reshape(STEPS, CONTROLS, -1)
    x = simulated([transition.T] * STEPS, [inputs.T] * STEPS, units, np.zeros((STEPS, SIZE)))
    hessian = (x.mT @ running @ x).sum(axis=0) + x[-1].T @ final @ x[-1]
    root = np.linalg.cholesky(hessian + np.diag(np.tile(effort, STEPS)))

    low = np.tile([-0.3, -np.inf], (STEPS, 1))
    condensed, found = Condensed(transition, inputs, running, final, effort, STEPS), None
    for gradient in 5 * random.normal(size=(2, STEPS, CONTROLS)):  # the second starts warm
        aim = -np.linalg.solve(root, gradient.ravel())
        expected = lsq_linear(root.T, aim, (low.ravel(), 0.2), method="bvls", tol=1e-14).x
        found = bounded_minimum(condensed, gradient, low, np.full_like(low, 0.2), found)
        assert found.change == pytest.approx(expected, abs=1e-9)
        assert root.T @ condensed.unconstrained(gradient).ravel() == pytest.approx(aim)


@pytest.mark.parametrize("stiffest", [0.5, -1e-3, 1e-9, 0, 0.3 + 0.6j, 1e-9j])
def test_the_diagonal_recurrence_holds_for_any_decay(stiffest):
    implicit, explicit = np.array([1.0, 2, 4]), np.array([1.05, -1.9, 4 * stiffest])
    loads, frozen = np.random.default_rng(0).normal(size=(90, 3)), Frozen(implicit, explicit, 90)
    x, p = frozen.solve(loads), frozen.solve(loads, transposed=True)
    assert implicit * x - explicit * np.vstack([np.zeros(3), x[:-1]]) == pytest.approx(loads)
    assert implicit * p - explicit * np.vstack([p[1:], np.zeros(3)]) == pytest.approx(loads)
