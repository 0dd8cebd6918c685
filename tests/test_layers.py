"""Imports run one way, and the numerics know nothing of files, Snakemake or matplotlib."""

import re

import pytest

from newtonpod.study.shipped import PACKAGE

LAYERS = ["model", "reduction", "control", "study", "cli"]
NOT_NUMERICS = [
    "snakemake",
    "matplotlib",
    "xarray",
    "netCDF4",
    "pandas",
    "meshio",
    "yaml",
    "pathlib",
]


@pytest.mark.parametrize("level", range(4))
def test_no_layer_imports_from_above(level):
    banned = [f"newtonpod.{layer}" for layer in LAYERS[level + 1 :]] + (
        NOT_NUMERICS if level < 3 else []
    )
    sources = "".join(path.read_text() for path in (PACKAGE / LAYERS[level]).rglob("*.py"))
    imported = set(re.findall(r"^\s*(?:from|import) ([\w.]+)", sources, re.MULTILINE))
    assert "numpy" in imported
    assert not [name for name in imported if name.startswith(tuple(banned))]
