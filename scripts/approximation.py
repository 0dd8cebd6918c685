import pandas as pd

from newtonpod.artefacts.modes import stored_pod
from newtonpod.bases.paper.projection_errors import first_step, projection_errors
from newtonpod.config.inputs import signal_of
from newtonpod.report.csv_files import write_table
from newtonpod.study.approximation_runs import approximation_table
from newtonpod.study.basis_job import BasisJob

with BasisJob.running() as job:
    fom = job.fom
    y = fom.solve(signal_of(fom.problem, job.config["approximation"]["control"], "control"))
    write_table(
        approximation_table(y, job.basis(job.input.b12)),
        job.output.approximation,
    )

    d1 = first_step(fom, job.response(job.input.v), job.response(job.input.w), y.control)
    psi, phi, b2 = (
        stored_pod(job.read(job.input[symbol], "pod")).modes for symbol in ("b1", "phi", "b2")
    )
    responses = map(job.response, [*job.input.beta, *job.input.gamma])
    errors = projection_errors(y, d1, (psi, phi, b2), job.response(job.input.r), responses)
    write_table(pd.DataFrame(errors), job.output.projection)
