import pandas as pd

from newtonpod.reduction.projection_errors import first_step, projection_errors
from newtonpod.study.approximation import approximation_table
from newtonpod.study.basis_files import read_basis, read_pod
from newtonpod.study.csv_files import write_table
from newtonpod.study.inputs import signal_of
from newtonpod.study.mesh_job import MeshJob

with MeshJob.running() as job:
    fom = job.fom
    y = fom.solve(signal_of(fom.problem, job.config["approximation"]["control"], "control"))
    write_table(approximation_table(y, read_basis(job, job.input.b12)), job.output.approximation)

    d1 = first_step(fom, job.response(job.input.v), job.response(job.input.w), y.control)
    psi, phi, b2 = (read_pod(job, symbol).modes for symbol in ("b1", "phi", "b2"))
    responses = map(job.response, [*job.input.beta, *job.input.gamma])
    errors = projection_errors(y, d1, (psi, phi, b2), job.response(job.input.r), responses)
    write_table(pd.DataFrame(errors), job.output.projection)
