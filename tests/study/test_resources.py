"""What jobs ask of a cluster."""

import numpy as np
import pytest

from newtonpod import FullModel, Problem, meshes
from newtonpod.study.resources import WEIGHTS, Size, _factor_entries, memory_mb, runtime_minutes

BOX = Size(68_921, 2_208_000, 6, 1, 3, 1, True)
TWO_FIELDS = Size(48_778, 1_514_688, 4, 1, 3, 2, False)
SQUARE = Size(40_401, 320_000, 20, 1, 2, 1, True)
BESIDE_MB = 500  # Snakemake's processes on the node


@pytest.mark.parametrize(
    ("size", "weight", "megabytes", "seconds"),
    [  # the peak memory and the CPU time of measured jobs
        (BOX, "light", 717, 6.8),
        (BOX, "solve", 786, 16.7),
        (BOX, "basis", 1097, 11.5),
        (BOX._replace(steps=4, symmetric=False), "light", 955, 10.4),
        (TWO_FIELDS, "light", 2049, 37.1),
        (SQUARE, "light", 222, 1.8),
        (SQUARE, "solve", 325, 12.9),
        (SQUARE, "basis", 479, 10.2),
        (Size(251_001, 2_000_000, 4, 1, 2, 1, False), "light", 798, 8.3),
        (Size(201, 500, 4000, 1, 1, 1, True), "solve", 1086, 18.6),
        (Size(201, 500, 1500, 4, 1, 1, True), "solve", 1006, 16.2),
    ],
)
def test_requests_cover_measured_jobs_without_much_waste(size, weight, megabytes, seconds):
    assert 1 < memory_mb(size, weight, 1) / (megabytes + BESIDE_MB) < 3
    assert 3 * seconds < 60 * runtime_minutes(size, weight, 1) < 3600


@pytest.mark.parametrize("weight", WEIGHTS)
@pytest.mark.parametrize("request_of", [memory_mb, runtime_minutes])
def test_requests_grow_with_the_problem_and_double_on_a_retry(request_of, weight):
    once, large = request_of(SQUARE, weight, 1), Size(10**6, 10**7, 650, 1, 2, 1, True)
    assert 2 * once < request_of(large, weight, 1) < request_of(large, weight, 1, vectors=300)
    assert [request_of(SQUARE, weight, attempt) for attempt in (2, 3)] == [2 * once, 4 * once]


@pytest.mark.parametrize("mesh", [meshes.rectangle(60), meshes.box(8)], ids=["2D", "3D"])
def test_the_factors_are_as_large_as_foreseen(mesh):
    fom = FullModel(Problem(diffusion=1, controls=["x1"], t_end=1, steps=2), mesh)
    entries = fom.space.dissection.fronts(fom.size, np.arange(fom.size)).entries
    assert _factor_entries(Size.of(fom.problem, mesh)) == pytest.approx(entries, rel=0.25)


@pytest.mark.parametrize(
    "terms",
    [
        {"diffusion": 1},
        {"diffusion": 1, "velocity": [1]},
        {"diffusion": 1, "boundary": {"dirichlet": "t"}},
        {"diffusion": 1, "controls": [{"boundary": "left", "acts_on": "value"}]},
        {
            "fields": {"v": {"diffusion": 1}, "w": {"diffusion": 1}},
            "controls": [{"field": "v", "shape": 1}],
        },
    ],
)
def test_the_size_is_that_of_the_model(terms):
    problem = Problem(**{"controls": ["x1"], "t_end": 1, "steps": 2, **terms})
    fom = FullModel(problem, meshes.interval(4))
    size = Size.of(problem, fom.mesh)
    assert (size.unknowns, size.symmetric) == (fom.size, fom.symmetric)
