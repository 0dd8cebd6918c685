"""The contract of terms and of the step: all derivatives against differences, on both models."""

from functools import cache

import numpy as np
import pytest
from problems import REAL, WIDER, general_model, real_model, switched_model, wider_model

from newtonpod import build_basis, reduce
from newtonpod.model import small_meshes
from newtonpod.model.named_terms import summed
from newtonpod.stepping.step import Step
from newtonpod.stepping.steps import Steps

pytestmark = pytest.mark.filterwarnings("ignore:no steady state")
H = 1e-6
PROBLEMS = {
    "general": general_model,
    "switched": lambda: switched_model(theta=0.6),
    **{f"wider {name}": lambda name=name: wider_model(name, theta=0.6) for name in WIDER},
    **{name: lambda name=name: real_model(name, theta=0.6) for name in REAL},
}
CASES = [(name, kind) for name in PROBLEMS for kind in ("full", "quadrature")]
CASES += [("general", "tensor"), ("switched", "tensor"), ("conductivity", "none")]
every_case = pytest.mark.parametrize(("name", "kind"), CASES)


@cache
def model_of(name, kind):
    if kind == "full":
        return PROBLEMS[name]()
    fom = model_of(name, "full")
    return reduce(fom, build_basis(fom, amplitude=0.1, samples=3), 7, hyper_reduction=kind)


def central(function):
    return (function(H) - function(-H)) / (2 * H)


def agree(found, expected):
    found, expected = np.broadcast_arrays(found, expected)
    assert found == pytest.approx(expected, abs=2e-7 * np.abs(expected).max() + 1e-8)


def product(linear_map, direction):
    """By the matrix, which must give what `apply` gives."""
    matrix = linear_map.matrices()
    found = 0 * direction if isinstance(matrix, float) else matrix @ direction
    agree(linear_map.apply(direction), found)
    return found


def vectors(model, count):
    return np.random.default_rng(1).normal(size=(count, model.size))


def a_state(model):
    return model.solve(model.problem.steady_control + 0.1).coefficients[3]


@every_case
def test_every_named_term(name, kind):
    model = model_of(name, kind)
    y, (d, p), problem = a_state(model), vectors(model, 2), model.problem
    inputs = model.inputs(problem.steady_control, 2)
    inputs |= dict(zip(problem.control_symbols, problem.steady_control, strict=True))
    for term in (summed([named]) for named in model.terms):
        tangent = term.at(y, inputs)
        agree(product(tangent, d), central(lambda h, g=term: g.at(y + h * d, inputs).load))
        agree(np.sum(d * tangent.apply(p, transposed=True)), p @ product(tangent, d))
        second = central(lambda h, g=term: g.at(y + h * d, inputs).apply(p, transposed=True))
        curvature = tangent.curvature(p)
        agree(0.0 if curvature is None else product(curvature, d), second)
        for symbol in term.reads & {*problem.control_symbols, *problem.parameters}:
            agree(
                term.derivative(symbol).at(y, inputs).load,
                central(lambda h, g=term, s=symbol: g.at(y, {**inputs, s: inputs[s] + h}).load),
            )


@every_case
def test_the_step(name, kind):
    model = model_of(name, kind)
    y, (a, b, p), u = a_state(model), vectors(model, 3), model.problem.steady_control
    v, source = np.linspace(1, -0.5, len(u)), model.source(2, 1)[0]

    def moved(h):
        return Step(model, y + h * b, 1.01 * y + h * a, u + h * v, 2)

    step = moved(0)
    first = step.implicit.apply(a) - step.explicit.apply(b) - v @ step.inputs
    agree(first, central(lambda h: moved(h).residual(source)))

    second = step.curvature(p)
    after, before, controls = (
        np.zeros(shape) if part is None else part
        for part, shape in (
            (second.mixed_after, (len(u), model.size)),
            (second.mixed_before, (len(u), model.size)),
            (second.controls, (len(u), len(u))),
        )
    )
    in_after = v @ after + (0 if second.after is None else second.after.apply(a))
    in_before = v @ before + (0 if second.before is None else second.before.apply(b))
    agree(in_after, central(lambda h: moved(h).implicit.apply(p, transposed=True)))
    agree(in_before, central(lambda h: -moved(h).explicit.apply(p, transposed=True)))
    agree(after @ a + before @ b + controls @ v, central(lambda h: -moved(h).inputs @ p))


@every_case
def test_all_steps_at_once_are_the_single_ones(name, kind):
    model = model_of(name, kind)
    problem = model.problem
    y = model.solve(problem.steady_control + 0.1 * np.sin(9 * problem.midpoints())[:, None])
    states, (d, p) = y.coefficients, vectors(model, 2 * problem.steps).reshape(2, problem.steps, -1)
    steps = Steps(model, y.control, states, 0)
    free = getattr(model, "free", slice(None))
    assert (
        np.abs(steps.residual(model.horizon.source)[:, free]).max() < 1e-11 * np.abs(states).max()
    )
    agree(np.vdot(p, steps.apply(d)), np.vdot(d, steps.transposed(p)))
    k = 4
    one = Step(model, states[k], states[k + 1], y.control[k], k)
    agree(steps.apply(d)[k], one.implicit.apply(d[k]) - one.explicit.apply(d[k - 1]))
    agree(steps.gradient(p)[k], one.inputs @ p[k])
    many, single = steps.curvature(p), one.curvature(p[k])
    if single.after is not None:
        agree(many.after.apply(d)[k], single.after.apply(d[k]))
    if single.controls is not None:
        agree(many.controls[k], single.controls)
        agree(many.mixed_before[k], single.mixed_before)
    if kind != "full":
        agree(steps.blocks()[0][k], one.implicit.matrices())
        if single.after is not None:
            agree(many.after.matrices()[k], single.after.matrices())


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_tables_of_a_small_mesh_give_the_steps_of_a_large_one(monkeypatch, name):
    monkeypatch.setattr(small_meshes, "MOST_PRODUCTS", np.inf)
    y = a_state(model_of(name, "full"))

    def parts(most_unknowns):
        monkeypatch.setattr(small_meshes, "MOST_UNKNOWNS", most_unknowns)
        model = PROBLEMS[name]()
        step = Step(model, y, 1.01 * y, model.problem.steady_control + 0.1, 2)
        assert isinstance(step.implicit.matrices(), np.ndarray) == bool(most_unknowns)
        d, p = vectors(model, 2)
        second = step.curvature(p)
        maps = [m for m in (step.implicit, step.explicit, second.after) if m is not None]
        return [
            step.residual(model.source(2, 1)[0]),
            step.inputs,
            *(product(m, d) for m in maps),
            *(m.apply(np.array([d, p]), transposed=True) for m in maps),
        ]

    for found, expected in zip(parts(np.inf), parts(0), strict=True):
        assert found == pytest.approx(expected, abs=1e-10 * np.abs(expected).max())
