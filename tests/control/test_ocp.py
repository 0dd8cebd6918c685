import math

import numpy as np
import pytest
from problems import REFERENCE, general_model, paper_model, random_control, switched_model
from scipy.optimize import lsq_linear

from newtonpod import ConvergenceError, InputError, Tracking, build_basis, reduce, solve_ocp
from newtonpod.control.objectives.objective import Objective
from newtonpod.control.ocp import evaluate
from newtonpod.problem.expressions import SPACE_TIME, Expression

TERMS = {
    "region": "x1 > 0.25",
    "terminal_linear": "0.1*x1",
    "terminal_weight": 2,
    "terminal_target": "x1^3",
}
PROBLEMS = {
    "paper": paper_model,
    "general": general_model,
    "switched": lambda: switched_model(theta=0.5),
    "exp": lambda: paper_model(reaction="exp(y)", theta=0.8),
}


@pytest.fixture(
    scope="module",
    params=[(p, k) for p in PROBLEMS for k in ("full", "auto", "quadrature")],
    ids="-".join,
)
def model(request):
    """Every kind of model has to keep the same contract."""
    fom, kind = PROBLEMS[request.param[0]](), request.param[1]
    if kind == "full":
        return fom
    return reduce(fom, build_basis(fom, "trajectories", amplitude=0.5), 10, hyper_reduction=kind)


def test_objective_is_the_integral_it_claims(model):
    fom, u = model.fom, random_control(model.fom, size=0.2)
    cells, problem, y = fom.space.cells, fom.problem, fom.space.cells.values(model.solve(u).states)
    x, target = cells.points["x1"], Expression("sin(5*x1 + t)", SPACE_TIME, "")
    misfits = [
        (x > 0.25) * (y[k] - cells.sample(target, t=t)) ** 2 for k, t in enumerate(problem.times)
    ]
    levels = np.array(misfits) @ cells.weights / 2
    expected = problem.dt * (problem.theta * levels[1:] + (1 - problem.theta) * levels[:-1]).sum()
    expected += cells.weights @ (0.1 * x * y[-1] + (x > 0.25) * (y[-1] - x**3) ** 2)
    expected += 0.01 / 2 * problem.dt * (u**2).sum()
    assert evaluate(model, Tracking(target.text, 0.01, **TERMS), u) == pytest.approx(
        expected, rel=1e-11
    )


def test_gradient_matches_finite_differences(model):
    objective = Objective.of(model, Tracking("sin(5*x1 + t)", 0.01, **TERMS))
    u = random_control(model.fom, size=0.2)
    direction, h = np.random.default_rng(1).normal(size=u.shape), 1e-4
    ahead, behind = (objective.simulated(u + s * direction)[1].value for s in (h, -h))
    solution, cost = objective.simulated(u)
    gradient = solution.adjoint(cost.loads)[0] + objective.effort * u
    assert np.vdot(gradient, direction) == pytest.approx((ahead - behind) / (2 * h), rel=1e-6)


@pytest.mark.parametrize("bounds", [None, [0.1, 0.9]])
def test_both_optimisers_find_the_same_stationary_point(model, bounds):
    tracking = Tracking("0.3 + 0.3*sin(6*t)*x1", 1e-2, bounds=bounds, terminal_linear="0.01*x1")
    newton, quasi = (solve_ocp(model, tracking, method=m) for m in ("gauss_newton", "lbfgs"))
    assert newton.objective == pytest.approx(quasi.objective, rel=1e-8)
    assert newton.objective == pytest.approx(evaluate(model, tracking, newton.control), rel=1e-10)
    if bounds:
        for u in (newton.control, quasi.control):
            assert u.min() >= 0.1 and u.max() <= 0.9 and np.isin(u, bounds).any()


@pytest.mark.parametrize("bounds", [None, [1.5, 2.2], [None, 2.2], [[2, 2]]])
def test_a_linear_problem_matches_bounded_least_squares(bounds):
    fom = paper_model(4, reaction="y")
    target, root = fom.solve(REFERENCE), np.linalg.cholesky(fom.mass.toarray())
    rest = fom.solve([0]).states

    def weighted(states):
        return (states[1:] @ root).ravel()

    columns = np.transpose([weighted(fom.solve(unit).states - rest) for unit in np.eye(16)])
    low, high = np.ravel(bounds or [None, None])
    limits = (-np.inf if low is None else low, np.inf if high is None else high + 1e-13)
    system = (
        np.vstack([columns, 1e-2 * np.eye(16)]),
        np.append(weighted(target.states - rest), np.zeros(16)),
    )
    expected = lsq_linear(*system, limits, method="bvls", tol=1e-14).x
    best = solve_ocp(fom, Tracking(target, 1e-4, bounds=bounds))
    assert best.control[:, 0] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("method", ["gauss_newton", "lbfgs"])
