"""The parts of the lines with which a run ends, read from its tables without pandas."""

import csv
import sys
from collections.abc import Callable
from pathlib import Path

from newtonpod.amounts import amount
from newtonpod.formats.spreadsheets import as_written

Row = dict[str, str]
SHOWN = 4  # goals, or fields and outputs


def rows_of(folder: Path, table: str) -> list[Row]:
    """Of a table in results/<name>/; none if the study has no such table."""
    path = folder / "tables" / f"{table}.csv"
    if not path.exists():
        return []
    csv.field_size_limit(sys.maxsize)
    with path.open(encoding="utf-8", newline="") as stream:
        return [{k: as_written(v) for k, v in row.items()} for row in csv.DictReader(stream)]


def summary_line(folder: Path, table: str, describe: Callable[[str, list[Row]], str]) -> str:
    """What `describe` says of the last mesh in a table, and of its rows that have results."""
    rows = [row for row in rows_of(folder, table) if row.get("size") != ""]
    mesh = rows[-1]["mesh"]
    return describe(mesh, [row for row in rows if row["mesh"] == mesh])


def goal_lines(rows: list[Row]) -> list[str]:
    """On the last model's targets and constraints; first those that are not met."""
    own = [row for row in rows if row["model"] == rows[-1]["model"] and _is_news(row)]
    own.sort(key=lambda row: row["verdict"] == "met")
    lines = [f"{row['verdict']}: {_short(row['goal'])}; {row['result']}" for row in own[:SHOWN]]
    if len(own) > SHOWN:
        lines.append(f"and {len(own) - SHOWN} more goals")
    return lines


def error_lines(rows: list[Row]) -> list[str]:
    """One line, on the fields and outputs that are furthest off."""

    def share(row: Row) -> float:
        errors = (number_in(row, column) for column in ("reduction_error", "time_error"))
        return max(errors) / number_in(row, "range")

    worst = sorted(rows, key=share, reverse=True)[:SHOWN]
    parts = []
    for column, cause in (("time_error", "time steps"), ("reduction_error", "reduction")):
        known = [row for row in worst if row[column]]
        if known and (known[0]["model"], cause) != ("fem", "reduction"):
            sizes = (f"{amount(float(r[column]), r['unit'], 2)} in {r['quantity']}" for r in known)
            parts.append(f"of the {cause}: {', '.join(sizes)}")
    return [f"error {'; '.join(parts)}"] if parts else []


def model_in(row: Row) -> str:
    if row["model"] == "fem":
        return "the full-order model"
    return f"{row['size']} vectors ({row['model']})"


def number_in(row: Row, column: str) -> float:
    return float(row[column] or 0)


def _is_news(goal: Row) -> bool:
    """Bounds on the controls are met as a rule, and the parts of J have no verdict."""
    return goal["kind"] in ("target", "constraint") or goal["verdict"] == "broken"


def _short(text: str) -> str:
    return text if len(text) <= 70 else text[:69] + "…"
