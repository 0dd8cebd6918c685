from newtonpod.model.base import Model
from newtonpod.reduction.sizing import reduce
from newtonpod.study.basis_files import read_basis
from newtonpod.study.mesh_job import MeshJob
from newtonpod.study.switching_runs import switching_dataset

with MeshJob.running() as job:
    section = job.config["mixed_integer"]
    model: Model = job.fom
    if job.input.basis:
        model = reduce(job.fom, read_basis(job, job.input.basis), section["size"])
    optimum = switching_dataset(model, job.wildcards.method, int(job.wildcards.i), section)
    job.save(job.output.optimum, optimum)
