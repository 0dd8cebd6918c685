"""The ways in which a log may tell the time."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from newtonpod.arrays import Array
from newtonpod.formats.logs.calendars import DAY, LEAP_YEAR, day_numbers, elapsed, unwrapped
from newtonpod.formats.logs.cells import QUANTITY, cell_in, is_words
from newtonpod.formats.logs.lines import without_comments
from newtonpod.formats.logs.log import Log
from newtonpod.formats.logs.names import CLOCK_TIME, OTHER_TIME, PARTS, SAMPLE, TIME
from newtonpod.formats.logs.numbers import unit_of
from newtonpod.formats.logs.sampling import sampling
from newtonpod.formats.logs.table import BLOCK
from newtonpod.formats.logs.timestamps import STAMP, seconds, stamps_of

UNIX_TIMES = 6.3e8, 4.1e9  # from 1990 to 2100
SERIAL_DAYS = 32_874, 73_051  # the same, as spreadsheets count them
CLOCK_PARTS = {"hour": 3600, "minute": 60, "second": 1}
UNIT = re.compile(
    r"(?<![^\W_])([mµμun]?s|(milli|micro|nano)?sec(ond)?s?|millis|micros|min(ute)?s?|h(ours?|rs?)?"
    r"|d(ays?)?)\W*$",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Times:
    """The time of each row.

    Attributes:
        values: (rows,).
        unit: as the file states it, if it does.
        dated: whether they are seconds that were counted from dates or clock times.
        sampled: whether they follow from a start and an increment.
    """

    values: Array
    unit: str = ""
    dated: bool = False
    sampled: bool = False


@dataclass(frozen=True)
class TimeColumns:
    """The columns with the time as numbers, as dates or clock times, and as a date's parts."""

    numeric: list[int]
    stamps: list[int]
    parts: dict[str, int]

    @property
    def all(self) -> list[int]:
        return [*self.numeric, *self.stamps, *self.parts.values()]


def time_columns(log: Log, free: Sequence[int]) -> TimeColumns:
    """Among the `free` columns."""
    stamps = [i for i in free if STAMP.fullmatch(cell_in(log.table.first, i))]
    others = [i for i in free if i not in stamps and i < len(log.header)]
    parts = _parts(log, others, dated=bool(stamps))
    for names in (TIME, OTHER_TIME, CLOCK_TIME):
        named = [i for i in others if names.fullmatch(log.name(i)) and i not in parts.values()]
        if names is CLOCK_TIME:
            named = [i for i in named if QUANTITY.fullmatch(cell_in(log.table.first, i))]
        if named := [i for i in named if any(log.table.cells(i))]:
            # LabVIEW may repeat the time for each channel.
            same = [i for i in named if log.name(i) == log.name(named[0])]
            return TimeColumns(named[:1] if names is TIME else same, stamps, parts)
    return TimeColumns([], stamps, parts)


def _parts(log: Log, columns: list[int], dated: bool) -> dict[str, int]:
    """The columns of year, month, day, hour, minute and second, as far as they tell a time."""
    numeric = [i for i in reversed(columns) if cell_in(log.table.first, i)[:1].isdigit()]
    found = {part: i for part in PARTS for i in numeric if PARTS[part].fullmatch(log.name(i))}
    date = {}
    for needed in (["day of the year"], ["month", "day"]):
        if all(part in found for part in needed):
            date = {part: found[part] for part in ["year", *needed] if part in found}
    clock: dict[str, int] = {}
    for part in CLOCK_PARTS:
        if part not in found or log.name(found[part] + 1).lower() == "max":  # beside `Min`
            break
        clock[part] = found[part]
    return date | clock if date or dated or len(clock) > 1 else {}


def times_in(log: Log, columns: TimeColumns, end: float = 0) -> Times:
    """Numbers stay as they are, unless they are dates and lie past the problem's `end`."""
    numeric = columns.numeric
    if pair := _date_and_digits(log, columns, end):
        stamps = stamps_of(_joined(log, pair, "T"), log.table.place)
        counted = seconds(stamps, cell_in(log.header, pair[0]), log.table.place)
        return _from_the_start(log, [*pair, *columns.all], counted)
    if numeric and (not columns.stamps or TIME.fullmatch(log.name(numeric[0]))):
        given = log.numbers(numeric)
        if (differ := (given != given[:, :1]).any(axis=1)).any():
            raise log.table.error(int(differ.argmax()), "the channels have different times")
        return numeric_times(log, numeric[0], given[:, 0], end)
    return _from_the_start(log, columns.all, _dates_and_clocks(log, columns))


def _date_and_digits(log: Log, columns: TimeColumns, end: float) -> list[int]:
    """The columns of a date and of a clock time beside it like 0930, 093000 or 09.30.00."""
    first = log.table.first
    for i in [*columns.numeric, *columns.stamps]:
        stamp = i and STAMP.fullmatch(f"{cell_in(first, i - 1)}T{cell_in(first, i)}")
        if not stamp or ":" in first[i] or not TIME.fullmatch(log.name(i)):
            continue
        pair = [i - 1, i]
        width = len(first[i])
        fixed = all(len(cell) == width for cell in log.table.cells(i))
        no_number = not first[i].isdigit() or first[i][0] == "0" or int(first[i]) > end
        if fixed and no_number and all(map(STAMP.fullmatch, _joined(log, pair, "T"))):
            return pair
    return []


def _joined(log: Log, columns: list[int], between: str) -> Iterator[str]:
    return map(between.join, zip(*map(log.table.cells, columns), strict=True))


