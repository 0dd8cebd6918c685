"""Read a control signal from a CSV file or a log, and put it on the time grid."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from newtonpod.arrays import Array
from newtonpod.errors import InputError
from newtonpod.formats.logs import faults
from newtonpod.formats.logs.cells import without_unit
from newtonpod.formats.logs.layout import separators, whole_log
from newtonpod.formats.logs.lines import NUMERIC, Line, Lines, head, without_comments
from newtonpod.formats.logs.log import Log
from newtonpod.formats.logs.named_columns import log_with
from newtonpod.formats.logs.names import CONTROL, COUNTER, TIME, is_known, is_time
from newtonpod.formats.logs.resampling import one_per_step, resample
from newtonpod.formats.logs.series import Series, event_rows, warn_of_words
from newtonpod.formats.logs.times import (
    TimeColumns,
    Times,
    numeric_times,
    sampled_times,
    time_columns,
    times_in,
)


def read_signal(
    path: str | Path, times: Array, controls: int, columns: Sequence[str] | None = None
) -> Array:
    """(steps, controls): the value of each control on each interval between the steps + 1 `times`.

    `columns` names one column of a wider file for each control. A file without times has one row
    per step. So has one whose times are the intervals' starts or midpoints. Any other is
    interpolated linearly, and averaged over each interval if it has several rows in one.
    """
    lines = Lines(Path(path))
    times = np.asarray(times, dtype=float)
    if columns is not None:
        names = [columns] if isinstance(columns, str) else [str(name) for name in columns]
        return _picked_signal(lines, names, times, controls)
    top = head(without_comments(lines))
    candidates = separators(top)
    if len(candidates) == 1 or _has_comma_header(top):
        return _whole_signal(whole_log(lines, candidates[0]), times, controls)
    return _with_lone_commas(lines, top, times, controls)


def _with_lone_commas(lines: Lines, top: list[Line], times: Array, controls: int) -> Array:
    """From rows like `0,5`, which may be a time and a value, or one half."""
    rows = [line for line in top if NUMERIC.fullmatch(line[1])]
    leading = [re.match(r"\s*([+-]?\d{1,18})(,|\s*$)", line) for _, line in rows]
    like_times = (np.diff([int(whole[1]) for whole in leading if whole]) > 0).all()
    readings = []
    errors = {}
    for separator in " ,":
        try:
            readings.append(_whole_signal(whole_log(lines, separator), times, controls))
        except InputError as error:
            errors[separator] = str(error)
        if readings and not like_times:
            break
    if len(readings) > 1:
        number, line = next(row for row in reversed(rows) if "," in row[1])
        raise InputError(
            f"{lines.path}, line {number}: {line.strip()!r} may be two columns or one number with "
            "a decimal comma; add the header 't,u1' for a time and a value, or 'u1' for one number"
        )
    if readings:
        return readings[0]
    other = errors[" "].removeprefix(str(lines.path)).lstrip(",: ")
    if errors[" "] == errors[","]:
        raise InputError(errors[","])
    raise InputError(f"{errors[',']} (read with decimal commas instead: {other})")


def _has_comma_header(lines: list[Line]) -> bool:
    """Unlike `Power, kW` or a title, which may stand above decimal commas."""
    last = max(number for number, line in lines if NUMERIC.fullmatch(line))
    texts = [line for number, line in lines if number < last and not NUMERIC.fullmatch(line)]
    cells = (cell.strip(' "') for line in texts if "," in line for cell in line.split(","))
    if any(is_known(cell) or is_time(cell) or cell == "Increment" for cell in cells):
        return True
    return any(
        re.fullmatch(r'"?[^\W\d][^,]*(,"?[^\W\d][^,]*)+', without_unit(x)) for x in texts[-1:]
    )


def _picked_signal(lines: Lines, names: list[str], times: Array, controls: int) -> Array:
    if len(names) != controls or not all(name.strip() for name in names):
        raise InputError(
            f"{lines.path}: `columns` must name one column for each of the {controls} controls, "
            f"but is {names}"
        )
    log, picked = log_with(lines, names)
    values = log.values(picked)
    found = time_columns(log, [i for i in range(len(log.header)) if i not in picked])
    per_step = len(log.table) == len(times) - 1
    # With one row per step, numbers of the calendar may be mere labels.
    declared = found.stamps or any(is_time(log.name(i)) for i in found.numeric)
    given: Times | None
    if declared or (found.all and not per_step):
        given = times_in(log, found, times[-1])
    else:
        given = sampled_times(log, 0 not in picked and log.counts_samples(), comments=not per_step)
    unnamed = not log.name(0) and log.table.first[0] and not found.all  # as pandas leaves its index
    if given is None and unnamed and not log.counts_rows():
        given = numeric_times(log, 0, log.numbers([0])[:, 0], times[-1])
    return _on_steps(log, picked, values, given, times)


def _on_steps(
    log: Log, columns: list[int], values: Array, given: Times | None, times: Array
) -> Array:
    """(steps, controls) from the (rows, controls) values of those columns."""
    if given is None or one_per_step(given.values, times):
        log.complete(values, columns)
        _check_one_row_per_step(log, len(times) - 1)
        for column, own in zip(columns, values.T, strict=True):
            faults.marks(log, column, own, "it is used as it stands")
            faults.warn_of_sensors(log, own, columns, None)
        return np.array(values)
    skipped = event_rows(log, columns, values)
    for column, own in zip(columns, values.T, strict=True):
        warn_of_words(log, column, np.isnan(own))
        faults.warn_of_sensors(log, own, columns, given)
        skipped |= faults.marks(log, column, own, "such rows are left out")
    if skipped.all():
        raise log.table.error(0, "all rows hold the mark of an overload or of a missing reading")
    series = Series(log.table.path, log.table.lines, given, values)
    series = series.without(skipped).rising().with_plain_jumps()
    try:
        signal = resample(series, times)
    except InputError as error:
        if skipped[0] or skipped[-1]:
            raise InputError(f"{error} (rows without a reading do not count)") from None
        raise
    faults.warn_of_summer_time(series)
    faults.warn_of_span(series, times[0], times[-1], faults.GAP_SHARE)
    return signal


def _check_one_row_per_step(log: Log, steps: int) -> None:
    table = log.table
    if len(table) != steps:
        raise InputError(
            f"{table.path}, lines {table.lines[0]} to {table.lines[-1]}: found {len(table)} rows, "
            f"but a file without a time column needs one for each of the {steps} "
            "steps; a time column is named 't' or 'time', or holds dates or clock times"
        )


def _whole_signal(log: Log, times: Array, controls: int) -> Array:
    """From a file that holds only the controls, and perhaps their times or the rows' numbers."""
    found = _declared_time(log, controls)
    free, given = _free_columns(log, found, times, controls)
    control_first = bool(free and CONTROL.fullmatch(log.name(free[0])))
    if given is None and len(free) == controls + 1 and not control_first:
        return _with_time_first(log, free, times)
    if len(free) != controls:
        if not log.header:
            log.check_numbers(free)
        count = f"{len(free)} columns" if given is None else f"a time column and {len(free)} more"
        choice = _choice(log, free, controls)
        raise log.table.error(0, f"found {count}, but expected {controls}, one per control{choice}")
    # The time is read with them, so that a file keeps to one decimal mark.
    columns = _control_columns(log, free)
    values = log.values(found.numeric + columns)[:, len(found.numeric) :]
    signal = _on_steps(log, columns, values, given, times)
    plain = given is None and not control_first and min(signal.shape) > 1
    if plain and one_per_step(signal[:, 0], times):
        raise log.table.error(
            0,
            f"the first column looks like the time, which leaves {controls - 1} columns "
            f"for {controls} controls; if it is a control, use the header 'u1,u2,...'",
        )
    return signal


