"""The method `adaptive` in a study, and the manual's rule that builds on it."""

import re

import numpy as np
import pandas as pd
import pytest
from studies import PROJECT, Folder

from newtonpod import FullModel, Problem, meshes
from newtonpod.formats.yaml_files import read_yaml

PLATE = """\
name: plate
problem: {diffusion: 0.1 + 0.1*y^2, controls: [x1 < 0.4], t_end: 1, steps: 8, initial_state: 0}
meshes: {main: {shape: interval, cells: 30}}
ocp: {target: 0.5, regularization: 1e-2, bounds: [0, 3], methods: [adaptive]}
"""
CURE = """\
name: cure
problem:
  fields:
    T: {diffusion: 0.1, initial_state: 0}
    dose: {diffusion: 0, reaction: -exp(T), initial_state: 0}
  controls: [{field: T, shape: x1 < 0.4}]
  t_end: 1
  steps: 8
meshes: {main: {shape: interval, cells: 30}}
ocp: {target: {T: 0.5}, regularization: 1e-2, methods: [adaptive], full_order: false}
"""


@pytest.mark.slow
def test_a_study_needs_no_basis_and_takes_a_rule_of_one_s_own(tmp_path):
    manual = (PROJECT / "docs/reruns.md").read_text(encoding="utf-8")
    (tmp_path / "Snakefile").write_text(re.search(r"```snakemake\n(.*?)```", manual, re.DOTALL)[1])
    (tmp_path / "plate.yaml").write_text(PLATE)
    fom = FullModel(Problem(**read_yaml(tmp_path / "plate.yaml")["problem"]), meshes.interval(30))
    np.save(tmp_path / "states.npy", [fom.solve([u]).states for u in (3, "3*(t < 0.3)", 1)])
    Folder(tmp_path).snakemake("own_basis", "all", "--cores", "1")
    assert 0 < np.loadtxt(tmp_path / "own_error.txt") < 5e-3
    table = pd.read_csv(tmp_path / "results/plate/tables/ocp.csv").set_index("model")
    assert list(table.index) == ["fem", "adaptive"] and table.loc["adaptive", "best"]
    assert 0 < table.loc["adaptive", "relative_nodal_error"] < 1e-3
    assert abs(table.loc["adaptive", "suboptimality"]) < 1e-4
    assert not (tmp_path / "results/plate/main/auto.nc").exists()


def test_it_seeks_no_steady_state_where_there_is_none(tmp_path):
    (tmp_path / "cure.yaml").write_text(CURE)
    printed = Folder(tmp_path).newtonpod("run", "cure.yaml", "results/cure/tables/ocp.csv")
    assert "no steady state" not in printed
    assert not (tmp_path / "results/cure/main/steady.nc").exists()
    table = pd.read_csv(tmp_path / "results/cure/tables/ocp.csv").set_index("model")
    assert 0 < table.loc["adaptive", "relative_nodal_error"] < 1e-3
