from newtonpod.artefacts.states import steady_dataset
from newtonpod.model.full import FullModel
from newtonpod.problem.problem import Problem
from newtonpod.study.mesh_job import MeshJob

with MeshJob.running() as job:
    fom = FullModel(Problem(**job.config["problem"]), job.mesh)
    job.save(job.output.steady, steady_dataset(fom))
