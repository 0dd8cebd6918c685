from newtonpod.reduction.joint import merge_bases
from newtonpod.study.basis_files import basis_dataset, read_basis
from newtonpod.study.mesh_job import MeshJob

with MeshJob.running() as job:
    merged = merge_bases(job.fom, [read_basis(job, path) for path in job.input.bases])
    job.save(job.output.basis, basis_dataset(job.fom, merged))
