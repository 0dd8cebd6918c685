from newtonpod.model.interface import Model
from newtonpod.reduction.sizing import reduce
from newtonpod.study.basis_job import BasisJob
from newtonpod.study.mpc_runs import closed_loop_dataset

with BasisJob.running() as job:
    name, mpc = job.wildcards.model, job.config["mpc"]
    model: Model = job.fom
    if job.input.basis:
        basis = job.basis(job.input.basis)
        model = reduce(job.fom, basis, max(basis.one_step, 1) if name == "b1" else mpc["size"])
    with job.comparing():
        job.save(job.output.loop, closed_loop_dataset(model, name, job.config))
