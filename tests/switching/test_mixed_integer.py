from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from problems import paper_model, relative_error, switched_model

from newtonpod import InputError, Tracking, build_basis, reduce, solve_mixed_integer
from newtonpod.control.objectives.objective import Objective
from newtonpod.control.ocp import evaluate
from newtonpod.control.optimizers.optimality import Tolerances
from newtonpod.control.optimizers.points import Detail
from newtonpod.control.optimizers.starts import minimize, resume, shooting_of
from newtonpod.switching.branch_and_bound import simplex

TRACKING = Tracking("(0.7 + 0.4*sin(2*pi*t)*cos(pi*x1))*sin(pi*x1)")
pytestmark = pytest.mark.xdist_group("mixed_integer")


@pytest.fixture(scope="module")
def rom():
    fom = switched_model(steps=48)
    return reduce(fom, build_basis(fom, "modes"), 10)


@pytest.fixture(scope="module")
def enumerated(rom):
    sequences = product(range(3), repeat=6)
    return {s: evaluate(rom, TRACKING, np.repeat(np.eye(3)[list(s)], 8, axis=0)) for s in sequences}


def most_switches(sequence):
    return np.abs(np.diff(np.eye(3)[list(sequence)], axis=0)).sum(axis=0).max()


def shortest_finished_run(sequence):
    return np.diff(np.flatnonzero(np.diff(sequence, prepend=-1))).min(initial=99)


def test_the_merged_basis_follows_each_mode(rom):
    larger = reduce(rom.fom, rom.basis, 18)
    for mode in np.eye(3):
        assert relative_error(rom.fom, larger.solve(mode), rom.fom.solve(mode)) < 1e-2


@pytest.mark.parametrize(
    ("limits", "admits"),
    [
        ({}, lambda s: True),
        ({"max_switches": 2}, lambda s: most_switches(s) <= 2),
        ({"max_switches": 0}, lambda s: most_switches(s) == 0),
        ({"min_dwell": 0.3}, lambda s: shortest_finished_run(s) >= 2),
    ],
)
def test_branch_and_bound_finds_what_enumeration_finds(rom, enumerated, limits, admits):
    best = solve_mixed_integer(rom, TRACKING, intervals=6, method="branch_and_bound", **limits)
    assert best.model_objective == pytest.approx(min(j for s, j in enumerated.items() if admits(s)))
    assert admits(best.binary.argmax(axis=1))
    assert best.status == "finished" and abs(best.gap) < 2e-6 and best.nodes < 3**6 / 4
    assert best.objective == pytest.approx(evaluate(rom.fom, TRACKING, best.state.control))


@pytest.mark.slow
def test_the_full_order_search_agrees(rom):
    full, reduced = (
        solve_mixed_integer(m, TRACKING, intervals=4, method="branch_and_bound")
        for m in (rom.fom, rom)
    )
    assert np.array_equal(full.binary, reduced.binary)


@pytest.mark.parametrize(
    ("limit", "status"), [({"max_nodes": 5}, "node limit"), ({"time_limit": 1e-9}, "time limit")]
)
def test_limits_stop_the_search_with_an_honest_gap(rom, enumerated, limit, status):
    best = solve_mixed_integer(rom, TRACKING, intervals=6, method="branch_and_bound", **limit)
    assert best.status == status and best.nodes <= 5 and best.gap > 0.01
    assert best.bound <= min(enumerated.values()) <= best.model_objective * (1 + 1e-9)


def test_the_gap_to_the_relaxation_closes_on_finer_grids(rom):
    runs = [solve_mixed_integer(rom, TRACKING, intervals=n, method="sum_up") for n in (3, 12, 48)]
    assert runs[0].gap > runs[1].gap > 3 * runs[2].gap > 0
    for run in runs:
        assert run.relaxed.min() >= 0 and run.relaxed.sum(axis=1) == pytest.approx(1)


def test_a_mode_may_be_off():
    fom = paper_model(4, controls=["3*(x1 < 0.5)", 0], steady_control=[0.5, 0.5], steps=8)
    wanted = np.eye(2)[[0, 0, 1, 1, 1, 0, 1, 1]]
    rom = reduce(fom, build_basis(fom, "modes"))
    assert np.array_equal(solve_mixed_integer(rom, Tracking(fom.solve(wanted))).binary, wanted)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"intervals": 7}, "divide"),
        ({"max_switches": -1}, "max_switches"),
        ({"min_dwell": 5}, "dwell"),
        ({"method": "best"}, "sum_up"),
        ({"max_nodes": 0}, "max_nodes"),
    ],
)
def test_bad_options_are_refused(rom, options, cause):
    with pytest.raises(InputError, match=cause):
        solve_mixed_integer(rom, TRACKING, **options)


def test_a_relaxation_on_held_activations_needs_no_exact_model_to_pass_the_test(rom):
    objective = replace(Objective.of(rom, TRACKING), feasible=simplex((6, 3), 8))
    accuracy = Tolerances(1e-7)
    best = minimize(objective, accuracy)
    shooting = shooting_of(objective, accuracy)
    model = shooting.model_at(best.plan, *shooting.linearized_along(best.plan, Detail.GAUSS_NEWTON))
    again = resume(objective, accuracy, best.plan, model)
    assert again.model is model and again.value == pytest.approx(best.value, rel=1e-7)
