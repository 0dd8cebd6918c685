from newtonpod.report.csv_files import read_table, write_table
from newtonpod.report.mpc_tables import closed_loop_table, loop_course, loop_goals, mpc_table
from newtonpod.report.runs import finished, on_their_meshes, with_failures
from newtonpod.study.job import Job

with Job.running() as job:
    every = on_their_meshes(job.input.runs, "trajectory", "failure")
    runs = finished(every)
    steps = closed_loop_table(runs)
    write_table(steps, job.output.steps)
    write_table(with_failures(mpc_table(steps), every), job.output.mpc)
    write_table(loop_goals(runs), job.output.goals)
    write_table(read_table(job.input.errors), job.output.errors)
    write_table(loop_course(runs), job.output.course)
