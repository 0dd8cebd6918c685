from newtonpod.model.interface import Model
from newtonpod.reduction.sizing import reduce
from newtonpod.report.csv_files import write_table
from newtonpod.study.basis_job import BasisJob
from newtonpod.study.simulation_runs import outputs_table, simulated

with BasisJob.running() as job:
    model: Model = job.fom
    if job.input.basis:
        size = int(job.read(job.input.sized, "trajectory").attrs["size"])
        model = reduce(job.fom, job.basis(job.input.basis), size)
    y = simulated(model.at(**job.params.point), job.config["simulate"])
    write_table(outputs_table(y), job.output.outputs)
