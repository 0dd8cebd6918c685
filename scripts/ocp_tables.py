from newtonpod.artefacts.netcdf import load
from newtonpod.report.csv_files import control_table, write_table
from newtonpod.report.field_tables import at_some_times, field_tables
from newtonpod.report.tables import best_run, course_table, ocp_table, on_their_meshes
from newtonpod.study.job import Job

with Job.running() as job:
    runs = on_their_meshes(job.input.runs, "trajectory")
    best = best_run(runs)
    write_table(ocp_table(runs, best), job.output.ocp)
    answer = load(job.input.runs[best])
    write_table(course_table(answer), job.output.course)
    write_table(control_table(answer), job.output.control)
    nodes, cells = field_tables(answer, at_some_times(answer["state"]))
    write_table(nodes, job.output.nodes)
    write_table(cells, job.output.cells)
