from newtonpod.reduction.paper import nonlinear_basis
from newtonpod.study.basis_files import pod_dataset, read_pod
from newtonpod.study.mesh_job import MeshJob

with MeshJob.running() as job:
    phi = nonlinear_basis(job.fom, read_pod(job, "b1"), job.config["basis"]["cutoff"])
    job.save(job.output.phi, pod_dataset(job.fom, "phi", phi))
    job.save_count(len(phi))
