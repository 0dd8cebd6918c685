from pathlib import Path

from newtonpod.formats.atomic import writing
from newtonpod.report.page import report
from newtonpod.study.job import Job

with Job.running() as job:
    page = report(Path(job.input.template), job.config, job.input.figures, job.input.tables)
    with writing(job.output.page) as partial:
        partial.write_text(page, encoding="utf-8")
