"""The `Problem` that users get, whose tables may be files. The numerics take only rows."""

import re
from collections.abc import Mapping
from typing import Any

from newtonpod.arrays import Array
from newtonpod.errors import InputError
from newtonpod.problem import checks
from newtonpod.problem.problem import Problem


class ProblemWithFiles(Problem):
    __doc__ = Problem.__doc__

    def _table_rows(self, tables: Mapping[str, Any], formulas: Any) -> Mapping[str, Any]:
        """The formulas tell which files are logs over time, whose unit is held against t_end."""
        rows = dict(tables)
        for name, given in tables.items():
            if isinstance(given, Mapping):
                timed = _is_over_time(str(name), given.get("columns"), repr(formulas))
                rows[name] = _read(given, f"problem.tables.{name}", self.t_end if timed else None)
        return rows


def _is_over_time(name: str, columns: Any, text: str) -> bool:
    """One that the problem never calls is for a signal or a target, and its column must tell."""
    call = rf"\b{re.escape(name)}\s*\("
    if re.search(call, text):
        return bool(re.search(rf"{call}\s*t\s*\)", text))
    return isinstance(columns, list | tuple) and any(c in ("t", "time") for c in columns[:1])


def _read(given: Mapping[str, Any], label: str, t_end: float | None) -> Array:
    from newtonpod.formats.columns import read_table  # slow to import

    checks.keys(given, label, ("file", "columns"))
    if "file" not in given:
        raise InputError(f"{label}.file is missing; give a file, or rows [[argument, value], …]")
    try:
        return read_table(given["file"], given.get("columns"), t_end=t_end)
    except InputError as error:
        raise InputError(f"{label}: {error}") from None
