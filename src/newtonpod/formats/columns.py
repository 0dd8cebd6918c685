"""Read a table of a property or a load, and the readings of a measured log."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from newtonpod.arrays import Array
from newtonpod.errors import InputError
from newtonpod.formats.logs import faults
from newtonpod.formats.logs.layout import whole_log
from newtonpod.formats.logs.lines import Lines
from newtonpod.formats.logs.log import Log
from newtonpod.formats.logs.named_columns import log_with
from newtonpod.formats.logs.names import CLOCK_TIME, TIME, is_time, places
from newtonpod.formats.logs.series import Series, warn_of_words
from newtonpod.formats.logs.times import (
    TimeColumns,
    Times,
    numeric_times,
    sampled_times,
    time_columns,
    times_in,
)

NEARLY_ALL = 0.9  # nothing is interpolated between readings, so only such a gap is suspect


def read_table(
    path: str | Path, columns: Sequence[str | int] | None = None, *, t_end: float | None = None
) -> Array:
    """(rows, 2): arguments that never fall, and their values. A repeated argument is a jump.

    `columns` names the two, unless the file has no others. The argument `t` or `time` is the
    log's time, however it is written; dates and clock times become seconds from the first row.
    Rows without a value are left out. `t_end` is the problem's, for a table over time: with it,
    times that seem to have another unit give a warning.
    """
    if columns is not None and (isinstance(columns, str) or len(columns) != 2):
        raise InputError(f"{path}: `columns` must name an argument and a value, but is {columns}")
    return np.column_stack(_points(*_table_in(Lines(Path(path)), columns), t_end))


def read_readings(
    path: str | Path, columns: Mapping[str, str | int], *, t_end: float | None = None
) -> tuple[Array, dict[str, Array]]:
    """The log's (rows,) times, and for each key of `columns` (rows,) values, NaN if missing.

    The times never fall, and rows without any value are left out. With the problem's `t_end`,
    times that seem to have another unit give a warning.
    """
    log, picked = log_with(Lines(Path(path)), [str(name) for name in columns.values()])
    found = time_columns(log, [i for i in range(len(log.header)) if i not in picked])
    given = _own_times(log, found, picked, t_end)
    series = Series(log.table.path, log.table.lines, given, _values(log, picked, given))
    series = series.without(np.asarray(np.isnan(series.values).all(axis=1))).rising()
    faults.warn_of_summer_time(series)
    _warn_of_span(series, t_end, NEARLY_ALL)
    return series.times.values, dict(zip(columns, series.values.T, strict=True))


def _table_in(lines: Lines, columns: Sequence[str | int] | None) -> tuple[Log, int | None, int]:
    """The log, the argument's column unless it is the log's own time, and the value's column."""
    if columns is None:
        log = whole_log(lines)
        found = time_columns(log, range(log.table.width))
        # A last column like `seconds` may be a property's value.
        timed = [i for i in found.all if i == 0 or i in found.stamps or i < log.table.width - 1]
        timed += [i for i in found.numeric if TIME.fullmatch(log.name(i))]
        others = [i for i in range(log.table.width) if i not in timed]
        if timed and len(others) == 1:
            return log, None, others[0]
        if log.table.width == 2:
            return log, 0, 1
        listing = f" ({log.listing()})" if log.header else ""
        raise InputError(
            f"{lines.path}: found {log.table.width} columns{listing}; `columns` picks two"
        )
    argument, value = map(str, columns)
    if argument.lower() != "time" and argument != "t":
        log, picked = log_with(lines, [argument, value])
        return log, picked[0], picked[1]
    log, picked = log_with(lines, [value])
    named = [i for i in places(argument, log.header) if is_time(log.name(i))]
    return log, named[0] if named else None, picked[0]


def _points(log: Log, argument: int | None, value: int, t_end: float | None) -> tuple[Array, Array]:
    found = time_columns(log, [i for i in range(log.table.width) if i != value])
    name = log.name(argument) if argument is not None else "time"
    over_time = t_end is not None or is_time(name) or bool(CLOCK_TIME.fullmatch(name))
    if argument is None or (argument in found.numeric and TIME.fullmatch(name)):
        given = _own_times(log, found, [value], t_end)
    elif argument in found.stamps:
        given = times_in(log, TimeColumns([], found.stamps, found.parts))
    else:
        numbers = log.numbers([argument])[:, 0]
        given = numeric_times(log, argument, numbers, t_end or 0) if over_time else Times(numbers)
    noun = "time" if over_time or given.dated else "argument"
    values = _values(log, [value], given)
    series = Series(log.table.path, log.table.lines, given, values)
    series = series.without(np.isnan(values[:, 0])).rising(noun).with_plain_jumps(noun)
    faults.warn_of_summer_time(series)
    if noun == "time":
        _warn_of_span(series, t_end, faults.GAP_SHARE)
    return series.times.values, series.values


def _own_times(log: Log, found: TimeColumns, picked: list[int], t_end: float | None) -> Times:
    if found.all:
        return times_in(log, found, t_end or 0)
    if sampled := sampled_times(log, 0 not in picked and log.counts_samples(), comments=True):
        return sampled
    if 0 not in picked and not log.name(0) and log.table.first[0] and not log.counts_rows():
        return numeric_times(log, 0, log.numbers([0])[:, 0], 0)  # pandas leaves its index unnamed
    raise InputError(
        f"{log.table.path}: no column holds the time; name it 't' or 'time'; the columns are "
        f"{log.listing()}"
    )


def _values(log: Log, columns: list[int], given: Times) -> Array:
    """(rows, columns), with NaN for empty cells, words and marks."""
    values = log.values(columns)
    for column, own in zip(columns, values.T, strict=True):
        holes = np.isnan(own)
        own[faults.marks(log, column, own, "such cells are left out")] = np.nan
        if np.isnan(own).all():
            name = f", {log.header[column]!r}," if column < len(log.header) else ""
            raise InputError(f"{log.table.path}: column {column + 1}{name} holds no readings")
        warn_of_words(log, column, holes)
        faults.warn_of_sensors(log, own, columns, given)
    return values


def _warn_of_span(series: Series, t_end: float | None, share: float) -> None:
    given = series.times.values
    start, end = (given[0], given[-1]) if t_end is None else (0, t_end)
    faults.warn_of_span(series, start, end, share)
