"""What someone who knows heat transfer, and not this program, may write, and what they are told."""

from pathlib import Path

import pytest

from newtonpod import InputError
from newtonpod.cli import config_among
from newtonpod.locations import ROOT, default_config
from newtonpod.study.plan import Study

PLATE = f"""\
name: plate
problem:
  diffusion: {{steel: 50, aluminium: 200}}
  capacity: 3e6
  boundary: neumann
  controls: [{{name: heater, subdomain: aluminium}}]
  outputs: {{corner: {{point: [0, 0]}}}}
  initial_state: 20
  t_end: 60
  steps: 2
  element: P1
meshes:
  main: {{file: '{ROOT / "config/examples/hot_plate.msh"}'}}
simulate:
  control: [40]
ocp:
  cost: heater
  constraints: [corner <= 90]
"""


@pytest.mark.parametrize(
    ("old", "new", "told"),
    [
        ("diffusion", "conductivity", "the conductivity is called diffusion"),
        ("capacity", "density", "capacity is density × specific heat"),
        ("steps", "dt", "t_end / steps"),
        ("ocp", "optimize", "is called ocp"),
        (".msh'", ".msh', unit: mm", "give a scale"),
        (".msh'", ".msh', size: 0.001", "give a scale"),
        (", aluminium: 200", "", "add a value for 'aluminium' or 'default'"),
        ("steel: 50", "steel: 50 - T/30", "The temperature is called y"),
        ("neumann", "insulated", r"neumann \(insulated\)"),
        ("subdomain: aluminium", "boundary: aluminium", "'aluminium' is a subdomain"),
        ("[40]", "{heater: 40}", "give a list with one expression in t per control"),
        ("cost: heater", "target: {corner: 80}", r"as in \(corner - 80\)\^2"),
        ("corner <= 90", "y <= 90", "bound that with state_bounds"),
    ],
)
def test_the_message_has_the_remedy(old, new, told, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("plate.yaml").write_text(PLATE.replace(old, new), encoding="utf-8")
    with pytest.raises(InputError, match=told):
        Study.from_file(Path("plate.yaml"))


@pytest.mark.parametrize(
    ("line", "config", "rest"),
    [
        ("a.yaml --cores 2", "a.yaml", "--cores 2"),
        ("--cores 2 a.yaml", "a.yaml", "--cores 2"),
        ("--cores 2 a.yml --dry-run", "a.yml", "--cores 2 --dry-run"),
        ("--profile p.yaml a.yaml", "a.yaml", "--profile p.yaml"),
        ("--workflow-profile p.yaml", None, "--workflow-profile p.yaml"),
        ("--config name=b.yaml", None, "--config name=b.yaml"),
        ("", None, ""),
    ],
)
def test_the_config_may_stand_anywhere_in_the_command(line, config, rest):
    expected = Path(config) if config else default_config()
    assert config_among(line.split()) == (expected, rest.split())
