from newtonpod.report.answer_tables import curve_table, pass_warnings_on, stored_table
from newtonpod.report.csv_files import write_table
from newtonpod.report.runs import finished, on_their_meshes, with_failures
from newtonpod.report.switching_tables import activation_table, best_switching, switching_table
from newtonpod.study.job import Job

with Job.running() as job:
    every = on_their_meshes(job.input.runs, "trajectory", "failure")
    runs = finished(every)
    write_table(with_failures(switching_table(runs), every), job.output.switching)
    mesh, best = best_switching(runs)
    goals, errors = (stored_table(mesh, best, rows) for rows in ("goal", "error"))
    write_table(goals, job.output.goals)
    write_table(errors, job.output.errors)
    write_table(curve_table(best), job.output.course)
    pass_warnings_on(errors)
    write_table(activation_table(runs), job.output.activations)
