"""A study's main results in a line each, from its tables."""

import csv
from collections.abc import Mapping
from pathlib import Path
from typing import Any

Row = dict[str, str]


def summary(folder: Path, config: Mapping[str, Any]) -> list[str]:
    """For each section of the config, or else for the bases; then the report's path."""
    lines = []
    for name in [name for name in LINES if name in config] or ["bases"]:
        with (folder / "tables" / f"{name}.csv").open(encoding="utf-8", newline="") as stream:
            rows = list(csv.DictReader(stream))
        mesh = rows[-1]["mesh"]
        title, describe = LINES[name]
        lines.append(f"{title} on {mesh}: {describe([r for r in rows if r['mesh'] == mesh])}")
    return [*lines, f"Report: {folder / 'report.html'}"]


def _approximation(rows: list[Row]) -> str:
    errors = (f"{_number(r, 'error'):.1e} with {_model(r)}" for r in rows if r["model"][0] == "b")
    return ", ".join(errors)


def _ocp(rows: list[Row]) -> str:
    """The run whose control is in optimal_control.csv."""
    best = next(row for row in rows if _number(row, "best"))
    shown = [best, *(row for row in rows if row["model"] == "fem")]
    return "objective " + ", ".join(
        f"{_number(row, 'objective'):.6g} with {_model(row)} in {_number(row, 'seconds'):.2g} s"
        for row in shown
    )


def _mpc(rows: list[Row]) -> str:
    return "cost " + ", ".join(
        f"{_number(row, 'cost'):.6g} with {_model(row)}"
        + (f" ({row['steps_failed']} steps failed)" if _number(row, "steps_failed") else "")
        for row in rows
    )


def _switched(rows: list[Row]) -> str:
    """The searches and the optimal rounding keep the switching limits; sum-up rounding does not."""
    best = min(rows, key=lambda row: (row["method"] == "sum_up", _number(row, "objective")))
    return (
        f"objective {_number(best, 'objective'):.6g} "
        f"with {best['switches']} switches ({best['method']})"
    )


def _bases(rows: list[Row]) -> str:
    return ", ".join(f"{r['basis']} has {r['size']} vectors" for r in rows)


def _model(row: Row) -> str:
    if row["model"] == "fem":
        return "the full-order model"
    return f"{row['size']} vectors ({row['model']})"


def _number(row: Row, column: str) -> float:
    return float(row[column] or 0)


LINES = {
    "approximation": ("Relative error of the state", _approximation),
    "ocp": ("Optimal control", _ocp),
    "mpc": ("MPC", _mpc),
    "mixed_integer": ("Mixed-integer control", _switched),
    "bases": ("Bases", _bases),
}
