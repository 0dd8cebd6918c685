"""The workflow as a part of another."""

import pandas as pd
import pytest
from studies import Folder, written

ROD = """\
name: rod
problem: {diffusion: 1e-1, controls: [x1], t_end: 1, steps: 2}
meshes: {line: {shape: interval, cells: 4}}
"""
MODULES = """\
from newtonpod.study.shipped import ROOT

configfile: "rod.yaml"

module thin:
    snakefile: ROOT / "Snakefile"
    config: config

module thick:
    snakefile: ROOT / "Snakefile"
    config: {**config, "meshes": {"long": {"shape": "interval", "cells": 6}}}
    prefix: "other/place"

use rule * from thin as thin_*
use rule * from thick as thick_*
assert "basis" not in config  # the defaults have gone into a copy

rule both:
    input: "results/rod/tables/bases.csv", "other/place/results/rod/tables/bases.csv"
    output: "both.csv"
    shell: "cat {input} > {output}"
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "rod.yaml").write_text(ROD)
    return Folder(tmp_path)


def test_modules_run_the_configs_that_they_are_given(folder):
    (folder / "Snakefile").write_text(MODULES)
    folder.snakemake("both", "--cores", "1")
    assert set(pd.read_csv(folder / "both.csv")["mesh"]) == {"line", "long", "mesh"}
    folder.edit("rod.yaml", "cells: 4", "cells: 5")
    planned = folder.snakemake("both", "--dry-run", "--rerun-triggers", "mtime")
    assert "output: results/rod/line/mesh.nc" in planned and "output: both.csv" in planned
    assert "output: other/place" not in planned


@pytest.mark.parametrize(
    "setting", ['configfile: "rod.yaml"', 'config.update(yaml.safe_load(open("rod.yaml")))']
)
@pytest.mark.slow
def test_a_snakefile_that_includes_the_workflow_may_set_its_config(folder, setting):
    text = (
        "import yaml\nfrom newtonpod.study.shipped import ROOT\n{}\ninclude: ROOT / 'Snakefile'\n"
    )
    (folder / "Snakefile").write_text(text.format(setting))
    assert "line/b12.nc" in written(folder.snakemake("all", "--dry-run"))
