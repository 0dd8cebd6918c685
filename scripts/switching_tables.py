from newtonpod.study.csv_files import write_table
from newtonpod.study.job import Job
from newtonpod.study.tables import activation_table, on_their_meshes, switching_table

with Job.running() as job:
    runs = on_their_meshes(job.input.runs, "trajectory")
    write_table(switching_table(runs), job.output.switching)
    write_table(activation_table(runs), job.output.activations)
