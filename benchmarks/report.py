"""What a part leaves behind: CSV files, printed lines, or a failure."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from newtonpod.report.csv_files import write_table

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


def conclude(part: str, figures: Mapping[str, float]) -> None:
    """Saves and shows the figures that the docs quote."""
    show(save(f"{part}_figures", [{"figure": k, "value": v} for k, v in figures.items()]))


def _cell(value: Any) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, float):
        return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return str(value)
