from newtonpod.reduction.excitation import Excitation
from newtonpod.reduction.paper import combine
from newtonpod.study.basis_files import basis_dataset, read_pod
from newtonpod.study.mesh_job import MeshJob

with MeshJob.running() as job:
    options = job.config["basis"]
    excitation = Excitation.of(job.fom.problem, options.get("amplitude"), options.get("bounds"))
    b12 = combine(job.fom, read_pod(job, "b1"), read_pod(job, "b2"), excitation)
    job.save(job.output.b12, basis_dataset(job.fom, b12))
