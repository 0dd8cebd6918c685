from newtonpod.artefacts.netcdf import load
from newtonpod.report.answer_tables import pass_warnings_on, stored_table
from newtonpod.report.csv_files import control_table, write_table
from newtonpod.report.field_tables import at_some_times, field_tables
from newtonpod.report.ocp_tables import best_run, course_table, error_table, ocp_table
from newtonpod.report.runs import finished, on_their_meshes, with_failures
from newtonpod.study.job import Job

with Job.running() as job:
    every = on_their_meshes(job.input.runs, "trajectory", "failure")
    runs = finished(every)
    best = best_run(runs)
    write_table(with_failures(ocp_table(runs, best), every), job.output.ocp)
    goals, errors = stored_table(*runs[best], "goal"), error_table(*runs[best])
    write_table(goals, job.output.goals)
    write_table(errors, job.output.errors)
    pass_warnings_on(errors, goals)
    stored = zip(job.input.runs, every, strict=True)
    answer = load(next(path for path, (_, run) in stored if run is runs[best][1]))
    write_table(course_table(answer), job.output.course)
    write_table(control_table(answer), job.output.control)
    nodes, cells = field_tables(answer, at_some_times(answer["state"]))
    write_table(nodes, job.output.nodes)
    write_table(cells, job.output.cells)
