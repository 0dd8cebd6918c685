from xml.etree import ElementTree

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkPoints
from vtkmodules.vtkCommonDataModel import vtkPolyData
from vtkmodules.vtkFiltersCore import vtkProbeFilter
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOLegacy import vtkUnstructuredGridReader
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

from newtonpod.errors import InputError
from newtonpod.fem import shapes
from newtonpod.fem.mesh import EDGES
from newtonpod.formats.paraview import write_fields

SUFFIXES = [".vtu", ".vtk", ".pvd", ".xdmf"]
TIMES = np.array([0, 0.25, 1.5])


def lagrange(dimension, order):
    mesh = (shapes.interval, shapes.rectangle, shapes.box)[dimension - 1](2)
    if order == 1:
        return mesh.points, mesh.cells
    edges = np.sort(mesh.cells[:, EDGES[dimension]]).reshape(-1, 2)
    edges, number = np.unique(edges, axis=0, return_inverse=True)
    middle = len(mesh.points) + number.reshape(len(mesh.cells), -1)
    return np.vstack([mesh.points, mesh.points[edges].mean(axis=1)]), np.hstack(
        [mesh.cells, middle]
    )


def load(path, time=0.0):
    if path.suffix == ".pvd":
        sets = ElementTree.parse(path).iter("DataSet")
        return load(path.parent / {float(s.get("timestep")): s.get("file") for s in sets}[time])
    reader = {
        ".vtu": vtkXMLUnstructuredGridReader,
        ".vtk": vtkUnstructuredGridReader,
        ".xdmf": vtkXdmfReader,
    }[path.suffix]()
    reader.SetFileName(str(path))
    reader.UpdateTimeStep(time)
    grid = reader.GetOutputDataObject(0)
    return grid.GetBlock(0) if grid.IsA("vtkMultiBlockDataSet") else grid


def array(grid, name):
    return vtk_to_numpy(grid.GetPointData().GetArray(name))


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_vtk_finds_the_polynomial_inside_cells(tmp_path, dimension, order, suffix):
    def polynomial(x):
        return (0.1 + x @ [1, -2, 3][:dimension]) ** order

    nodes, elements = lagrange(dimension, order)
    output = tmp_path / f"out{suffix}"
    write_fields(output, nodes, elements, {"y": polynomial(nodes)})
    grid = load(output)
    assert array(grid, "y").dtype == np.float64
    assert_array_equal(array(grid, "y"), polynomial(nodes))

    inside = np.random.default_rng(0).uniform(0.05, 0.95, (20, dimension))
    points, cloud, probe = vtkPoints(), vtkPolyData(), vtkProbeFilter()
    points.SetDataTypeToDouble()
    for point in np.pad(inside, ((0, 0), (0, 3 - dimension))):
        points.InsertNextPoint(point)
    cloud.SetPoints(points)
    probe.SetInputData(cloud)
    probe.SetSourceData(grid)
    probe.Update()
    # VTK locates points in quadratic tetrahedra to 1e-5; linear cells would be off by 0.1.
    assert_allclose(array(probe.GetOutput(), "y"), polynomial(inside), atol=2e-4)


@pytest.mark.parametrize("order", [1, 2])
def test_tetrahedra_have_positive_volume(tmp_path, order):
    write_fields(tmp_path / "a.vtu", *lagrange(3, order), {})
    sizes = vtkCellSizeFilter()
    sizes.SetInputData(load(tmp_path / "a.vtu"))
    sizes.Update()
    assert_allclose(vtk_to_numpy(sizes.GetOutput().GetCellData().GetArray("Volume")), 1 / 48)


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_series_survive_moving_their_folder(tmp_path, monkeypatch, suffix):
    monkeypatch.chdir(tmp_path)
    nodes, elements = lagrange(2, 2)
    series = np.random.default_rng(0).normal(size=(len(TIMES), len(nodes)))
    output, shape = tmp_path / "new" / f"état final{suffix}", 'ψ < "1" & co'
    written = write_fields(output, nodes, elements, {"y": series, shape: nodes[:, 0]}, TIMES)
    assert written[0] == output
    assert set(written) == {path for path in tmp_path.rglob("*") if path.is_file()}

    moved = output.parent.rename(tmp_path / "moved") / output.name
    for k, time in enumerate(TIMES):
        grid = load(moved, time)
        name = "y" if suffix in (".pvd", ".xdmf") else f"y_{k}_t={time:g}"
        assert_array_equal(array(grid, name), series[k])
        assert_array_equal(array(grid, shape), nodes[:, 0])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"name": "a.png"}, r"\.vtu, \.vtk, \.pvd, \.xdmf"),
        ({"fields": {"y": np.zeros(4)}}, r"'y' must have shape \(3,\)"),
        ({"fields": {"y": np.zeros((2, 3))}}, "'y' must have shape"),
        ({"fields": {"y": np.zeros((2, 3))}, "times": TIMES}, r"\(3, 3\)"),
        ({"times": TIMES[::-1]}, "increasing"),
        ({"elements": np.zeros((1, 4), int)}, "no P1 or P2"),
        ({"elements": np.array([[0, 3]])}, "nodes that exist"),
    ],
)
def test_refusals_write_nothing(tmp_path, change, message):
    nodes, elements = lagrange(1, 1)
    arguments = {"name": "a.vtu", "nodes": nodes, "elements": elements, "fields": {}} | change
    with pytest.raises(InputError, match=message):
        write_fields(tmp_path / arguments.pop("name"), **arguments)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_folder_in_the_way_is_reported(tmp_path, suffix):
    (tmp_path / f"a{suffix}").mkdir()
    with pytest.raises(InputError, match="cannot be written"):
        write_fields(tmp_path / f"a{suffix}", *lagrange(1, 1), {})
