import re
from pathlib import Path

from newtonpod.config.inputs import separate_modes
from newtonpod.config.objectives import TERMS
from newtonpod.config.sweep import Run, basis_name, sweep, switching_runs
from newtonpod.locations import ROOT
from newtonpod.report.figures.catalogue import FIGURES, figures_of
from newtonpod.study.session import open_study

study = open_study(workflow, config)
config = study.config

RESULTS = study.results
MESH = f"{RESULTS}/{{mesh}}"
LOGS = f"{RESULTS}/logs"
TIMES = f"{RESULTS}/benchmarks"
ENVIRONMENT = str(ROOT / "envs" / "environment.yaml")
MODEL = {"mesh": f"{MESH}/mesh.nc", "steady": f"{MESH}/steady.nc"}

SECTIONS = [name for name in ("approximation", "ocp", "mpc", "mixed_integer") if name in config]
TABLE_NAMES = [*SECTIONS, *(["projection"] if "approximation" in config else []), "bases"]
TABLES = [f"{RESULTS}/tables/{name}.csv" for name in TABLE_NAMES]
FIGURE_NAMES = figures_of(config)
BASES = [
    f"{RESULTS}/{mesh}/{name}.nc"
    for mesh, bases in study.bases().items()
    for basis in bases
    for name in (["b1", "phi", "b2", "b12"] if basis == "b12" else [basis])
]

EXCITATION = ["basis.amplitude", "basis.bounds"]
SAMPLING = {
    "auto": ["basis.samples", "basis.seed"],
    "joint": [],
    "trajectories": ["basis.samples", "basis.seed"],
    "sampled": ["basis.samples", "basis.seed", "basis.newton_steps"],
}


resource_scopes:
    bundle_turn="local",


wildcard_constraints:
    mesh="|".join(map(re.escape, config["meshes"])),
    i=r"\d+",
    figure="|".join(FIGURES),


def counted(checkpoint, folder):
    """The files of the impulse responses that a checkpoint calls for, and no leftover ones."""

    def files(wildcards):
        path = getattr(checkpoints, checkpoint).get(mesh=wildcards.mesh).output.number
        count = int(Path(path).read_text())
        return [f"{RESULTS}/{wildcards.mesh}/{folder}/{i + 1}.nc" for i in range(count)]

    return files


def basis_file(wildcards, model):
    return [] if model == "fem" else f"{RESULTS}/{wildcards.mesh}/{basis_name(model)}.nc"


def paper_sizes(wildcards):
    """The artefact that tells what size `added` means."""
    if not Run.parse(wildcards.run).sized_by:
        return []
    if "paper" in config["ocp"]["methods"]:
        return f"{RESULTS}/{wildcards.mesh}/b12.nc"
    counted_so = any(run.sized_by == "added" for run in sweep(config))
    return f"{RESULTS}/{wildcards.mesh}/b1.nc" if counted_so else []


def ocp_keys(wildcards):
    """What one run depends on: neither the rest of the sweep nor the other meshes."""
    names = [*TERMS, "target", "target_control", "start", "optimizer", "max_iterations"]
    names += ["control_tolerance"] if Run.parse(wildcards.run).corrected else []
    return [f"ocp.{name}" for name in names]


def mpc_keys(wildcards):
    names = [*TERMS, "steps", "horizon", "set_points", "disturbance", "basis_tolerance", "plant_constants"]
    names += [] if wildcards.model == "fem" else ["sensors", "noise", "seed"]
    return [f"mpc.{name}" for name in names + ([] if wildcards.model in ("fem", "b1") else ["size"])]


def switching_keys(wildcards):
    names = [*TERMS, "target", *(["size"] if wildcards.model == "modes" else [])]
    names += ["max_switches", "min_dwell"] if wildcards.method != "sum_up" else []
    if wildcards.method == "branch_and_bound":
        names += ["time_limit", "max_nodes" if wildcards.model == "modes" else "full_order_nodes"]
    return [f"mixed_integer.{name}" for name in names]