def numeric_times(log: Log, column: int, given: Array, end: float) -> Times:
    """From the (rows,) numbers of that column."""
    name = cell_in(log.header, column)
    if given.min() > end and (counted := _dates_as_numbers(given, name)) is not None:
        return _from_the_start(log, [column], counted)
    below = log.settings[-1][1].split(log.table.separator) if log.settings else []
    stated = UNIT.search(name) or UNIT.fullmatch(cell_in(below, column).strip(' "(['))
    last = cell_in(log.table[len(given) - 1], column)
    return Times(given, unit_of(last) or (stated[1] if stated else ""))


def sampled_times(log: Log, counted: bool, comments: bool) -> Times | None:
    """From a start and an increment, and the samples' numbers if the first column has them."""
    settings = log.settings if comments else list(without_comments(log.settings))
    if not (found := sampling(log.table.path, settings, log.table.separator)):
        return None
    start, increment = found
    first = (log.first_count or 0) if counted else 0
    times = np.arange(len(log.table), dtype=float)
    if first != 1:  # the samples count from 0, or the file begins at a later one
        times += first
    times *= increment
    times += start
    return Times(times, sampled=True)


def _dates_as_numbers(given: Array, name: str) -> Array | None:
    """Seconds from digits like 202403011000, from Unix times, or from a spreadsheet's days."""
    low, high = given.min(), given.max()
    for clock_fields in range(4):
        scale = 100**clock_fields
        if low >= 1900_00_00 * scale and high < 2100_00_00 * scale and not (given % 1).any():
            date, clock = np.divmod(given * 100 ** (3 - clock_fields), 100**3)
            hour, minute, second = _pairs(clock)
            valid = (hour <= 24) & (minute < 60) & (second < 60)
            if valid.all() and np.isfinite(day_numbers(*_pairs(date))).all():
                return elapsed(*_pairs(date), 3600 * hour + 60 * minute + second)
    for per_second in (1, 1e3, 1e6, 1e9):
        if UNIX_TIMES[0] * per_second <= low and high <= UNIX_TIMES[1] * per_second:
            return (given - given[0]) / per_second
    if re.search("dat(e|um)", name, re.IGNORECASE) and SERIAL_DAYS[0] <= low <= SERIAL_DAYS[1]:
        return np.round((given - given[0]) * DAY, 3)
    return None


def _pairs(digits: Array) -> tuple[Array, Array, Array]:
    return digits // 10_000, digits // 100 % 100, digits % 100


def _dates_and_clocks(log: Log, columns: TimeColumns) -> Array:
    """The date and the clock time may each be a stamp, or have a column for each part."""
    table = log.table
    kinds = {i: STAMP.fullmatch(table.first[i]) for i in columns.stamps}
    dates = [i for i, stamp in kinds.items() if stamp and (stamp["date"] or stamp["date_after"])]
    clocks = [i for i, stamp in kinds.items() if stamp and stamp["clock"]][:1]
    digits = [i for i in columns.numeric if re.fullmatch(r"(19|20)\d{6}", cell_in(table.first, i))]
    used = clocks if set(clocks) & set(dates) else (dates or digits)[:1] + clocks
    has_date = bool(used) and used[0] in dates + digits
    part = {
        name: log.numbers([column])[:, 0]
        for name, column in columns.parts.items()
        if not (clocks if name in CLOCK_PARTS else has_date)
    }
    clock = np.zeros(len(table))
    for name in CLOCK_PARTS.keys() & part.keys():
        clock += CLOCK_PARTS[name] * part.pop(name)
    if used:
        stamps = stamps_of(_joined(log, used, " "), table.place)
        if not part:
            names = " ".join(cell_in(log.header, i) for i in used)
            return seconds(replace(stamps, clock=stamps.clock + clock), names, table.place)
        clock += stamps.clock + stamps.fraction
    return _from_parts(log, part, clock) if part else unwrapped(clock, DAY)


def _from_parts(log: Log, part: dict[str, Array], clock: Array) -> Array:
    year = part.get("year")
    if year is not None:
        year = year + np.where(year < 50, 2000, 1900) * (year < 100)
    if "day of the year" in part:
        month = day = np.broadcast_to(1.0, len(clock))
        clock += DAY * (part["day of the year"] - 1)
    else:
        month, day = part["month"], part["day"]
    invalid = np.isnan(day_numbers(np.array(LEAP_YEAR) if year is None else year, month, day))
    if invalid.any():
        raise log.table.error(int(invalid.argmax()), "the year, month and day make no date")
    return elapsed(year, month, day, clock)


def _from_the_start(log: Log, columns: list[int], counted: Array) -> Times:
    """Seconds from the earliest row that is no mere event, such as the logger's launch."""
    if counted[-1] < counted[0]:
        start = -1 - _events(log, reversed(log.table), columns)
    else:
        start = _events(log, log.table, columns)
    return Times(counted - counted[start], "s", dated=True)


def _events(log: Log, rows: Iterable[list[str]], times: list[int]) -> int:
    """How many of the first rows have no reading, but words where the next row has none."""
    skipped = set(times)
    if log.header and SAMPLE.fullmatch(log.name(0)):
        skipped.add(0)
    worded: list[set[int]] = []
    for cells in islice(rows, BLOCK):
        own = {i: cell for i, cell in enumerate(cells) if i not in skipped}
        if read := {i for i, cell in own.items() if QUANTITY.fullmatch(cell)}:
            return len(worded) if all(words - read for words in worded) else 0
        worded.append({i for i, cell in own.items() if is_words(cell)})
    return 0
