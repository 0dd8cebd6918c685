"""Read a control signal from a CSV file or a log, and put it on the time grid."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from newtonpod import limits
from newtonpod.arrays import Array
from newtonpod.errors import InputError
from newtonpod.formats.logs import CONTROL, COUNTER, TIME, Log, is_known, is_time, log_of
from newtonpod.formats.named_columns import places, table_with
from newtonpod.formats.number_tables import (
    NUMERIC,
    Line,
    all_lines,
    parse,
    separators,
    without_comments,
    without_unit,
)
from newtonpod.formats.resampling import one_per_step, resample
from newtonpod.formats.text import read_text


def read_signal(
    path: str | Path, times: Array, controls: int, columns: Sequence[str] | None = None
) -> Array:
    """(steps, controls): the value of each control on each interval between the steps + 1 `times`.

    `columns` names one column of a wider file for each control. A file without times has one row
    per step. So has one whose times are the intervals' starts or midpoints. Any other is
    interpolated linearly, and averaged over each interval if it has several rows in one.
    """
    path, times = Path(path), np.asarray(times, dtype=float)
    lines = all_lines(read_text(path, limits.SIGNAL_BYTES))
    _check_one_segment(path, lines)
    if columns is not None:
        names = [columns] if isinstance(columns, str) else [str(name) for name in columns]
        return _picked_signal(path, lines, names, times, controls)
    content = without_comments(lines)
    candidates = separators(content)
    if len(candidates) > 1 and _has_comma_header(content):
        candidates = [","]
    readings, errors = [], []
    for separator in candidates:
        try:
            log = log_of(parse(path, content, separator), lines)
            readings.append(_whole_signal(log, times, controls))
        except InputError as error:
            errors.append(error)
    if len(readings) > 1:
        number, line = next(row for row in reversed(content) if "," in row[1])
        raise InputError(
            f"{path}, line {number}: {line.strip()!r} may be two columns or one number with a "
            "decimal comma; add the header 't,u1' for a time and a value, or 'u1' for one number"
        )
    if len(errors) > 1 and str(errors[0]) != str(errors[1]):
        other = str(errors[1]).removeprefix(str(path)).lstrip(",: ")
        raise InputError(f"{errors[0]} (read with decimal commas instead: {other})")
    if not readings:
        raise errors[0]
    return readings[0]


def _check_one_segment(path: Path, lines: list[Line]) -> None:
    ends = [number for number, line in lines if line.startswith("***End_of_Header***")]
    if len(ends) > 2:
        raise InputError(
            f"{path}, line {ends[2]}: a second segment starts here, with times of its own; "
            "have LabVIEW write one header only"
        )


def _has_comma_header(lines: list[Line]) -> bool:
    """Unlike `Power, kW` or a title, which may stand above decimal commas."""
    texts = [line for _, line in lines if not NUMERIC.fullmatch(line)]
    cells = (cell.strip(' "') for line in texts if "," in line for cell in line.split(","))
    if any(is_known(cell) or is_time(cell) or cell == "Increment" for cell in cells):
        return True
    return any(
        re.fullmatch(r'"?[^\W\d][^,]*(,"?[^\W\d][^,]*)+', without_unit(x)) for x in texts[-1:]
    )


def _picked_signal(
    path: Path, lines: list[Line], columns: list[str], times: Array, controls: int
) -> Array:
    if len(columns) != controls or not all(name.strip() for name in columns):
        raise InputError(
            f"{path}: `columns` must name one column for each of the {controls} controls, "
            f"but is {columns}"
        )
    if not (table := table_with(path, lines, columns, is_time)):
        content = without_comments(lines)
        log = log_of(parse(path, content, separators(content)[0]), lines)
        missing = [name for name in columns if not places(name, log.header)] or columns
        found = f"its columns are {log.listing()}" if log.header else "it has no header"
        raise InputError(f"{path}: the file has no column {missing[0]!r}; {found}")
    log = Log(table, table.headings[0][1], lines)
    picked = [places(name, log.header)[0] for name in columns]
    values = log.numbers(picked)
    numeric, stamps = log.time_columns([i for i in range(len(log.header)) if i not in picked])
    given: Array | None
    if numeric or stamps:
        given = log.times(numeric, stamps)
    else:
        counted = 0 not in picked and log.counts_samples()
        given = log.sampled_times(counted, comments=len(table.rows) != len(times) - 1)
    if given is None and not log.name(0) and table.rows[0][1][0] and not log.counts_rows():
        given = log.numbers([0])[:, 0]  # pandas leaves its index unnamed
    if given is not None:
        return resample(table, given, values, times)
    log.check_one_row_per_step(times)
    return values


def _whole_signal(log: Log, times: Array, controls: int) -> Array:
    """From a file that holds only the controls, and perhaps their times or the rows' numbers."""
    free, given = _free_columns(log, controls, len(times) - 1)
    control_first = bool(free and CONTROL.fullmatch(log.name(free[0])))
    if given is None and len(free) == controls + 1 and not control_first:
        return _with_time_first(log, free, times)
    if len(free) != controls:
        if not log.header:
            log.numbers(free)  # a slip in a row tells more than the count
        found = f"{len(free)} columns" if given is None else f"a time column and {len(free)} more"
        choice = _choice(log, free, controls)
        raise log.table.error(0, f"found {found}, but expected {controls}, one per control{choice}")
    # The time is read with them, so that a file keeps to one decimal mark.
    numeric = log.time_columns([i for i in range(log.table.width) if i not in free])[0]
    values = log.numbers(numeric + _control_columns(log, free))[:, len(numeric) :]
    if given is not None:
        return resample(log.table, given, values, times)
    log.check_one_row_per_step(times)
    if not control_first and min(values.shape) > 1 and one_per_step(values[:, 0], times):
        raise log.table.error(
            0,
            f"the first column looks like the time, which leaves {controls - 1} columns "
            f"for {controls} controls; if it is a control, use the header 'u1,u2,...'",
        )
    return values


