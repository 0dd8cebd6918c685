from newtonpod.report.csv_files import write_table
from newtonpod.report.tables import stacked
from newtonpod.study.job import Job

with Job.running() as job:
    write_table(stacked(job.input.approximation), job.output.approximation)
    write_table(stacked(job.input.projection), job.output.projection)
