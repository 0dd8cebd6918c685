import re
from contextlib import contextmanager
from pathlib import Path

from newtonpod.errors import NewtonpodError
from newtonpod.report.figures.catalogue import FIGURES, figures_of
from newtonpod.config.inputs import switched_problem
from newtonpod.config.objectives import TERMS
from newtonpod.study.plan import Study
from newtonpod.study.warm_start import warm_start
from newtonpod.artefacts.remedy import broken
from newtonpod.locations import ROOT
from newtonpod.config.sweep import Run, basis_name, sweep, switching_runs


@contextmanager
def plain_errors():
    """Ends Snakemake with the message alone, where it would add a traceback or its own lines."""
    try:
        yield
    except (NewtonpodError, OSError) as error:
        raise SystemExit(f"error: {error}") from None


with plain_errors():
    study = Study(workflow)
workflow.execute = warm_start()(workflow.execute)
config.clear()
config.update(study.config)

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
# Without its count, a checkpoint would hide the jobs behind it and their need to run again.
COUNTS = [path[:-2] + "count" for path in BASES if Path(path).stem in ("b1", "phi")]

EXCITATION = ["basis.amplitude", "basis.bounds"]
SAMPLING = {
    "joint": [],
    "trajectories": ["basis.samples", "basis.seed"],
    "sampled": ["basis.samples", "basis.seed", "basis.newton_steps"],
}


wildcard_constraints:
    mesh="|".join(map(re.escape, config["meshes"])),
    i=r"\d+",
    figure="|".join(FIGURES),


def counted(checkpoint, folder):
    """The files of the impulse responses that a checkpoint calls for, and no leftover ones."""

    def files(wildcards):
        path = getattr(checkpoints, checkpoint).get(mesh=wildcards.mesh).output.number
        text = Path(path).read_text(errors="replace") if Path(path).exists() else "0\n"
        if not re.fullmatch(r"\d+\n", text):
            raise WorkflowError(str(broken(path, "is damaged")))
        return [f"{RESULTS}/{wildcards.mesh}/{folder}/{i + 1}.nc" for i in range(int(text))]

    return files


def basis_file(wildcards, model):
    return [] if model == "fem" else f"{RESULTS}/{wildcards.mesh}/{basis_name(model)}.nc"


def paper_sizes(wildcards):
    """The artefact that tells what size `added` means."""
    if Run.parse(wildcards.run).model == "fem":
        return []
    if "paper" in config["ocp"]["methods"]:
        return f"{RESULTS}/{wildcards.mesh}/b12.nc"
    return f"{RESULTS}/{wildcards.mesh}/b1.nc" if "added" in config["ocp"] else []


def ocp_keys(wildcards):
    """What one run depends on: neither the rest of the sweep nor the other meshes."""
    names = [*TERMS, "target", "target_control", "start", "optimizer", "max_iterations"]
    names += ["control_tolerance"] if Run.parse(wildcards.run).corrected else []
    return [f"ocp.{name}" for name in names]


def mpc_keys(wildcards):
    names = [*TERMS, "steps", "horizon", "set_points", "disturbance", "basis_tolerance"]
    return [f"mpc.{name}" for name in names + ([] if wildcards.model in ("fem", "b1") else ["size"])]


def switching_keys(wildcards):
    names = [*TERMS, "target", *(["size"] if wildcards.model == "modes" else [])]
    names += ["max_switches", "min_dwell"] if wildcards.method != "sum_up" else []
    if wildcards.method == "branch_and_bound":
        names += ["time_limit", "max_nodes" if wildcards.model == "modes" else "full_order_nodes"]
    return [f"mixed_integer.{name}" for name in names]
