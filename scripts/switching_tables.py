from newtonpod.report.csv_files import write_table
from newtonpod.report.tables import activation_table, on_their_meshes, switching_table
from newtonpod.study.job import Job

with Job.running() as job:
    runs = on_their_meshes(job.input.runs, "trajectory")
    write_table(switching_table(runs), job.output.switching)
    write_table(activation_table(runs), job.output.activations)
