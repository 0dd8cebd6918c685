"""Warn of logs that can be read, but hardly mean what they seem to."""

import re
import warnings
from collections.abc import Sequence

import numpy as np

from newtonpod.arrays import Array, Indices
from newtonpod.formats.logs.cells import cell_in, is_words
from newtonpod.formats.logs.log import Log
from newtonpod.formats.logs.series import Mask, Series
from newtonpod.formats.logs.table import BLOCK
from newtonpod.formats.logs.times import Times

OVERLOAD = 9e36, 3.5e38  # SCPI's 9.9E+37 and 9.91E+37, netCDF's filler, the largest float32
NINES = [999, 999.9, 999.99, 6999, 7999, 9900, 9999, 9999.9, 9999.99, 99999, 99999.9, 999999]
APART = 5  # nines are a mark if they are this many times the largest other value of their sign
UNUSED = 50  # a log this many times as long as the problem; an hour has 60 minutes
GAP = 100  # an interval this many times the usual one
GAP_SHARE = 0.1  # of the problem's time, from which on a straight line across a gap matters
LABELS = 100  # columns among which the sensors' labels are looked for
SENSOR = re.compile(
    r"(?:entity|sensor|channel|chan|ch|device|probe|node|tag|topic|field|metric|measurement"
    r"|variable|parameter|quantity|signal|series|station|location|room|address|kanal)"
    r"(?:[ _-]?(?:id|name|no\.?|nr\.?|number|#))?|id|name|units?",
    re.IGNORECASE,
)
STATE = re.compile(r"state|status|mode|phase|stage|step|action|event|note|comment", re.IGNORECASE)
SWITCH = re.compile(r"on|off|true|false|yes|no|high|low|open|closed|ein|aus", re.IGNORECASE)


def marks(log: Log, column: int, values: Array, outcome: str) -> Mask:
    """(rows,) the values that stand for an overload or for no reading, with a warning."""
    if column in log.missing_from:
        found = values >= log.missing_from[column]
    else:
        found = _overloads(values) | _nines(values)
    if found.any():
        row = int(found.argmax())
        count = int(found.sum())
        warnings.warn(
            f"{log.table.place(row)}: {cell_in(log.table[row], column)} in column "
            f"{log.table.margin + column + 1} looks like the mark of an overload or of a missing "
            f"reading ({count:,} of {len(values):,} rows); {outcome}",
            stacklevel=2,
        )
    return found


def _overloads(values: Array) -> Mask:
    low, high = OVERLOAD
    return ((values >= low) & (values <= high)) | ((values <= -low) & (values >= -high))


def _nines(values: Array) -> Mask:
    """Such as -9999 far below all other values, or 9999 far above values that vary."""
    negative, positive = np.zeros((2, len(values)), dtype=bool)
    for nines in NINES:
        negative |= values == -nines
        positive |= values == nines
    others = ~(negative | positive | np.isnan(values) | _overloads(values))
    low = values.min(where=others, initial=np.inf)
    high = values.max(where=others, initial=-np.inf)
    below = negative & (values < APART * float(min(low, 0)))
    return below | (positive & (values > APART * float(max(high, 0))) & (low < high))


def warn_of_sensors(log: Log, values: Array, used: Sequence[int], times: Times | None) -> None:
    """Where the (rows,) values of one of the `used` columns seem to be several sensors' in turn."""
    rows = np.flatnonzero(~np.isnan(values[:BLOCK]))
    if len(rows) < 3:
        return
    if labelled := _labels_in_turn(log, rows, values[rows], used):
        row, sign = labelled
    elif times and _alternate(times.values[rows], values[rows]):
        row = rows[1]
        sign = "the values alternate between two levels"
    else:
        return
    warnings.warn(
        f"{log.table.place(row)}: {sign}, and were read as one series; if two sensors or more "
        "wrote them, keep the rows of one, or give each a column",
        stacklevel=2,
    )


def _labels_in_turn(
    log: Log, rows: Indices, values: Array, used: Sequence[int]
) -> tuple[int, str] | None:
    """The row where the label in some other column first changes, and the words for it."""
    for column in (i for i in range(min(log.table.width, LABELS)) if i not in used):
        named = SENSOR.fullmatch(log.name(column).lstrip("_"))
        label = cell_in(log.table.first, column)
        state = SWITCH.fullmatch(label) or STATE.search(log.name(column))
        if not named and (state or not is_words(label)):
            continue
        cells = next(log.table.column(column))
        labels = np.array([cells[row][:40] for row in rows])
        changes = np.flatnonzero(labels[1:] != labels[:-1]) + 1
        returns = len(changes) >= len(set(labels))
        if returns and (named or _zigzags(values, labels)):
            a, b = (str(labels[row]) for row in (0, changes[0]))
            place = f"column {log.table.margin + column + 1}"
            return int(rows[changes[0]]), f"the rows of {a!r} and {b!r} in {place} come in turn"
    return None


