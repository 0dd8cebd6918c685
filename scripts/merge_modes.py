from newtonpod.artefacts.modes import basis_dataset
from newtonpod.bases.paper.joint import merge_bases
from newtonpod.reduction.build import build_basis
from newtonpod.study.basis_job import BasisJob

with BasisJob.running() as job:
    bases = [job.basis(path) for path in job.input.bases]
    merged = merge_bases(job.fom, bases) if bases else build_basis(job.fom, "modes")
    job.save(job.output.basis, basis_dataset(job.fom, merged))
