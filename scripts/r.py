from newtonpod.reduction.paper import solve_r
from newtonpod.study.datasets import response_dataset
from newtonpod.study.mesh_job import MeshJob

with MeshJob.running() as job:
    job.save(job.output.r, response_dataset(job.fom, "r", solve_r(job.fom)))
