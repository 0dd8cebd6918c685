"""Rounding against its bound, enumeration and a MILP."""

from itertools import groupby, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, milp

from newtonpod.errors import ConvergenceError, InputError
from newtonpod.switching import rounding_corridor, rounding_search
from newtonpod.switching.admissible import SwitchingLimits
from newtonpod.switching.rounding import complete_modes, round_modes

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=80)
TIMES = [0, 1, 2, 3]
HALVES = np.full((3, 2), 0.5)


def generated(seed, intervals, modes, grid="even"):
    rng = np.random.default_rng(seed)
    steps = {
        "even": np.full(intervals, 0.1),
        "multiples": rng.choice([0.1, 0.2, 0.3], intervals),
        "random": rng.uniform(0.03, 0.3, intervals),
    }[grid]
    relaxed = rng.dirichlet(np.full(modes, rng.choice([0.1, 1, 10])), intervals)
    return 5 + np.append(0, steps.cumsum()), relaxed


seeds = st.integers(0, 2**32)
grids = st.sampled_from(["even", "multiples", "random"])


@st.composite
def small_cases(draw):
    modes, most = draw(st.sampled_from([(3, 6), (2, 9), (4, 5), (1, 3)]))
    times, relaxed = generated(draw(seeds), most - draw(st.integers(0, 2)), modes, draw(grids))

    def per_mode(values):
        return draw(st.lists(st.sampled_from(values), min_size=modes, max_size=modes))

    switches = per_mode([np.inf, 3, 2, 1, 0])
    dwell = np.minimum(per_mode([0, 0, 0.2, 0.3, 0.45]), times[-1] - times[0])
    return times, relaxed, switches, dwell


def keeps_limits(times, sequence, switches, dwell):
    """The definition, written without SwitchingLimits."""
    binary = np.eye(len(switches))[list(sequence)]
    runs = [list(run) for _, run in groupby(range(len(sequence)), sequence.__getitem__)]
    return np.all(np.abs(np.diff(binary, axis=0)).sum(axis=0) <= switches) and all(
        times[run[-1] + 1] - times[run[0]] >= dwell[sequence[run[0]]] - 1e-9 for run in runs[:-1]
    )


def admissible(times, relaxed, switches, dwell):
    everything = product(range(relaxed.shape[1]), repeat=len(relaxed))
    return [s for s in everything if keeps_limits(times, s, switches, dwell)]


def eta_of(times, relaxed, sequence):
    binary = np.eye(relaxed.shape[1])[list(sequence)]
    return np.abs(np.cumsum(np.diff(times)[:, None] * (relaxed - binary), axis=0)).max()


@seeded
@given(seeds, st.integers(1, 200), st.integers(1, 7), grids)
def test_sum_up_keeps_its_bound(seed, intervals, modes, grid):
    times, relaxed = generated(seed, intervals, modes, grid)
    binary, eta = round_modes(times, relaxed)
    assert np.array_equal(binary, np.eye(modes)[binary.argmax(axis=1)])
    assert eta == pytest.approx(eta_of(times, relaxed, binary.argmax(axis=1)))
    assert eta <= sum(1 / i for i in range(2, modes + 1)) * np.diff(times).max() + 1e-12


@seeded
@given(small_cases())
def test_optimal_equals_enumeration(case):
    times, relaxed, switches, dwell = case
    sequences = admissible(*case)
    least = pytest.approx(min(eta_of(times, relaxed, s) for s in sequences), rel=1e-6)
    binary, eta = round_modes(times, relaxed, "optimal", switches, dwell)
    assert tuple(binary.argmax(axis=1)) in sequences
    assert eta == least

    # The greedy start is often optimal here. Do without it, and make every shortcut take effect.
    limits = SwitchingLimits.checked(times, relaxed.shape[1], switches, dwell)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(rounding_search, "FIRST_WIDTH", 1)
        patch.setattr(rounding_search, "LEADERS", 1)
        patch.setattr(rounding_corridor, "PLENTY", 2)
        patch.setattr(rounding_corridor, "RANGES", 3)
        found = rounding_search.optimal_sequence(limits, relaxed, np.zeros(len(relaxed), int))
    assert tuple(found) in sequences
    assert eta_of(times, relaxed, found) == least


