"""Files of every format still open. Add fixtures for a new format; never change old ones."""

import json
import shutil
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import vtk
import xarray as xr
from vtk.util.numpy_support import vtk_to_numpy

from newtonpod import InputError, Tracking, open_model, open_trajectory, solve_ocp
from newtonpod.artefacts.netcdf import CONTENTS, FORMAT, load
from newtonpod.cli import main

FIXTURES = Path(__file__).parents[1] / "fixtures"
FILES = sorted(FIXTURES.glob("format_*/*.nc"))
FIRST = FIXTURES / "format_1"
BLOCK = Path(__file__).parents[2] / "config/examples/heated_block.msh"
each_file = pytest.mark.parametrize(
    "path", FILES, ids=lambda path: f"{path.parent.name}/{path.stem}"
)


def inspected(capsys, *arguments):
    assert main(["inspect", *map(str, arguments)]) == 0
    return capsys.readouterr().out


def test_each_format_has_a_fixture_of_each_kind():
    found = {(d.attrs["format_version"], d.attrs["kind"]) for d in map(xr.load_dataset, FILES)}
    assert found == {
        (version + 1, kind) for version in range(FORMAT) for kind in CONTENTS.keys() - {"failure"}
    }


@each_file
def test_inspect_says_what_it_is_in_a_screenful(path, capsys, tmp_path):
    facts, dataset = json.loads(inspected(capsys, path, "--json")), load(path)
    assert facts["kind"] == dataset.attrs["kind"] and facts["measure"] == pytest.approx(0.75)
    assert facts["config"]["mesh"] == {"shape": "l_shape", "cells": 6}
    text = inspected(capsys, path, "--plot", tmp_path / "picture.png")
    assert facts["title"] in text and facts["mesh_fingerprint"] in text
    assert len(text.splitlines()) <= 30
    assert (tmp_path / "picture.png").stat().st_size > 10_000


def test_inspect_gives_norms_and_singular_values(capsys):
    facts = json.loads(inspected(capsys, FIRST / "b1.nc", "--json"))
    assert facts["norms"]["modes"]["H1"] == pytest.approx(1)
    assert facts["singular_values"] == list(xr.load_dataset(FIRST / "b1.nc")["singular_values"])


def test_inspect_shows_the_names_of_a_mesh_file(capsys):
    facts = json.loads(inspected(capsys, BLOCK, "--json"))
    assert (facts["dimension"], facts["cells"]) == (3, 2223)
    assert facts["measure"] == pytest.approx(0.8 - 0.02 * np.pi, rel=0.01)
    assert "bore" in facts["boundaries"] and "heater_2" in facts["subdomains"]


def exported(source, output):
    assert main(["export", str(source), str(output)]) == 0
    reader = vtk.vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(output))
    reader.Update()
    grid, data = reader.GetOutput(), reader.GetOutput().GetPointData()
    arrays = {
        data.GetArrayName(i): vtk_to_numpy(data.GetArray(i))
        for i in range(data.GetNumberOfArrays())
    }
    return grid, arrays


@pytest.mark.parametrize(
    ("name", "variable", "prefix"),
    [
        ("steady", "y_bar", "y_bar"),
        ("b12", "modes", "mode"),
        ("optimum", "state", "state"),
        ("w", "response", "w"),
    ],
)
def test_export_keeps_the_p2_values(name, variable, prefix, tmp_path):
    dataset = load(FIRST / f"{name}.nc")
    grid, arrays = exported(FIRST / f"{name}.nc", tmp_path / "fields.vtu")
    assert grid.GetCellType(0) == vtk.VTK_QUADRATIC_TRIANGLE
    assert np.array_equal(vtk_to_numpy(grid.GetPoints().GetData())[:, 0], dataset["x1"])
    fields = [values for key, values in sorted(arrays.items()) if key.startswith(prefix)]
    assert np.array_equal(fields, dataset[variable].values.reshape(-1, dataset.sizes["node"]))


