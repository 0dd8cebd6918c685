"""Values at points, against functions that the elements hold exactly."""

import numpy as np
import pytest
from scipy.spatial import Delaunay

from newtonpod import FullModel, InputError, Problem, meshes
from newtonpod.fem.mesh import EDGES, Mesh
from newtonpod.fem.probe import probe
from newtonpod.fem.space import Space


def on_sphere(count, dimension, seed=0):
    points = np.random.default_rng(seed).normal(size=(count, dimension))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def ball(dimension, curved):
    """Cells that share the centre, under a boundary of uneven chords."""
    k = np.arange(14 if dimension == 2 else 90) + 0.5
    angle = 2 * np.pi * (k + 0.3 * np.sin(k**2)) / len(k) if dimension == 2 else 2.4 * k
    height = 0 * k if dimension == 2 else 2 * k / len(k) - 1
    ring = np.sqrt(1 - height**2) * np.array([np.cos(angle), np.sin(angle)])
    points = np.vstack([np.zeros(dimension), np.vstack([ring, height]).T[:, :dimension]])
    cells = np.pad(Delaunay(points).convex_hull, ((0, 0), (1, 0)))
    middle = points[cells][:, EDGES[dimension]].mean(axis=2)
    length = np.linalg.norm(middle, axis=2, keepdims=True)
    bent = np.where(length > 0.6, middle / length, middle)
    return Mesh(points, cells, midpoints=bent if curved else None)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize(
    "mesh", [meshes.interval(5), meshes.rectangle([3, 40], [1e-3, 5e-6]), meshes.box(3, 1e4)]
)
def test_polynomials_are_read_exactly_inside_and_at_all_nodes(mesh, degree):
    space, size = Space(mesh, degree, 2), mesh.points.max(axis=0)
    points = size * np.random.default_rng(0).uniform(size=(40, mesh.dimension))
    points = np.vstack([points, space.nodes])

    def f(x):
        return (1 + x / size @ np.arange(1, mesh.dimension + 1)) ** degree

    assert probe(space, points) @ f(space.nodes) == pytest.approx(f(points), rel=1e-12)


@pytest.mark.parametrize("dimension", [2, 3])
def test_curved_cells_are_inverted(dimension):
    space = Space(ball(dimension, curved=True), 2, 2)
    points = on_sphere(60, dimension) * np.linspace(0, 0.995, 60)[:, None]
    assert probe(space, points) @ space.nodes == pytest.approx(points, abs=1e-12)


@pytest.mark.parametrize(("curved", "gap"), [(False, 0.06), (True, 0.01)])
@pytest.mark.parametrize("dimension", [2, 3])
def test_points_on_the_true_boundary_are_found_and_none_beyond(dimension, curved, gap):
    space, points = Space(ball(dimension, curved), 2, 2), on_sphere(200, dimension)
    assert np.abs(probe(space, points) @ space.nodes - points).max() < gap
    with pytest.raises(InputError, match=r"points\[0\].*outside.*199 more"):
        probe(space, 1.15 * points)


@pytest.mark.parametrize(
    ("mesh", "point", "shown"),
    [
        (meshes.interval(2), [1.01], "1.01"),
        (meshes.l_shape(2), [0.501, 0.51], "0.501, 0.51"),
        (meshes.box(1), [0.99, 0.5, -0.001], "0.99, 0.5, -0.001"),
        (meshes.box(1), [300, 0, 0], "300, 0, 0"),
    ],
)
def test_a_point_beyond_a_flat_side_is_named(mesh, point, shown):
    with pytest.raises(InputError, match=rf"sensors\[1\] = \({shown}\) lies outside.*\[0, 1\]"):
        probe(Space(mesh, 2, 2), [[-1e-7] * mesh.dimension, point], "sensors")


@pytest.mark.parametrize("points", [[], [0.5, 0.5], [[0.5]], [[0.5, np.nan]], "x1", [[1], [1, 1]]])
def test_malformed_points_are_refused(points):
    with pytest.raises(InputError, match="list of points with 2 finite coordinates"):
        probe(Space(meshes.rectangle(1), 1, 2), points)


def test_with_fields_the_rows_follow_the_given_order():
    fields = {
        name: {"diffusion": 1, "boundary": "neumann", "initial_state": start}
        for name, start in (("v", "x1"), ("w", "10*x1^2"))
    }
    problem = Problem(fields=fields, controls=[{"field": "v", "shape": 1}], t_end=1, steps=1)
    fom = FullModel(problem, meshes.interval(3))
    assert fom.probe({"w": [0.5, 1], "v": [[0.2]]}) @ fom.initial == pytest.approx([2.5, 10, 0.2])
    for points, cause in (([0.5], "name the field"), ({"u": [0]}, "'u'"), ({"w": [2]}, r"s\.w\[0")):
        with pytest.raises(InputError, match=cause):
            fom.probe(points)
