"""Rounding against its bound, enumeration and a MILP."""

import pickle
from itertools import groupby, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, milp

from newtonpod.errors import InputError
from newtonpod.switching import rounding_labels, rounding_runs, rounding_search
from newtonpod.switching.admissible import SwitchingLimits
from newtonpod.switching.rounding import complete_modes, round_modes
from newtonpod.switching.rounding_bracket import Bracket
from newtonpod.switching.rounding_clocks import Clocks

pytestmark = pytest.mark.filterwarnings("error")
SEARCHES = [rounding_labels.LabelSearch, rounding_runs.RunSearch]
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


def alone(search, times, relaxed, switches, dwell):
    """What one search finds without the other, and without a good start."""
    limits = SwitchingLimits.checked(times, relaxed.shape[1], switches, dwell)
    bracket = Bracket(times, relaxed, np.zeros(len(relaxed), int))
    assert all(work > 0 for work in search(Clocks(limits, relaxed)).narrow(bracket))
    assert bracket.closed
    return bracket.best


def waves(intervals):
    """Three smooth activations on [0, 1]. Grids of 240 × n intervals hold the same function."""
    t = (np.arange(intervals) * 240 // intervals / 240)[:, None]
    weights = np.exp(2 * np.sin([7, 11, 4] * t + [0, 2, 4]))
    return np.linspace(0, 1, intervals + 1), weights / weights.sum(axis=1, keepdims=True)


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

    with pytest.MonkeyPatch.context() as patch:  # so that every shortcut takes effect
        patch.setattr(rounding_labels, "FIRST_WIDTH", 1)
        patch.setattr(rounding_labels, "LEADERS", 1)
        patch.setattr(rounding_runs, "BATCH", 100)
        patch.setattr(rounding_search, "TURN", 1)
        found = [alone(search, *case) for search in SEARCHES]
        found.append(round_modes(times, relaxed, "optimal", switches, dwell).binary.argmax(axis=1))
    for sequence in found:
        assert tuple(sequence) in sequences
        assert eta_of(times, relaxed, sequence) == least


@settings(seeded, max_examples=30)
@given(seeds, st.integers(2, 4), grids, st.sampled_from([0, 0.5]), st.sampled_from([1e-6, 1, 3600]))
def test_the_searches_agree_where_enumeration_cannot_go(seed, modes, grid, dwell, unit):
    times, relaxed = generated(seed, 40, modes, grid)
    switches = np.random.default_rng(seed).integers(1, 6, modes)
    found = [alone(search, unit * times, relaxed, switches, unit * dwell) for search in SEARCHES]
    assert all(keeps_limits(times, sequence, switches, [dwell] * modes) for sequence in found)
    by_labels, by_runs = (eta_of(times, relaxed, sequence) for sequence in found)
    assert by_labels == pytest.approx(by_runs, rel=2e-7)


def test_even_shares_on_a_fine_grid_reach_the_known_optimum():
    # The deviation goes from 0 to η, and from one side to the other after each of s switches, at
    # the rate 1/2. So T = 2η + 4ηs.
    times = 1e9 + np.arange(9_001)
    rounding = round_modes(times, np.full((9_000, 2), 0.5), "optimal", max_switches=4)
    assert (rounding.eta, rounding.gap) == (9_000 / 18, 0)


def test_few_switches_on_a_fine_grid_take_little_work(monkeypatch):
    switches, coarse = [5, 2, 3], waves(240)
    on_coarse = eta_of(*coarse, alone(rounding_labels.LabelSearch, *coarse, switches, 0))
    monkeypatch.setattr(rounding_search, "WORK", rounding_search.WORK // 20)
    times, relaxed = waves(12_000)
    rounding = round_modes(times, relaxed, "optimal", switches)
    assert rounding.gap == 0
    assert keeps_limits(times, rounding.binary.argmax(axis=1), switches, [0] * 3)
    # Moving five switches to the coarse grid shifts a mode's time by at most half a step each.
    assert on_coarse - 2.5 / 240 <= rounding.eta < on_coarse


@pytest.mark.parametrize("noise", [1e-16, 1e-15, 1e-14, 1e-12])
@pytest.mark.parametrize("search", SEARCHES)
def test_activations_that_are_binary_but_for_round_off(search, noise):
    sequence = [0, 0, 2, 2, 1, 1]
    relaxed = np.abs(np.eye(3)[sequence] - noise)
    assert alone(search, np.linspace(0, 1, 7), relaxed, 2, 0).tolist() == sequence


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


@pytest.mark.parametrize("work", [1, 100_000, 300_000])
def test_without_enough_work_the_best_rounding_comes_with_its_gap(monkeypatch, work):
    times, relaxed = generated(0, 100, 3)
    least = round_modes(times, relaxed, "optimal", max_switches=8).eta
    monkeypatch.setattr(rounding_search, "WORK", work)
    with pytest.warns(UserWarning, match="limit on work") as caught:
        rounding = round_modes(times, relaxed, "optimal", max_switches=8)
    sequence = rounding.binary.argmax(axis=1)
    assert keeps_limits(times, sequence, [8] * 3, [0] * 3)
    assert rounding.eta == pytest.approx(eta_of(times, relaxed, sequence))
    assert (1 - rounding.gap) * rounding.eta < least <= rounding.eta
    assert (rounding.gap < 1) == (work > 1)
    (warning,) = caught
    assert f"{rounding.eta:.7g}" in str(warning.message) and warning.filename == __file__
    assert pickle.loads(pickle.dumps(rounding)).gap == rounding.gap


def test_the_runs_go_on_when_the_labels_are_too_many(monkeypatch):
    times, relaxed = generated(0, 100, 3)
    least = round_modes(times, relaxed, "optimal", max_switches=5).eta
    monkeypatch.setattr(rounding_labels, "HELD", 50)
    assert round_modes(times, relaxed, "optimal", max_switches=5).eta == pytest.approx(least)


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


@pytest.mark.parametrize(
    ("prefix", "cause"),
    [
        *((prefix, "whole numbers from 0 to 1") for prefix in ([2], [-1], [0.5])),
        *((prefix, "not the shape") for prefix in ([0, 0, 0, 0], [[0]])),
        ([0, 1], "already break"),
    ],
)
def test_bad_prefixes_are_refused(prefix, cause):
    with pytest.raises(InputError, match=cause):
        complete_modes(SwitchingLimits.checked(TIMES, 2, max_switches=0), HALVES, prefix)
