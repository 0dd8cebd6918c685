"""What a part leaves behind: CSV files, printed lines, or a failure."""

from pathlib import Path
from typing import Any

import pandas as pd

from newtonpod.study.csv_files import write_table

FOLDER = Path("results/benchmark")
Row = dict[str, Any]


class Disagreement(RuntimeError):
    """Contestants gave different answers, so their times say nothing."""


def agree(what: str, difference: float, limit: float) -> None:
    if not difference <= limit:
        raise Disagreement(f"{what}: {difference:.3g} is over the limit of {limit:.3g}")


def save(name: str, rows: list[Row]) -> pd.DataFrame:
    table = pd.DataFrame(rows).convert_dtypes(convert_floating=False, convert_string=False)
    FOLDER.mkdir(parents=True, exist_ok=True)
    write_table(table, FOLDER / f"{name}.csv")
    return table


def show(table: pd.DataFrame) -> None:
    cells = table.astype(object).map(_cell)
    print(cells.to_string(index=any(table.index.names)), end="\n\n")


def goal(
    what: str,
    value: float,
    *,
    at_least: float | None = None,
    aim: float | None = None,
    at_most: float | None = None,
) -> Row:
    """A row for `conclude`. A missed goal is reported, and does not fail the run."""
    verdict = "" if at_least is None and at_most is None else "met"
    if (at_least is not None and value < at_least) or (at_most is not None and value > at_most):
        verdict = "MISSED"
    elif aim is not None and value >= aim:
        verdict = "aim met"
    limits = {"at_least": at_least, "aim": aim, "at_most": at_most}
    return {"figure": what, "value": value, **limits, "verdict": verdict}


def conclude(part: str, goals: list[Row]) -> None:
    show(save(f"{part}_goals", goals).dropna(axis="columns", how="all"))


def _cell(value: Any) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return str(value)
