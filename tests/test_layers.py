"""Imports run down the layers and never in a circle, and the numerics know nothing of files."""

import ast
from graphlib import TopologicalSorter

import pytest

from newtonpod.locations import PACKAGE

NUMERICS = [
    "problem",
    "linalg",
    "fem",
    "stepping",
    "model",
    "bases",
    "reduction",
    "calibration",
    "control",
    "switching",
]
LAYERS = [*NUMERICS, "formats", "config", "artefacts", "report", "study", "cli"]
FACADES = {"newtonpod", "newtonpod.__main__", "newtonpod.meshes"}  # they gather the public names
NOT_NUMERICS = {
    "snakemake",
    "matplotlib",
    "xarray",
    "netCDF4",
    "pandas",
    "meshio",
    "yaml",
    "pathlib",
}
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}


def imports(module):
    """All that a module imports, in functions and for annotations too."""
    names = set()
    for node in ast.walk(ast.parse(MODULES[module].read_text())):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{module} has a relative import"
            members = (f"{node.module}.{alias.name}" for alias in node.names)
            names |= {member if member in MODULES else node.module for member in members}
    return names


def level(module):
    """-1 for the few modules that all layers share, such as errors."""
    folder = module.split(".")[1] if module not in FACADES else "cli"
    return LAYERS.index(folder) if folder in LAYERS else -1


def test_no_imports_run_in_a_circle():
    graph = {module: imports(module) & MODULES.keys() - FACADES for module in MODULES}
    assert graph["newtonpod.reduction.reduced"]
    TopologicalSorter(graph).prepare()  # raises CycleError, which names the circle


def test_every_folder_is_a_layer():
    folders = {path.parent.name for path in PACKAGE.glob("*/__init__.py")}
    assert folders | {"cli"} == set(LAYERS)


@pytest.mark.parametrize("layer", range(-1, len(LAYERS) - 1), ids=["shared", *LAYERS[:-1]])
def test_no_layer_imports_from_above(layer):
    modules = [module for module in MODULES if level(module) == layer]
    assert modules
    for module in modules:
        names = imports(module)
        above = {name for name in names & MODULES.keys() if level(name) > layer}
        assert not above, module
        if 0 <= layer < len(NUMERICS):
            assert not {name.split(".")[0] for name in names} & NOT_NUMERICS, module


def test_the_parts_of_control_are_layers_too():
    parts = ["qp", "objectives", "optimizers", "estimation"]
    assert {path.parent.name for path in PACKAGE.glob("control/*/__init__.py")} == set(parts)
    for number, part in enumerate(parts):
        allowed = {f"newtonpod.control.{lower}" for lower in parts[: number + 1]}
        for module in (name for name in MODULES if name.startswith(f"newtonpod.control.{part}")):
            used = {name for name in imports(module) if name.startswith("newtonpod.control.")}
            assert {".".join(name.split(".")[:3]) for name in used} <= allowed, module
