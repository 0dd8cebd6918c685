from pathlib import Path

from newtonpod.model.interface import Model
from newtonpod.reduction.sizing import reduce_by_range
from newtonpod.report.csv_files import write_table
from newtonpod.report.views import export
from newtonpod.study.basis_job import BasisJob
from newtonpod.study.simulation_runs import outputs_table, simulation

with BasisJob.running() as job:
    model: Model = job.fom
    if job.input.basis:
        model = reduce_by_range(job.fom, job.basis(job.input.basis))
    with job.comparing():
        y, dataset = simulation(model, job.wildcards.model, job.config["simulate"])
        job.save(job.output.trajectory, dataset)
        write_table(outputs_table(y), job.output.outputs)
        export(dataset, job.mesh, Path(job.output.paraview))
