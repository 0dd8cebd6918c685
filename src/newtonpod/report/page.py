"""One page with a study's answers, and then its method's figures and tables, and its config."""

import base64
from collections.abc import Mapping, Sequence
from math import isinf
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import pandas as pd
import yaml

from newtonpod.amounts import amount, percent
from newtonpod.report.csv_files import read_table
from newtonpod.report.published import beside_the_paper, is_the_papers, our_choices
from newtonpod.version import __version__

Files = Mapping[str, str]  # captions or titles, by the paths of their files
FIRST = ("name", "problem", "meshes", "basis")  # of the config's keys


class Answer(NamedTuple):
    """What the page opens with for one section of the config.

    Attributes:
        asked: the section's values by their keys.
    """

    title: str
    asked: Mapping[str, Any]
    summary: str
    goals: Files
    errors: Files
    figures: Files
    tables: Files


def report(
    template: Path,
    config: Mapping[str, Any],
    figures: Files,
    tables: Files,
    answers: Sequence[Answer] = (),
    failures: Sequence[str] = (),
) -> str:
    """Self-contained HTML with all text escaped. `figures` and `tables` are the method's."""
    of_paper = is_the_papers(config)
    loaded = {Path(path).stem: read_table(path) for path in tables} if of_paper else {}
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.filters.update(
        amount=amount,
        cell=_cell,
        filled=_filled,
        flow=_flow,
        model=_model,
        picture=lambda path: base64.b64encode(Path(path).read_bytes()).decode(),
        share=_share,
        stem=lambda path: Path(path).stem,
        table=read_table,
    )
    return environment.from_string(template.read_text(encoding="utf-8")).render(
        name=config["name"],
        version=__version__,
        failures=failures,
        answers=answers,
        comparisons=beside_the_paper(loaded),
        choices=our_choices(config) if of_paper else {},
        figures=figures,
        tables=tables,
        steps=config.get("problem", {}).get("steps"),
        config=yaml.safe_dump(
            {key: config[key] for key in FIRST if key in config} | dict(config),
            allow_unicode=True,
            default_flow_style=None,
            sort_keys=False,
            width=100,
        ),
    )


def _filled(table: pd.DataFrame) -> list[str]:
    """The columns that have anything in them."""
    return [name for name, cells in table.items() if (cells.notna() & cells.ne("")).any()]


def _model(row: Mapping[str, Any]) -> str:
    return "that model" if row["model"] == "fem" else f"{row['size']} vectors ({row['model']})"


def _share(error: float, whole: float, unit: str) -> str:
    """An error, with its share of a range."""
    if pd.isna(error) or isinf(error):
        return "unknown" if isinf(error) else "not measured"
    return f"{amount(error, unit, 2)} ({percent(error / whole)})"


def _cell(value: Any, column: str) -> str:
    if pd.isna(value):
        return ""
    if not isinstance(value, float):
        return str(value)
    if value.is_integer() and abs(value) < 1e9:
        return str(int(value))
    if column.endswith("objective") or column == "cost":
        return f"{value:.9g}"
    if 0 < abs(value) < 0.01 and "second" not in column:
        return f"{value:.3e}"
    return amount(value, digits=3 if "second" in column else 5)


def _without_hashes(value: Any) -> Any:
    """Those of the files that a config names."""
    if not isinstance(value, dict):
        return value
    return {key: _without_hashes(own) for key, own in value.items() if key != "sha256"}


def _flow(value: Any) -> str:
    if isinstance(value, dict | list):
        return yaml.safe_dump(
            _without_hashes(value),
            default_flow_style=True,
            sort_keys=False,
            allow_unicode=True,
            width=10**6,
        ).strip()
    return str(value)
