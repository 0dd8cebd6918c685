"""Warnings for cells that meet without being joined."""

import warnings

import numpy as np
import pytest
from mesh_samples import CUBE, HALVES, SQUARE, bricks, save, size

from newtonpod import FullModel, Problem
from newtonpod.fem import shapes
from newtonpod.fem.joints import check_contacts, check_joints, coinciding_facets, hanging_nodes
from newtonpod.fem.mesh import Mesh
from newtonpod.formats.mesh_files import read_mesh


def welded(folder, kind, cells):
    """From the coordinates of each cell's corners."""
    points, nodes = np.unique(np.vstack(cells), axis=0, return_inverse=True)
    return save(folder, points, {kind: nodes.reshape(len(cells), -1)})


def test_loose_parts_are_named(tmp_path):
    points = np.vstack([SQUARE, 0.2 * SQUARE + [0.1, 0.5, 0]])
    cells = {"triangle": [*HALVES, [4, 5, 6]]}
    path = save(tmp_path, points, cells, cell_data={"tag": [[1, 2, 3]]})
    message = "2 parts .*2 cells .* with '1', '2'; 1 cells .* with '3'.*BooleanFragments"
    with pytest.warns(UserWarning, match=f"mesh é.vtu: .*{message}") as caught:
        assert read_mesh(path).parts == 2
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("scale", [[1, 1, 1], [1e-3, 1e-6, 1e-3], [1e4, 1, 1e2]])
@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("fine", [2, 3])
def test_hanging_nodes(tmp_path, scale, dimension, fine):
    points, cubes = bricks(1, fine, fine if dimension == 3 else 1)
    cells = np.array([CUBE - [1, 0, 0], *(points / fine)[cubes]]) * scale + 7
    kind, cells = ("hexahedron", cells) if dimension == 3 else ("quad", cells[:, :4])
    with pytest.warns(UserWarning, match="hanging nodes") as caught:
        mesh = read_mesh(welded(tmp_path, kind, cells))
    assert (mesh.parts, len(caught)) == (1, 1)
    assert (mesh.points[hanging_nodes(mesh), 0] == 7).all()


def test_pieces_that_share_only_a_point(tmp_path):
    with pytest.warns(UserWarning, match="2 pieces that share no side"):
        assert read_mesh(welded(tmp_path, "quad", [SQUARE, -SQUARE + 0.0])).parts == 1


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("scale", [1e-4, 300])
def test_solids_that_touch_keep_their_names_and_split_their_faces_alike(tmp_path, seed, scale):
    points, cubes = bricks(1, 3, 3)
    random = np.random.default_rng(seed)
    points = np.vstack([points + np.array([x, 0, 0]) for x in range(3)])
    points += 1e-7 * random.random(points.shape)
    number = random.permutation(len(points))
    cells = {"hexahedron": number[np.vstack([cubes, cubes + 32, cubes + 64])]}
    tags = {"tag": [np.repeat([1, 2, 3], 9)]}
    with warnings.catch_warnings(action="error"):
        mesh = read_mesh(save(tmp_path, scale * points[number.argsort()], cells, cell_data=tags))
    facets = coinciding_facets(mesh)[1]
    assert (mesh.parts, list(mesh.subdomains)) == (3, ["1", "2", "3"])
    assert size(mesh, facets[:, 0]) == pytest.approx(18 * scale**2)
    assert np.abs(np.diff(mesh.points[facets], axis=1)).max() < 1e-6 * scale
    assert check_contacts(mesh, [("2", "1"), ("2", "3")]) == []
    [fault] = check_contacts(mesh, [("1", "2"), ("1", "3")])
    assert f"touch at ({2 * scale:g}, " in fault


def test_a_model_warns_of_parts_that_touch_without_a_contact():
    mesh = Mesh([[0], [1], [1], [2]], [[0, 1], [2, 3]], subdomains={"a": [0], "b": [1]})
    assert check_joints(mesh) == []
    with pytest.warns(UserWarning, match=r"touch at \(1\) without sharing.*'a'.*'b'.*contacts"):
        FullModel(Problem(diffusion=1, controls=[{"shape": 1}], t_end=1, steps=2), mesh)


def test_a_slit_is_no_fault(tmp_path):
    points = [[0, 0, 0], [1, 0, 0], [0, 1, 0], [-1, 0, 0], [0, -1, 0], [1, 0, 0]]
    with warnings.catch_warnings(action="error"):
        mesh = read_mesh(save(tmp_path, points, {"triangle": [[0, i, i + 1] for i in range(1, 5)]}))
    assert len(mesh.points) == 6 and mesh.parts == 1  # its two sides stay apart


@pytest.mark.parametrize(
    "mesh",
    [shapes.interval(1), shapes.l_shape(4), shapes.box([3, 3, 1], [1, 1, 1e-5]), shapes.box(1)],
)
def test_sound_meshes_have_no_fault(mesh):
    assert check_joints(mesh) == []


@pytest.mark.parametrize("shape", [shapes.interval, shapes.rectangle, shapes.box])
def test_a_neighbour_has_all_corners_but_the_opposite_one(shape):
    source = shape(3)
    mesh = Mesh(source.points, np.random.default_rng(0).permuted(source.cells, axis=1))
    assert (mesh.neighbours < 0).sum() == len(mesh.skfem.boundary_facets())
    for cell, corner in np.argwhere(mesh.neighbours >= 0):
        other = mesh.cells[mesh.neighbours[cell, corner]]
        assert set(mesh.cells[cell]) - set(other) == {mesh.cells[cell, corner]}