@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_stopping_does_not_depend_on_the_scale_of_j(method, scale):
    fom = paper_model()
    rom, target = reduce(fom, build_basis(fom), 12), fom.solve(REFERENCE)
    plain = solve_ocp(rom, Tracking(target, 1e-7))
    scaled = solve_ocp(rom, Tracking(target, 1e-7 * scale, region=scale), method=method, start=[0])
    assert scaled.objective / scale == pytest.approx(plain.objective, rel=1e-8)


@pytest.mark.parametrize("method", ["gauss_newton", "lbfgs"])
def test_an_optimum_of_zero_is_found(method):
    fom = paper_model()
    target = fom.solve(REFERENCE)
    assert solve_ocp(fom, Tracking(target), method=method).control == pytest.approx(
        target.control, abs=1e-6
    )
    at_rest = paper_model(steady_control=[0])
    assert solve_ocp(at_rest, Tracking(0, 1e-3), method=method).objective == 0


@pytest.mark.slow
def test_an_unstable_linearisation_does_not_stop_the_iteration_early():
    fom = paper_model(4, reaction="y^3 - 9*y", linearize_at=0, initial_state=0.5, steps=40, t_end=2)
    tracking = Tracking("2.5 + 0.3*sin(3*t)", 1e-3)
    newton, quasi = (solve_ocp(fom, tracking, method=m) for m in ("gauss_newton", "lbfgs"))
    assert newton.objective == pytest.approx(quasi.objective, rel=1e-8)


@pytest.mark.parametrize("method", ["gauss_newton", "lbfgs"])
def test_too_few_iterations_are_an_error(method):
    fom = paper_model()
    with pytest.raises(ConvergenceError, match=r"did not converge.*J = .*norm"):
        solve_ocp(
            fom, Tracking(fom.solve(REFERENCE), 1e-7), method=method, start=[0], max_iterations=2
        )


@pytest.mark.parametrize("bounds", [None, [1.5, 2.4]])
def test_the_control_error_is_estimated_and_corrected(bounds):
    fom = paper_model()
    rom = reduce(fom, build_basis(fom, "paper"), 5)
    tracking = Tracking(fom.solve(REFERENCE), 1e-7, bounds=bounds)
    truth = solve_ocp(fom, tracking, precision=1e-16)

    def error(optimum):
        return np.sqrt(np.mean((optimum.control - truth.control) ** 2))

    judged, corrected = (solve_ocp(rom, tracking, tolerance=t) for t in (math.inf, 1e-7))
    assert judged.corrections == 0 and error(judged) > 1e-5
    assert judged.error_estimate == pytest.approx(error(judged), rel=0.2)
    assert corrected.error_estimate <= 1e-7 and error(corrected) < 1.2e-7
    assert corrected.objective == pytest.approx(truth.objective, rel=1e-8)


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ({"bounds": [2, 1]}, "crossed"),
        ({"bounds": [[0, 1], [0, 1]]}, "each of the 1 controls"),
        ({"bounds": [np.nan, 1]}, "no numbers"),
        ({"regularization": -1}, "regularization"),
        ({"region": "x1 > 5"}, "positive somewhere"),
        ({"terminal_target": "x1"}, "terminal_weight"),
        ({"target": np.zeros((3, 3))}, "shape"),
    ],
)
def test_bad_objectives_are_refused(terms, cause):
    with pytest.raises(InputError, match=cause):
        solve_ocp(paper_model(4), Tracking(**{"target": 0, **terms}))


@pytest.mark.parametrize("start", [0, 5])
def test_a_far_start_costs_no_more_adjoints_than_the_default(start):
    fom = paper_model(4, steps=30)
    tracking = Tracking(fom.solve(REFERENCE), 1e-7)
    default, far = solve_ocp(fom, tracking), solve_ocp(fom, tracking, start=[start])
    assert far.objective == pytest.approx(default.objective, rel=1e-10, abs=0)
    assert far.iterations <= default.iterations + 1
