from newtonpod.reduction.paper import solve_beta
from newtonpod.study.basis_files import read_pod
from newtonpod.study.datasets import response_dataset
from newtonpod.study.mesh_job import MeshJob

with MeshJob.running() as job:
    i = int(job.wildcards.i)
    beta = solve_beta(job.fom, read_pod(job, "b1").modes[i - 1])
    job.save(job.output.beta, response_dataset(job.fom, "beta", beta, i))