def _free_columns(log: Log, controls: int, steps: int) -> tuple[list[int], Array | None]:
    """The columns that hold neither a declared time nor the rows' numbers, and that time."""
    free, rows = list(range(log.table.width)), len(log.table.rows)
    numeric, stamps = log.time_columns(free)
    if numeric and not TIME.fullmatch(log.name(numeric[0])):
        # A name like `seconds` means the time only in front of the controls.
        numeric = numeric * (numeric[0] < len(free) - controls)
    free = [i for i in free if i not in numeric + stamps]
    if numeric or stamps:
        counted = free[:1] == [0] and len(free) > controls and log.counts_samples()
        return free[1:] if counted else free, log.times(numeric, stamps)
    counted = len(free) > controls and log.counts_samples()
    extra = len(free) - controls - counted
    # A comment may speak of other times, so it counts only if the file has no other reading.
    comments = rows != steps and not extra and not (counted and log.name(0) in ("", "x"))
    given = log.sampled_times(counted, comments)
    if given is not None and extra == 1 and not log.table.margin:  # LabVIEW's times stand there
        first = log.numbers([int(counted)])[:, 0]
        if np.allclose(np.diff(first), np.diff(given), rtol=0.05, atol=0):
            return free[counted:], None  # that column holds the times that the settings describe
    # pandas leaves its index unnamed, whether that holds row numbers or times.
    if given is None and counted:
        counted = len(log.header) > controls and bool(COUNTER.fullmatch(log.name(0)))
        counted &= bool(log.name(0)) or len(free) > controls + 1 or rows == steps
        counted &= log.counts_rows()
    return free[1:] if counted else free, given


def _with_time_first(log: Log, free: list[int], times: Array) -> Array:
    """One column more than controls is the time, whatever its name."""
    try:
        columns = log.numbers([free[0], *_control_columns(log, free[1:])])
        given, past_end = columns[:, 0], columns[-1, 0] > times[-1] * (1 + 1e-9)
        if free[0] == 0 and log.counts_rows() and len(given) >= len(times) - 1 and past_end:
            raise log.table.error(
                0,
                "the first column may hold times or step numbers; name it 't' in a header only if "
                "it holds times in the problem's units, or 'step' if there is one row per step",
            )
        return resample(log.table, given, columns[:, 1:], times)
    except InputError as error:
        if not log.header:
            raise
        taken = f"{log.header[free[0]]!r} was taken for the time"
        raise InputError(f"{error} ({taken}{_choice(log, free, len(free) - 1)})") from None


def _choice(log: Log, free: list[int], controls: int) -> str:
    """For a message, the names of the columns and how to pick from them."""
    listing = f"; the columns are {log.listing()}" if log.header else ""
    return listing + "; `columns` picks the controls by their names" * (len(free) > controls)


def _control_columns(log: Log, columns: list[int]) -> list[int]:
    """The columns in the order u1, u2, ... if they have these names, or else as they stand."""
    matches = {i: CONTROL.fullmatch(log.name(i)) for i in columns}
    number = {i: int(match[1]) for i, match in matches.items() if match and match[1]}
    return sorted(columns, key=number.__getitem__) if len(number) == len(columns) else columns
