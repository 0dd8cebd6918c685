from newtonpod.reduction.paper import solve_gamma
from newtonpod.study.basis_files import read_pod
from newtonpod.study.datasets import response_dataset
from newtonpod.study.mesh_job import MeshJob

with MeshJob.running() as job:
    j = int(job.wildcards.i)
    gamma = solve_gamma(job.fom, read_pod(job, "phi").modes[j - 1])
    job.save(job.output.gamma, response_dataset(job.fom, "gamma", gamma, j))
