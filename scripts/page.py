from pathlib import Path

from newtonpod.study.atomic import writing
from newtonpod.study.job import Job
from newtonpod.study.report import report

with Job.running() as job:
    page = report(Path(job.input.template), job.config, job.input.figures, job.input.tables)
    with writing(job.output.page) as partial:
        partial.write_text(page, encoding="utf-8")
