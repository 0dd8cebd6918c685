from newtonpod.report.csv_files import write_table
from newtonpod.report.runs import stacked_by_mesh
from newtonpod.study.job import Job

with Job.running() as job:
    write_table(stacked_by_mesh(job.input.approximation), job.output.approximation)
    write_table(stacked_by_mesh(job.input.projection), job.output.projection)