@pytest.mark.parametrize("grid", ["even", "random"])
def test_optimal_equals_milp(grid):
    intervals, switches = 24, [5, 3, 4]
    times, relaxed = generated(1, intervals, 3, grid)
    # The unknowns are the activations, their changes in size, and η.
    unknowns = np.eye(6 * intervals - 2)
    binary, change, eta = np.split(unknowns, [relaxed.size, -1])
    integral = np.kron(np.tri(intervals) * np.diff(times), np.eye(3))
    wanted, jump = integral @ relaxed.ravel(), binary[3:] - binary[:-3]
    reference = milp(
        eta[0],
        constraints=[
            LinearConstraint(binary.reshape(intervals, 3, -1).sum(axis=1), 1, 1),
            LinearConstraint(integral @ binary + eta, lb=wanted),
            LinearConstraint(integral @ binary - eta, ub=wanted),
            LinearConstraint(np.vstack([change + jump, change - jump]), lb=0),
            LinearConstraint(change.reshape(intervals - 1, 3, -1).sum(axis=0), ub=switches),
        ],
        integrality=binary.sum(axis=0),
        bounds=Bounds(0, np.inf),
        options={"mip_rel_gap": 1e-7},
    )
    rounding = round_modes(times, relaxed, "optimal", switches)
    assert rounding.eta == pytest.approx(reference.fun, abs=1e-5)


@pytest.mark.parametrize("method", ["sum_up", "optimal"])
def test_binary_activations_stay(method):
    binary = np.eye(3)[[0, 0, 2, 2, 1]]
    rounding = round_modes(np.linspace(0, 1, 6), binary, method, max_switches=2, min_dwell=0.4)
    assert np.array_equal(rounding.binary, binary)
    assert rounding.eta == 0


@settings(seeded, max_examples=30)
@given(small_cases())
def test_next_modes_spans_the_admissible_sequences(case):
    times, relaxed, switches, dwell = case
    limits = SwitchingLimits.checked(times, relaxed.shape[1], switches, dwell)
    sequences, prefixes = admissible(*case), [()]
    for k in range(len(relaxed)):
        prefixes = [(*p, mode) for p in prefixes for mode in limits.next_modes(p)]
        assert set(prefixes) == {s[: k + 1] for s in sequences}
    assert limits.next_modes(prefixes[0]) == []


@seeded
@given(small_cases(), st.data())
def test_completion_keeps_the_prefix_and_the_limits(case, data):
    times, relaxed, switches, dwell = case
    limits = SwitchingLimits.checked(times, relaxed.shape[1], switches, dwell)
    prefix = []
    for _ in range(data.draw(st.integers(0, len(relaxed)))):
        prefix.append(data.draw(st.sampled_from(limits.next_modes(prefix))))
    sequence = complete_modes(limits, relaxed, prefix).tolist()
    assert sequence[: len(prefix)] == prefix
    assert len(sequence) == len(relaxed)
    assert keeps_limits(times, sequence, switches, dwell)


@pytest.mark.parametrize(("limit", "value"), [("WORK", 400_000), ("HELD", 50)])
def test_search_stops_with_its_best_sequence(monkeypatch, limit, value):
    monkeypatch.setattr(rounding_search, limit, value)
    times, relaxed = generated(0, 100, 5, "random")
    with pytest.raises(ConvergenceError, match="fewer intervals") as caught:
        round_modes(times, relaxed, "optimal", max_switches=8)
    assert keeps_limits(times, caught.value.sequence, [8] * 5, [0] * 5)
    assert f"{eta_of(times, relaxed, caught.value.sequence):.7g}" in str(caught.value)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"times": [0]}, "at least two"),
        ({"times": [0, 1, 1, 2]}, "interval 1"),
        ({"times": [0, 1, 2, np.inf]}, "finite"),
        ({"relaxed": HALVES[:2]}, r"shape \(3, modes\)"),
        ({"relaxed": [[1, 0], [1], [1, 0]]}, "regular array"),
        ({"relaxed": [[1, 0], [np.nan, 0], [1, 0]]}, "finite.*interval 1"),
        ({"relaxed": [[1, 0], [1, 0], [1.2, -0.2]]}, r"\[0, 1\].*interval 2"),
        ({"relaxed": [[1, 0], [0.5, 0.499], [1, 0]]}, "sum to one.*interval 1"),
        ({"method": "best"}, "method"),
        ({"max_switches": 1}, 'method="optimal"'),
        ({"min_dwell": 2}, 'method="optimal"'),
        ({"max_switches": -1}, "zero or more"),
        ({"max_switches": 1.5}, "whole"),
        ({"max_switches": [1, 2, 3]}, "each of the 2 modes"),
        ({"max_switches": "2"}, "real numbers"),
        ({"min_dwell": np.nan}, "zero or more"),
        ({"min_dwell": [4, 5]}, "infeasible"),
    ],
)
def test_bad_input_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        round_modes(**{"times": TIMES, "relaxed": HALVES, **change})


@pytest.mark.parametrize("prefix", [[2], [-1], [0.5], [0, 0, 0, 0], [[0]], [0, 1]])
def test_bad_prefixes_are_refused(prefix):
    with pytest.raises(InputError):
        complete_modes(SwitchingLimits.checked(TIMES, 2, max_switches=0), HALVES, prefix)
