from newtonpod.model.interface import Model
from newtonpod.reduction.sizing import reduce
from newtonpod.study.basis_job import BasisJob
from newtonpod.study.switching_runs import switching_dataset

with BasisJob.running() as job:
    section = job.config["mixed_integer"]
    model: Model = job.fom
    if job.input.basis:
        model = reduce(job.fom, job.basis(job.input.basis), section["size"])
    with job.comparing():
        optimum = switching_dataset(model, job.wildcards.method, int(job.wildcards.i), section)
        job.save(job.output.optimum, optimum)
