"""Hexahedra, prisms, pyramids and polygons become simplices that conform."""

import numpy as np
import pytest
import skfem
from mesh_samples import CUBE, SOLIDS, bricks, edges_of, save, second_order, sizes, surface
from scipy.spatial import ConvexHull
from skfem.models import laplace

from newtonpod import InputError, limits
from newtonpod.fem.splitting import split
from newtonpod.formats.mesh_files import read_mesh

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
CUBE_SIDES = [[0, 3, 2, 1], [4, 5, 6, 7], [0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]]


def linear_error(mesh):
    """Of the solution of Laplace's equation with linear values on the box around the mesh."""
    exact = 1 + mesh.points @ [1, -2, 3]
    box = (mesh.points == mesh.points.min(axis=0)) | (mesh.points == mesh.points.max(axis=0))
    matrix = laplace.assemble(skfem.Basis(mesh.skfem, skfem.ElementTetP1()))
    system = skfem.condense(matrix, 0 * exact, x=exact, D=np.flatnonzero(box.any(axis=1)))
    return np.abs(skfem.solve(*system) - exact).max()


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("jitter", [0, 0.3])
def test_a_box_of_all_solids_has_no_crack(tmp_path, seed, jitter):
    """Its three layers hold hexahedra, prisms and pyramids, and its points are in any order."""
    random = np.random.default_rng(seed)
    points, cubes = bricks(3, 3, 3)
    inner = ((points > 0) & (points < 3)).all(axis=1)
    points[inner] += random.uniform(-jitter, jitter, (inner.sum(), 3))
    hexahedra, halved, pointed = np.split(cubes, 3)
    centres = np.repeat(len(points) + np.arange(9), 6)
    points = np.vstack([points, points[pointed].mean(axis=1)])
    cells = {
        "hexahedron": hexahedra,
        "wedge": halved[:, [[0, 1, 4, 3, 2, 7], [1, 5, 4, 2, 6, 7]]].reshape(-1, 6),
        "pyramid": np.c_[pointed[:, CUBE_SIDES].reshape(-1, 4), centres],
        "quad": np.roll(hexahedra[:, CUBE_SIDES[5]], seed, axis=1),
    }
    # Prisms meet the other layers with whole faces of the cubes only.
    number = random.permutation(len(points))
    path = save(
        tmp_path,
        points[np.argsort(number)],
        {kind: number[nodes] for kind, nodes in cells.items()},
        cell_data={"tag": [np.full(len(nodes), i) for i, nodes in enumerate(cells.values())]},
    )
    mesh = read_mesh(path)
    assert mesh.measure == pytest.approx(27, rel=1e-13)
    assert surface(mesh) == pytest.approx(54, rel=1e-13)
    assert linear_error(mesh) < 1e-12
    assert sizes(mesh)["3"] == 9
    if not jitter:
        assert len(mesh.points) == len(points)
        assert sizes(mesh) == dict.fromkeys("0123", 9)


@pytest.mark.parametrize("seed", range(12))
def test_hexahedra_that_are_not_convex(tmp_path, seed):
    points, cubes = bricks(2, 2, 2)
    points[(points[:, 0] == 1) & (points[:, 1] == 1), :2] = 0.3 if seed % 2 else 0.5
    number = np.random.default_rng(seed).permutation(len(points))
    mesh = read_mesh(save(tmp_path, points[np.argsort(number)], {"hexahedron": number[cubes]}))
    assert (mesh.measure, surface(mesh)) == pytest.approx((8, 24))
    assert linear_error(mesh) < 1e-12


def test_a_cell_that_no_corner_can_split_gets_a_point_inside(tmp_path):
    """Three tetrahedra prescribe diagonals that run round the prism."""
    points = np.vstack([SOLIDS["wedge"], [[0.5, -1, 0.5], [1, 1, 0.5], [-1, 0.5, 0.5]]])
    halves = [[0, 1, 4, 6], [0, 4, 3, 6], [1, 2, 5, 7], [1, 5, 4, 7], [2, 0, 3, 8], [2, 3, 5, 8]]
    mesh = read_mesh(save(tmp_path, points, {"wedge": [range(6)], "tetra": halves}))
    assert len(mesh.points) == len(points) + 1
    assert mesh.measure == pytest.approx(0.5 + 3 / 3)
    assert len(mesh.skfem.boundary_facets()) == 2 + 3 * 4


@pytest.mark.parametrize(
    "corners", [[0, 1, 2, 2, 4, 5, 6, 6], [0, 1, 2, 3, 4, 4, 4, 4], [0, 1, 3, 3, 4, 4, 4, 4]]
)
def test_collapsed_hexahedra(tmp_path, corners):
    cells = {"hexahedron": [corners], "quad": [corners[:4]]}
    mesh = read_mesh(save(tmp_path, CUBE, cells, cell_data={"tag": [[1], [2]]}))
    hull = ConvexHull(CUBE[corners])
    assert (mesh.measure, surface(mesh)) == pytest.approx((hull.volume, hull.area))
    assert sizes(mesh)["2"] == len(set(corners[:4])) / 2 - 1


def test_a_collapsed_quadrilateral(tmp_path):
    assert read_mesh(save(tmp_path, CUBE, {"quad": [[0, 1, 2, 2]]})).measure == pytest.approx(0.5)


@pytest.mark.parametrize("kind", ["pyramid", "wedge", "hexahedron"])
def test_cells_of_order_two_follow_a_quadratic_map_whatever_the_order_of_their_nodes(kind):
    def bent(x):
        return x + 0.05 * (x**2 + np.roll(x, 1, axis=-1) ** 2)

    corners = SOLIDS[kind]
    edges = np.random.default_rng(0).permutation(edges_of(corners))
    nodes, shape = second_order(corners, edges), kind.replace("wedge", "prism")
    pieces = split(bent(nodes), shape, np.arange(len(nodes))[None], len(corners), np.empty((0, 4)))
    ends = pieces.cells[:, [(0, 1), (1, 2), (0, 2), (0, 3), (1, 3), (2, 3)]]
    middles = bent(nodes)[ends].mean(axis=2) + pieces.bulges
    assert middles == pytest.approx(bent(nodes[ends].mean(axis=2)))


@pytest.mark.parametrize("seed", range(8))
def test_polygons_keep_their_area(tmp_path, seed):
    random = np.random.default_rng(seed)
    angles = np.linspace(0, 2 * np.pi, 5 + seed, endpoint=False)[:: (-1) ** seed]
    x, y = random.uniform(0.2, 2, len(angles)) * [np.cos(angles), np.sin(angles)]
    mesh = read_mesh(save(tmp_path, np.c_[x, y, 0 * x], {"polygon": [range(len(x))]}))
    assert mesh.measure == pytest.approx(abs(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2)


def test_the_limit_counts_the_tetrahedra(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "CELLS", 11)
    points, cubes = bricks(2, 1, 1)
    with pytest.raises(InputError, match="12 cells, counted as simplices; the limit is 11"):
        read_mesh(save(tmp_path, points, {"hexahedron": cubes}))
