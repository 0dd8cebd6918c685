from newtonpod.model.base import Model
from newtonpod.study.basis_files import read_basis
from newtonpod.study.csv_files import control_table, write_table
from newtonpod.study.mesh_job import MeshJob
from newtonpod.study.objectives import tracking_of
from newtonpod.study.optimal_runs import model_of, optimum_dataset, paper_sizes
from newtonpod.study.sweep import Run

with MeshJob.running() as job:
    run, ocp = Run.parse(job.wildcards.run), job.config["ocp"]
    target = job.read(job.input.target, "trajectory")["state"].values if job.input.target else None
    sizes = (
        paper_sizes(job.fom, job.read(job.input.sizes, "basis", "pod")) if job.input.sizes else None
    )
    model: Model = job.fom
    if job.input.basis:
        model = model_of(job.fom, read_basis(job, job.input.basis), run, sizes)
    optimum = optimum_dataset(model, tracking_of(ocp, target), ocp, run, sizes)
    job.save(job.output.optimum, optimum)
    write_table(control_table(optimum), job.output.control)
