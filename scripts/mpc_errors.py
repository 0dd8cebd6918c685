from newtonpod.report.csv_files import write_table
from newtonpod.study.mesh_job import MeshJob
from newtonpod.study.mpc_runs import time_error_table

with MeshJob.running() as job:
    loop = job.read(job.input.loop, "trajectory")
    write_table(time_error_table(job.wildcards.mesh, job.fom, job.config, loop), job.output.errors)
