from pkgutil import resolve_name

from newtonpod.report.csv_files import read_table
from newtonpod.report.figures.style import journal_style, save_figure
from newtonpod.report.runs import with_results
from newtonpod.study.job import Job

with Job.running() as job, journal_style():
    draw = resolve_name(f"newtonpod.report.figures.{job.params.drawing}")
    figure = draw(*(with_results(read_table(path)) for path in job.input.tables))
    save_figure(figure, job.output.png)
    save_figure(figure, job.output.pdf)
