from newtonpod.artefacts.modes import stored_basis
from newtonpod.model.interface import Model
from newtonpod.reduction.sizing import reduce
from newtonpod.study.mesh_job import MeshJob
from newtonpod.study.switching_runs import switching_dataset

with MeshJob.running() as job:
    section = job.config["mixed_integer"]
    model: Model = job.fom
    if job.input.basis:
        model = reduce(job.fom, stored_basis(job.read(job.input.basis, "basis")), section["size"])
    with job.comparing():
        optimum = switching_dataset(model, job.wildcards.method, int(job.wildcards.i), section)
        job.save(job.output.optimum, optimum)
