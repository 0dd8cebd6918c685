from typing import Any

from newtonpod.artefacts.opening import open_trajectory
from newtonpod.artefacts.states import nodal_values
from newtonpod.config.objectives import stored_target, tracking_of
from newtonpod.config.sweep import ModelChoice
from newtonpod.control.optimizers.optimality import LOG
from newtonpod.model.interface import Model
from newtonpod.report.csv_files import control_table, write_table
from newtonpod.study.basis_job import BasisJob
from newtonpod.study.optimal_runs import model_of, optimum_dataset, paper_sizes

with BasisJob.running() as job:
    run, ocp = ModelChoice.parse(job.wildcards.run), job.config["ocp"]
    target: Any = None
    if job.input.target:
        target = nodal_values(job.read(job.input.target, "trajectory")["state"])
    elif path := stored_target(ocp):
        target = open_trajectory(path)
    sizes = None
    if job.input.sizes:
        sizes = paper_sizes(job.fom, job.read(job.input.sizes[0], "basis", "pod"))
    model: Model = job.fom
    if job.input.basis:
        model = model_of(job.fom, job.basis(job.input.basis), run, sizes)
    with job.comparing(), job.listening(LOG):
        optimum = optimum_dataset(model, tracking_of(ocp, target), ocp, run, sizes)
        job.save(job.output.optimum, optimum)
        write_table(control_table(optimum), job.output.control)
