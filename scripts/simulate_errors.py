from newtonpod.reduction.sizing import reduce
from newtonpod.report.answer_tables import pass_warnings_on
from newtonpod.report.csv_files import write_table
from newtonpod.study.basis_job import BasisJob
from newtonpod.study.simulation_runs import simulation_errors

with BasisJob.running() as job:
    loaded = (job.read(path, "trajectory", "failure") for path in job.input.runs)
    runs = {run.attrs["model"]: run for run in loaded if run.attrs["kind"] != "failure"}
    rom = None
    if job.input.basis:
        rom = reduce(job.fom, job.basis(job.input.basis), int(runs["auto"].attrs["size"]))
    errors = simulation_errors(job.config["simulate"]["mesh"], rom or job.fom, runs)
    write_table(errors, job.output.errors)
    pass_warnings_on(errors)
