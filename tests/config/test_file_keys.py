"""The keys `tags`, `scale` and `columns`, and the checksums that rerun an edited file's jobs."""

from pathlib import Path

import meshio
import numpy as np
import pytest

from newtonpod import InputError, Problem
from newtonpod.artefacts.inspection import open_file, summary
from newtonpod.config.inputs import mesh_of, signal_of
from newtonpod.study.checks import load_config

SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1.0]])
CONFIG = """\
name: mine
problem: {{diffusion: 1, reaction: y^3, controls: [x1], t_end: 1, steps: 2}}
meshes:
  main: {mesh}
ocp:
  target_control: {signal}
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("case").mkdir()


def loaded(mesh="{shape: rectangle, cells: 2}", signal="[t]"):
    Path("case/study.yaml").write_text(CONFIG.format(mesh=mesh, signal=signal))
    return load_config(Path("case/study.yaml"))


@pytest.mark.parametrize("tags", ["[sides.xdmf]", "sides.xdmf"])
def test_tags_are_read_and_an_edit_of_their_numbers_is_noticed(tags):
    meshio.write_points_cells("case/a.xdmf", SQUARE, {"triangle": [[0, 1, 2], [0, 2, 3]]})
    checksums = set()
    for tag in (4, 5):
        meshio.write_points_cells(
            "case/sides.xdmf", SQUARE, {"line": [[0, 1]]}, cell_data={"f": [[tag]]}
        )
        spec = loaded(f"{{file: a.xdmf, tags: {tags}}}")["meshes"]["main"]
        assert list(mesh_of(spec).boundaries) == [str(tag)]
        checksums.add(spec["sha256"])
    assert len(checksums) == 2


@pytest.mark.parametrize(
    ("name", "text"), [("a.inp", "*INCLUDE, INPUT=nodes.txt"), ("a.bdf", "INCLUDE 'nodes.txt'")]
)
def test_an_edit_of_an_included_file_is_noticed(name, text):
    Path("case", name).write_text(text)
    checksums = set()
    for content in ("1", "2"):
        Path("case/nodes.txt").write_text(content)
        checksums.add(loaded(f"{{file: {name}}}")["meshes"]["main"]["sha256"])
    assert len(checksums) == 2


@pytest.mark.parametrize(
    ("mesh", "message"),
    [
        ("{file: study.yaml, tags: [b.xdmf]}", "meshes.main.tags: there is no file"),
        ("{file: study.yaml, tags: [[b]]}", r"tags\[0\] cannot be"),
        ("{shape: box, cells: 1, tags: [b.xdmf]}", "remove its tags"),
        ("{shape: box, cells: 1, scale: 2}", "give its size"),
        ("{file: study.yaml, scale: 0}", "scale cannot be 0; give a positive factor"),
    ],
)
def test_wrong_keys_of_a_mesh(mesh, message):
    with pytest.raises(InputError, match=message):
        loaded(mesh)


@pytest.mark.parametrize("columns", ["[101]", "101", '["101 (W)"]'])
def test_columns(columns):
    Path("case/log.csv").write_text("t,note,101 (W)\n0,on,0\n1,off,4\n")
    config = loaded(signal=f"{{file: log.csv, columns: {columns}}}")
    signal = signal_of(Problem(**config["problem"]), config["ocp"]["target_control"], "u")
    assert signal.tolist() == [[1], [3]]


def test_a_curved_mesh_in_millimetres_is_scaled_with_its_tags():
    points = 20 * np.array([[0, 0], [1, 0], [0, 1], [0.5, 0], [0.6, 0.6], [0, 0.5]])
    meshio.write_points_cells("case/a.xdmf", points, {"triangle6": [range(6)]})
    meshio.write_points_cells("case/b.xdmf", points[:2], {"line": [[0, 1]]}, cell_data={"f": [[4]]})
    assert summary(*open_file(Path("case/a.xdmf")))["extent"] == {"x1": [0, 20], "x2": [0, 20]}
    mesh = mesh_of(loaded("{file: a.xdmf, tags: b.xdmf, scale: 1e-3}")["meshes"]["main"])
    # A parabola's segment has 2/3 of its chord times its height.
    assert mesh.measure == pytest.approx(0.02**2 * (1 / 2 + 2 / 3 * 0.2))
    assert mesh.points[mesh.boundaries["4"]].max() == pytest.approx(0.02)


def test_inspect_counts_the_parts():
    meshio.write_points_cells(
        "a.vtu", np.arange(12.0).reshape(4, 3) * [1, 0, 0], {"line": [[0, 1], [2, 3]]}
    )
    with pytest.warns(UserWarning, match="2 parts"):
        assert summary(*open_file(Path("a.vtu")))["parts"] == 2
