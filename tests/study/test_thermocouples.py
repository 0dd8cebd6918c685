"""The `mpc` section with sensors: its example, its tables and figure, and its mistakes."""

import numpy as np
import pytest
import yaml
from studies import PROJECT

from newtonpod import FullModel, InputError, Problem, build_basis, meshes, reduce
from newtonpod.config.plant import plant_of
from newtonpod.formats.yaml_files import read_yaml
from newtonpod.report.figures import loops
from newtonpod.report.mpc_tables import closed_loop_table, mpc_table
from newtonpod.study.checks import checked_config, preflight
from newtonpod.study.mpc_runs import closed_loop_dataset

EXAMPLES = PROJECT / "config/examples"
TWO_FIELDS = """
name: two
problem:
  constants: {a: 0.1, b: 2*a}
  fields:
    v: {diffusion: a, reaction: v^3 + b*v - c_1/1000, boundary: neumann, initial_state: 0}
    c_1: {diffusion: 0, reaction: c_1 - 500*v, initial_state: 0}
  controls: [{field: v, shape: x1 < 0.5}]
  t_end: 2
  steps: 10
meshes: {rod: {shape: interval, cells: 6}}
mpc:
  steps: 6
  horizon: 3
  set_points: [{from: 0, target: {v: 0.5}}]
  regularization: 1e-3
  state_bounds: {v: [null, 0.55]}
  sensors: {v: [[0.2], [0.9]], c_1: [[0.5]]}
  noise: [0.001, 0.001, 1]
  plant_constants: {a: 0.9*a}
"""


def two_fields(**changes):
    given = yaml.safe_load(TWO_FIELDS)
    given["mpc"] = {k: v for k, v in {**given["mpc"], **changes}.items() if v is not None}
    config = checked_config(given, PROJECT)
    preflight(config, {"rod": meshes.interval(6)})
    return config, FullModel(Problem(**config["problem"]), meshes.interval(6))


def test_the_example_keeps_its_cap_at_little_cost_and_settles():
    config = checked_config(read_yaml(EXAMPLES / "thermocouples.yaml"), EXAMPLES)
    plate = checked_config(read_yaml(EXAMPLES / "hot_plate.yaml"), EXAMPLES)["problem"]
    steps = {"steps": None, "theta": None}
    assert config["problem"] | steps == plate | steps
    fom = FullModel(Problem(**config["problem"]), meshes.read(EXAMPLES / "hot_plate.msh"))
    rom = reduce(fom, build_basis(fom, bounds=config["mpc"]["bounds"]), config["mpc"]["size"])
    whole = {key: value for key, value in config["mpc"].items() if key not in ("sensors", "noise")}
    reading, seeing = (
        closed_loop_dataset(rom, "auto", {**config, "mpc": mpc}) for mpc in (config["mpc"], whole)
    )
    assert reading["cost"].sum() < 1.1 * seeing["cost"].sum()
    assert 729 < reading["state"].max() < 732 < seeing["state"].max()
    assert np.std(reading["reading"] - reading["true"]) == pytest.approx(0.5, rel=0.1)
    earlier, later = np.split(reading["true"].values[-60:], 2)
    assert np.abs(later.mean(axis=0) - earlier.mean(axis=0)).max() < 0.3
    assert not (reading["failed"] + reading["unexplained"] + reading["outside_basis"]).any()


def test_the_plant_follows_its_constants_and_those_that_depend_on_them():
    config, fom = two_fields()
    assert plant_of(fom, config).problem.constants == pytest.approx({"a": 0.09, "b": 0.18})


def test_tables_and_figure_show_the_estimate_beside_the_truth():
    config, fom = two_fields()
    rom = reduce(fom, build_basis(fom), 8)
    runs = [closed_loop_dataset(*pair, config) for pair in [(fom, "fem"), (rom, "auto")]]
    steps = closed_loop_table([("rod", run) for run in runs])
    own, states = steps[steps["model"] == "auto"], runs[1]["state"].values[:-1].reshape(6, -1)
    assert own["true_c_1_3"].values == pytest.approx(
        states @ fom.probe({"c_1": [[0.5]]}).toarray()[0]
    )
    assert np.abs(own["reading_v_2"] - own["true_v_2"]).max() < 0.005
    assert np.abs(own["reading_c_1_3"] - own["true_c_1_3"]).max() > 0.1
    assert own["peak"].values == pytest.approx(states[:, fom.part("v")].max(axis=1))
    assert own["estimated_peak"].values == pytest.approx(own["peak"].values, abs=0.02)
    highest = [run["state"].values[:, 0].max() for run in runs]
    assert mpc_table(steps)["state_excess"].values == pytest.approx(
        np.maximum(highest, 0.55) - 0.55
    )
    panels = {axes.get_ylabel(): axes for axes in loops.mpc(steps).axes}
    drawn = [
        line.get_ydata() for line in panels["c_1 at the sensors"].lines if len(line.get_ydata())
    ]
    assert np.array_equal(drawn, own[["true_c_1_3", "reading_c_1_3", "estimate_c_1_3"]].T)

    again, other = (closed_loop_dataset(rom, "auto", two_fields(seed=seed)[0]) for seed in (0, 1))
    assert again["u"].equals(runs[1]["u"]) and not other["u"].equals(runs[1]["u"])


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"sensors": [[0.2]]}, "mpc: sensors must name the field"),
        ({"sensors": {"v": [[0.2], [0.4], [1.2]]}}, r"mpc: sensors\.v.*1\.2.*outside"),
        ({"sensors": None}, "mpc: give sensors and their noise together"),
        ({"noise": None}, "mpc: give sensors and their noise together"),
        ({"noise": {"v": 1}}, "fields with sensors: v, c_1"),
        ({"seed": -1}, r"mpc\.seed"),
        ({"plant_constants": {"k": 1}}, r"plant_constants\.k is not among.*\(a, b\)"),
        ({"plant_constants": {"a": "-a"}}, "with plant_constants.*diffusion"),
    ],
)
def test_mistakes_are_found_before_the_run(changes, cause):
    with pytest.raises(InputError, match=cause):
        two_fields(**changes)
