from newtonpod.study.csv_files import write_table
from newtonpod.study.job import Job
from newtonpod.study.tables import stacked

with Job.running() as job:
    write_table(stacked(job.input.approximation), job.output.approximation)
    write_table(stacked(job.input.projection), job.output.projection)
