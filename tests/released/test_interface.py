"""Programs, configs and files that were written for release d93de26 keep working."""

import json
import tomllib
from pathlib import Path

import netCDF4
import numpy as np
import pytest
from closed_loop import controls
from studies import PROJECT
from surface import commands, config_keys, parameters, public_objects

from newtonpod import open_model, open_trajectory
from newtonpod.artefacts.netcdf import load
from newtonpod.cli import main

RELEASED = json.loads((Path(__file__).parent / "interface.json").read_text())
FORMAT_1 = PROJECT / "tests/fixtures/format_1"
# build_basis promises a good basis by default, whatever its method; "joint" is still there by name.
FREE_DEFAULTS = {("newtonpod.build_basis", "method"), ("newtonpod.build_basis", "cutoff")}


@pytest.fixture(scope="module")
def objects():
    return public_objects()


def test_names_take_their_released_arguments(objects):
    for name, released in RELEASED["names"].items():
        owner, member = name.split(".")
        value = getattr(objects[owner], member)
        if released is None:
            continue
        now = {argument: rest for argument, *rest in parameters(value)}
        for position, (argument, kind, *default) in enumerate(released):
            assert now[argument][0] == kind, (name, argument)
            assert kind == "KEYWORD_ONLY" or list(now)[position] == argument, (name, argument)
            if default and (name, argument) not in FREE_DEFAULTS:
                assert now[argument][1:] == default, (name, argument)
        added = now.keys() - {argument for argument, *_ in released}
        assert all(len(now[argument]) == 2 for argument in added), f"{name} needs {added}"


def test_config_keys_and_choices_stay():
    assert not set(RELEASED["config_keys"]) - config_keys()


def test_commands_and_flags_stay():
    for command, flags in RELEASED["commands"].items():
        assert not set(flags) - set(commands()[command])
    project = tomllib.loads((PROJECT / "pyproject.toml").read_text())["project"]
    assert project["scripts"]["newtonpod"] == "newtonpod.cli:main"


@pytest.mark.parametrize("path", sorted(FORMAT_1.glob("*.nc")), ids=lambda path: path.stem)
def test_format_1_opens_whole(path, tmp_path):
    dataset = load(path)
    with netCDF4.Dataset(path) as raw:
        raw.set_auto_mask(False)
        for name, variable in raw.variables.items():
            np.testing.assert_array_equal(dataset[name].values, variable[...])
        for name in set(raw.ncattrs()) - {"coordinates"}:
            np.testing.assert_array_equal(dataset.attrs[name], raw.getncattr(name))
    assert main(["export", str(path), str(tmp_path / "fields.xdmf")]) == 0
    if dataset.attrs["kind"] == "trajectory":
        assert np.array_equal(open_trajectory(path).states, dataset["state"])


@pytest.mark.parametrize(
    ("name", "norm"),
    [
        ("b1", 2.1027091889717244),
        ("b12", 2.102709188971723),
        ("joint", 2.102628788350087),
        ("sampled", 2.1011672458930617),
        ("modes", 3.666970197939879),
    ],
)
def test_format_1_bases_give_their_released_models(name, norm):
    rom = open_model(FORMAT_1 / f"{name}.nc", 5)
    y = rom.solve(["0.5 + t/2"] * len(rom.problem.controls))
    assert rom.fom.norm(y) == pytest.approx(norm, rel=1e-9)


def test_mpc_solved_to_round_off_gives_the_released_controls():
    released = json.loads((Path(__file__).parent / "closed_loop.json").read_text())
    for name, found in controls().items():
        assert found == pytest.approx(released[name], rel=1e-9)