def _declared_time(log: Log, controls: int) -> TimeColumns:
    """Names like `seconds` or `day` mean the time only where they leave room for the controls."""
    width = log.table.width
    found = time_columns(log, range(width))
    numeric = found.numeric
    if numeric and not TIME.fullmatch(log.name(numeric[0])) and numeric[0] >= width - controls:
        numeric = []
    found = TimeColumns(numeric, found.stamps, found.parts)
    if width - len(found.all) >= controls:
        return found
    return TimeColumns([i for i in numeric if is_time(log.name(i))], found.stamps, {})


def _free_columns(
    log: Log, found: TimeColumns, times: Array, controls: int
) -> tuple[list[int], Times | None]:
    """The columns that hold neither a declared time nor the rows' numbers, and that time."""
    free = [i for i in range(log.table.width) if i not in found.all]
    counted = free[:1] == [0] and len(free) > controls and log.counts_samples()
    if found.all:
        return free[1:] if counted else free, times_in(log, found, times[-1])
    per_step = len(log.table) == len(times) - 1
    extra = len(free) - controls - counted
    # A comment may speak of other times, so it counts only if the file has no other reading.
    comments = not per_step and not extra and not (counted and log.name(0) in ("", "x"))
    given = sampled_times(log, counted, comments)
    if given is not None and extra == 1 and not log.table.margin:  # LabVIEW's times stand there
        first = log.numbers([int(counted)])[:, 0]
        if np.allclose(np.diff(first), np.diff(given.values[:2]), rtol=0.05, atol=0):
            return free[counted:], None  # that column holds the times that the settings describe
    # pandas leaves its index unnamed, whether that holds row numbers or times.
    if given is None and counted:
        counted = len(log.header) > controls and bool(COUNTER.fullmatch(log.name(0)))
        counted &= bool(log.name(0)) or len(free) > controls + 1 or per_step
        counted &= log.counts_rows()
    return free[1:] if counted else free, given


def _with_time_first(log: Log, free: list[int], times: Array) -> Array:
    """One column more than controls is the time, whatever its name."""
    try:
        columns = _control_columns(log, free[1:])
        values = log.values([free[0], *columns])
        first = log.complete(values[:, :1], free[:1])[:, 0]
        past_end = first[-1] > times[-1] * (1 + 1e-9)
        if free[0] == 0 and past_end and len(first) >= len(times) - 1 and log.counts_rows():
            raise log.table.error(
                0,
                "the first column may hold times or step numbers; name it 't' in a header only if "
                "it holds times in the problem's units, or 'step' if there is one row per step",
            )
        given = numeric_times(log, free[0], first, times[-1])
        return _on_steps(log, columns, values[:, 1:], given, times)
    except InputError as error:
        if not log.header:
            raise
        taken = f"{log.header[free[0]]!r} was taken for the time"
        raise InputError(f"{error} ({taken}{_choice(log, free, len(free) - 1)})") from None


def _choice(log: Log, free: list[int], controls: int) -> str:
    """For a message, the names of the columns and how to pick from them."""
    listing = f"; the columns are {log.listing()}" if log.header else ""
    if len(free) > controls:
        return f"{listing}; `columns` picks the controls by their names"
    return listing


def _control_columns(log: Log, columns: list[int]) -> list[int]:
    """The columns in the order u1, u2, ... if they have these names, or else as they stand."""
    matches = {i: CONTROL.fullmatch(log.name(i)) for i in columns}
    number = {i: int(match[1]) for i, match in matches.items() if match and match[1]}
    return sorted(columns, key=number.__getitem__) if len(number) == len(columns) else columns