def test_export_marks_the_parts_of_a_mesh(tmp_path):
    grid, arrays = exported(BLOCK, tmp_path / "mesh.vtu")
    height = vtk_to_numpy(grid.GetPoints().GetData())[:, 2]
    assert np.array_equal(arrays["boundary top"] == 1, np.isclose(height, 0.4))


def test_stored_bases_give_the_stored_optimum():
    stored, target = load(FIRST / "optimum.nc"), open_trajectory(FIRST / "target.nc")
    for rom in (
        open_model(FIRST / "b12.nc", size=int(stored.attrs["size"])),
        open_model(FIRST / "b1.nc"),
    ):
        best = solve_ocp(rom, Tracking(target, 1e-7))
        assert best.objective / stored.attrs["objective"] == pytest.approx(1, rel=1e-8)
    assert rom.fom.distance(rom.fom.solve(target.control), target) < 1e-10


def test_a_stored_basis_of_fields_gives_the_stored_optimum():
    stored = load(FIXTURES / "format_2/optimum.nc")
    best = solve_ocp(open_model(FIXTURES / "format_2/auto.nc", 6), Tracking({"v": 0.7}, 1e-3))
    assert best.objective == pytest.approx(stored.attrs["objective"], rel=1e-6)
    assert best.state.field("w") == pytest.approx(stored["state"].sel(field="w").values, rel=1e-6)


def test_a_stored_basis_with_a_table_gives_the_stored_optimum():
    stored = load(FIXTURES / "format_3/optimum.nc")
    rom = open_model(FIXTURES / "format_3/auto.nc", int(stored.attrs["size"]))
    best = solve_ocp(rom, Tracking(0.5, 1e-3))
    assert best.objective == pytest.approx(stored.attrs["objective"], rel=1e-5)
    assert best.state.output("spot") == pytest.approx(stored["output_spot"].values, rel=1e-4)


def test_a_stored_run_with_a_contact_keeps_its_nodes_and_outputs():
    path = FIXTURES / "format_3/contact/mpc.nc"
    run = open_trajectory(path)
    assert run.output("insert") == pytest.approx(load(path)["output_insert"].values)
    assert run.model.size > len(run.model.mesh.points)


def test_only_bases_open_as_models():
    with pytest.raises(InputError, match="spans no model"):
        open_model(FIRST / "w.nc")
    with pytest.raises(InputError, match="not a trajectory"):
        open_trajectory(FIRST / "b1.nc")


def truncate(path):
    path.write_bytes(path.read_bytes()[:-100])


def flip_a_value(path):
    content, values = path.read_bytes(), xr.load_dataset(path)["y_bar"].values.tobytes()
    at = content.index(values) + len(values) // 2
    path.write_bytes(content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :])


def from_the_future(path):
    with netCDF4.Dataset(path, "a") as file:
        file.format_version = FORMAT + 1


def move_a_vertex(path):
    with netCDF4.Dataset(path, "a") as file:
        file["points"][0, 0] = -0.01


def swap_two_cells(path):
    load(path)  # an earlier, sound file with this fingerprint must not vouch for it
    with netCDF4.Dataset(path, "a") as file:
        file["cells"][:2] = file["cells"][:2][::-1]


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (truncate, "truncated.*newtonpod run"),
        (flip_a_value, "damaged.*newtonpod run"),
        (lambda path: path.write_text("t,u\n"), "no NetCDF.*newtonpod run"),
        (lambda path: xr.Dataset({"a": 1}).to_netcdf(path), "no artefact of newtonpod"),
        (lambda path: xr.load_dataset(path).drop_vars("modes").to_netcdf(path), "lost part"),
        (move_a_vertex, "mesh has been changed"),
        (swap_two_cells, "mesh has been changed"),
        (from_the_future, "Upgrade newtonpod"),
    ],
)
def test_bad_files_are_refused_with_their_path(damage, cause, tmp_path, capsys):
    path = Path(shutil.copyfile(FIRST / "b12.nc", tmp_path / "b12.nc"))
    damage(path)
    with pytest.raises(InputError, match=cause):
        open_model(path)
    assert main(["inspect", str(path)]) == 1
    assert capsys.readouterr().err.startswith(f"error: {path}")
