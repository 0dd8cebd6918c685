from pathlib import Path

from newtonpod.artefacts.netcdf import load
from newtonpod.artefacts.states import stored_problem
from newtonpod.report import simulation_tables as tables
from newtonpod.report.csv_files import read_table, write_table
from newtonpod.report.field_tables import at_some_times, field_tables
from newtonpod.report.runs import finished, with_failures
from newtonpod.study.job import Job

with Job.running() as job:
    mesh = job.config["simulate"]["mesh"]
    every = [(mesh, load(path)) for path in job.input.runs]
    first, *others = (run for _, run in finished(every))
    problem = stored_problem(first)
    runs = [run.attrs for run in (first, *others)]
    paths = {Path(path).stem: path for path in job.input.outputs}
    series = [read_table(paths[run["model"]]) for run in runs]
    table = tables.simulate_table(mesh, problem, runs, series)
    write_table(with_failures(table, every), job.output.simulate)
    write_table(read_table(job.input.errors), job.output.errors)
    labels = [{"model": run["model"]} for run in runs]
    write_table(tables.stacked(labels, series), job.output.outputs)
    write_table(tables.named_control_table(problem, first["u"].values), job.output.control)
    nodes, cells = field_tables(first, at_some_times(first["state"]))
    write_table(nodes, job.output.nodes)
    write_table(cells, job.output.cells)