def _alternate(given: Array, values: Array) -> bool:
    """Unlike a square wave, a heater that is off every other row, or a sawtooth with jumps."""
    if len(values) < 6 or not _zigzags(values, np.arange(len(values)) % 2):
        return False
    even, odd = values[::2], values[1::2]
    paired = len(even) == len(odd) and (given[::2] == given[1::2]).all()
    varying = np.ptp(even) > 0 or np.ptp(odd) > 0
    return bool(paired or (varying and even.any() and odd.any()))


def _zigzags(values: Array, labels: Array) -> bool:
    """Whether the values are far smoother for each label than they are from row to row."""
    order = np.argsort(labels, kind="stable")
    within = np.abs(np.diff(values[order]))[labels[order][1:] == labels[order][:-1]]
    return len(within) > 1 and np.abs(np.diff(values)).mean() > 4 * within.mean()


def warn_of_summer_time(series: Series) -> None:
    """In hourly rows, the hour that repeats in autumn would pass for a jump."""
    given = series.times.values
    repeats = given[1:] == given[:-1]
    rare = 0 < repeats.sum() <= len(given) / 24
    if series.times.dated and rare and _usual(np.diff(given)) == 3600:
        warnings.warn(
            f"{series.place(int(repeats.argmax()) + 1)}: an hour repeats; if summer time ends "
            "here, write offsets like +01:00",
            stacklevel=2,
        )


def _usual(intervals: Array) -> float:
    sample = intervals[:: len(intervals) // BLOCK + 1]
    return float(np.quantile(sample[sample > 0], 0.5, method="lower")) if sample.any() else np.inf


def warn_of_span(series: Series, start: float, end: float, share: float) -> None:
    """Where a gap takes that share of the problem's time, or nearly all rows lie past its end."""
    if fault := _gap(series, start, end, share) or _unused(series, start, end):
        warnings.warn(fault, stacklevel=2)


def _gap(series: Series, start: float, end: float, share: float) -> str:
    times = series.times
    given = series.times.values
    # A signal that is typed has few rows, at any distances.
    if times.sampled or len(given) < (3 if times.dated else 10):
        return ""
    intervals = np.diff(given)
    usual = _usual(intervals)
    for row in map(int, np.flatnonzero(intervals > GAP * usual)):
        covered = min(given[row + 1], end) - max(given[row], start)
        sudden = row == 0 or intervals[row] > 10 * intervals[row - 1]
        held = not times.dated and (series.values[row] == series.values[row + 1]).all()
        if covered >= share * (end - start) and sudden and not held:
            cause = "the logger may have paused"
            if times.dated and intervals[row] > 27 * 86_400:
                cause = "the dates may have their day, month and year in another order"
            return (
                f"{series.place(row + 1)}: a gap from {given[row]:g} to {given[row + 1]:g} takes "
                f"{covered / (end - start):.0%} of the time from {start:g} to {end:g}, though rows "
                f"are usually {usual:g} apart; {cause}, or the clock was set"
            )
    return ""


def _unused(series: Series, start: float, end: float) -> str:
    times = series.times
    given = series.times.values
    ratio = float(given[-1] - start) / (end - start) if end > start else 0
    inside = int((given <= end).sum())
    rest = series.values[max(inside - 1, 0) :]
    brief = re.match("[mµμun]s|milli|micro|nano", times.unit, re.IGNORECASE)
    held = (rest == rest[0]).all()  # a last row far ahead may just hold a value
    if ratio < (2 if brief else UNUSED) or held:
        return ""
    in_seconds = bool(re.fullmatch(r"s|sec(ond)?s?", times.unit, re.IGNORECASE))
    if in_seconds and end - start >= 3600 and inside > 3:  # such as one day of a year's weather
        return ""
    if times.dated:
        cause = "dates become seconds, so check the problem's unit of time, and the dates"
    elif times.unit:
        cause = f"the file's times are in {times.unit}, and are not converted to the problem's unit"
    else:
        cause = "the file may have another unit of time than the problem, such as milliseconds"
    return (
        f"{series.path}: the times run to {given[-1]:g}, {ratio:,.0f} times as far as the "
        f"problem's, so most of the log lies past the end; {cause}"
    )
