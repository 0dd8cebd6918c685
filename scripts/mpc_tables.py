from newtonpod.study.csv_files import write_table
from newtonpod.study.job import Job
from newtonpod.study.tables import closed_loop_table, mpc_table, on_their_meshes

with Job.running() as job:
    steps = closed_loop_table(on_their_meshes(job.input.runs, "trajectory"))
    write_table(steps, job.output.steps)
    write_table(mpc_table(steps), job.output.mpc)
