from newtonpod.report.csv_files import write_table
from newtonpod.report.mpc_tables import closed_loop_table, mpc_table
from newtonpod.report.tables import on_their_meshes
from newtonpod.study.job import Job

with Job.running() as job:
    steps = closed_loop_table(on_their_meshes(job.input.runs, "trajectory"))
    write_table(steps, job.output.steps)
    write_table(mpc_table(steps), job.output.mpc)
