"""What the page shows of each stage, and where."""

from pathlib import Path

from newtonpod.config.loading import Config
from newtonpod.report.page import Answer, report
from newtonpod.study.stages.listing import failures, figures_of, sections_of, tables_of
from newtonpod.study.stages.stage import Figure, Place, ResultTable, Section
from newtonpod.study.summary import rows_of


def page_of(template: Path, folder: Path, config: Config) -> str:
    """The report of the results in results/<name>/."""
    sections = sections_of(config)
    return report(
        template,
        config,
        _figures(folder, config, figures_of(config), Place.METHOD),
        _tables(folder, tables_of(config), Place.METHOD),
        [answer for section in sections if (answer := _answer(folder, config, section))],
        failures(folder, config),
    )


def _answer(folder: Path, config: Config, section: Section) -> Answer | None:
    figures = [figure for figure in section.figures if figure.when(config)]
    tables = [table for table in section.tables if table.when(config)]
    if {each.place for each in figures} | {each.place for each in tables} <= {Place.METHOD}:
        return None
    return Answer(
        section.heading,
        section.asked(config),
        section.headline(folder),
        _tables(folder, tables, Place.GOALS),
        _tables(folder, tables, Place.ERRORS),
        _figures(folder, config, figures, Place.ANSWER),
        _tables(folder, tables, Place.ANSWER),
    )


def _figures(folder: Path, config: Config, figures: list[Figure], place: Place) -> dict[str, str]:
    captions = {}
    for figure in (figure for figure in figures if figure.place is place):
        rows = rows_of(folder, figure.tables[0])
        if figure.is_telling(rows):
            path = folder / "figures" / f"{figure.name}.png"
            captions[str(path)] = f"{figure.caption} {figure.remark(config, rows)}".strip()
    return captions


def _tables(folder: Path, tables: list[ResultTable], place: Place) -> dict[str, str]:
    shown = (table for table in tables if table.place is place)
    return {str(folder / "tables" / f"{table.name}.csv"): table.title for table in shown}
