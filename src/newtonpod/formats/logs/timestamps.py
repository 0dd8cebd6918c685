"""Turn the dates and clock times of a log into seconds from its first row."""

import re
import warnings
from array import array
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from newtonpod.arrays import Array
from newtonpod.errors import InputError
from newtonpod.formats.logs.calendars import DAY, LEAP_YEAR, day_numbers, elapsed, unwrapped

MONTHS = ["jan", "feb", "mar|mär|mrz", "apr", "may|mai", "jun", "jul", "aug", "sep", "oct|okt"]
MONTHS += ["nov", "dec|dez"]
MONTH_NUMBERS = {name: i for i, names in enumerate(MONTHS, 1) for name in names.split("|")}
ZONES = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1}
ZONES |= {"MESZ": 2, "EET": 2, "EEST": 3, "JST": 9, "AEST": 10, "AEDT": 11, "EST": -5, "EDT": -4}
ZONES |= {"CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}

MONTH = rf"(?:{'|'.join(MONTHS)})[a-z]*\.?"
FIELD = r"(?:\d{4}|\d\d?)"
DATES = [
    rf"{FIELD}(?P<mark>[-/._])\d\d?(?P=mark){FIELD}",
    rf"{FIELD}\.?[-/ ]{MONTH}[-/ ]{FIELD}|\d\d?{MONTH}{FIELD}",
    rf"{MONTH} \d\d?,? \d{{4}}",
    r"\d{4}年\d\d?月\d\d?日|\d\d?\. \d\d?\. \d{4}",
    r"(?:19|20)\d\d[01]\d[0-3]\d(?=[-T:_ ]\d)",
    rf"(?P<yearless>\d\d?/\d\d?|{MONTH} +\d\d?)(?= +\d\d?:\d)",
]
CLOCKS = [
    r"\d{1,4}:[0-5]\d(?::(?:[0-5]\d|60))?",
    r"\d\d?h ?[0-5]?\dm(?:in)? ?[0-5]?\ds",
    # These are times only after a date.
    r"(?(date)[0-2]\d[-._][0-5]\d[-._][0-5]\d|(?!))",
    r"(?(date)(?:(?<=[-T:_])|(?<=\d{8} ))[0-2]\d[0-5]\d(?:[0-5]\d)?|(?!))",
]
DATE = rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(?P<date>{'|'.join(DATES)})"
CLOCK = (
    r"(?(date)(?:[-T:_,]|,? +| - | at )|(?:(?P<days>\d{1,6}) days?,? )?)"
    rf"(?P<clock>{'|'.join(CLOCKS)})(?:[.,:](?P<fraction>\d+))? ?(?P<half>[ap]\.?m\.?)? ?"
    rf"(?P<zone>{'|'.join(ZONES)})? ?(?P<offset>[+-]\d\d(?::?\d\d)?)?"
    r"(?(offset)(?: \([a-z ]+\))?)"
    r"(?(yearless)(?: ?(?P<year>(?:19|20)\d\d))?)"
    r"(?(date)|(?:(?<= )(?P<date_after>\d{1,4}[-/.]\d\d?[-/.]\d{1,4}))?)"
)
STAMP = re.compile(rf"(?=\w)(?:{DATE})?(?:{CLOCK})?", re.IGNORECASE)
DIGITS = re.compile(r"\d+")
FIRST = {"y": "year first", "d": "day first", "m": "month first"}

Place = Callable[[int], str]  # a row's file and line, for messages


@dataclass(frozen=True)
class Stamps:
    """A column of times, split into its parts.

    Attributes:
        dates: the different dates as they are written, or none.
        date: (rows,) the index of each row's.
        clock: (rows,) whole seconds of the day, taking 10:30 for hours and minutes.
        fraction: (rows,) of a second.
        short: a time like 10:30, if all are like it and might be minutes and seconds.
    """

    dates: list[str]
    date: Array
    clock: Array
    fraction: Array
    short: str
    has_fractions: bool


def stamps_of(texts: Iterable[str], place: Place) -> Stamps:
    dates: dict[str, int] = {}
    codes = array("i")
    clocks = array("d")
    fractions = array("d")
    example = ""
    kind = None
    short = True
    has_fractions = False
    for row, text in enumerate(texts):
        stamp = STAMP.fullmatch(text)
        date = (stamp["date"] or stamp["date_after"]) if stamp else None
        own = stamp and (bool(date), bool(stamp["half"]), bool(stamp["year"]))
        if not row:
            example = text
            kind = own
        if not stamp or own != kind:
            raise InputError(f"{place(row)}: {text[:40]!r} is no date or time like {example!r}")
        if date:
            dated = f"{date} {stamp['year']}" if stamp["year"] else date
            codes.append(dates.setdefault(dated, len(dates)))
        # Spreadsheets leave out the clock time at midnight.
        clocks.append(_clock(stamp) if stamp["clock"] else 0)
        fractions.append(float(f"0.{stamp['fraction'] or 0}"))
        has_fractions = has_fractions or bool(stamp["fraction"])
        short = short and not date and not stamp["half"] and stamp["clock"].count(":") == 1
    return Stamps(
        list(dates),
        np.frombuffer(codes, np.intc),
        np.frombuffer(clocks),
        np.frombuffer(fractions),
        text if short else "",
        has_fractions,
    )


def _clock(stamp: re.Match[str]) -> int:
    text = stamp["clock"]
    fields = re.findall("..", text) if text.isdigit() else DIGITS.findall(text)
    hour, minute, second = map(int, [*fields, "0"][:3])
    if stamp["half"]:
        hour = hour % 12 + 12 * (stamp["half"][0] in "pP")
    if stamp["offset"]:
        offset = stamp["offset"].replace(":", "")
        minute -= int(offset[0] + "1") * (60 * int(offset[1:3]) + int(offset[3:] or 0))
    elif stamp["zone"]:
        hour -= ZONES.get(stamp["zone"].upper(), 0)
    return DAY * int(stamp["days"] or 0) + 3600 * hour + 60 * minute + second


def seconds(stamps: Stamps, name: str, place: Place) -> Array:
    """(rows,) from the first row. The name of the columns may tell the order of the fields."""
    if stamps.dates:
        whole = _dated(stamps, name, place)
    elif _minutes_first(stamps, name, place):
        whole = unwrapped(stamps.clock / 60, 3600)
    else:
        whole = unwrapped(stamps.clock, DAY)
    return whole + (stamps.fraction - stamps.fraction[0])


def _minutes_first(stamps: Stamps, name: str, place: Place) -> bool:
    """Whether times such as 10:30 are minutes and seconds, not hours and minutes."""
    if not stamps.short or re.search(r"\b(hh?:m|h:min)", name, re.IGNORECASE):
        return False
    if stamps.has_fractions or re.search(r"\b(mm?|min):s", name, re.IGNORECASE):
        return True
    if 0 <= stamps.clock[0] < 3600 or stamps.clock.max() >= 25 * 3600:  # as on a stopwatch
        raise InputError(
            f"{place(0)}: times like {stamps.short!r} may be hours and minutes, or "
            "minutes and seconds; say which in the header, as 'time (hh:mm)' or 'time (mm:ss)'"
        )
    return False


def _dated(stamps: Stamps, name: str, place: Place) -> Array:
    """In the one order of year, month and day that fits all rows."""
    example = stamps.dates[0]
    orders = _orders(example, name)
    size = len(orders[0])
    fields = np.fromiter((_fields(date, size) for date in stamps.dates), (float, size))
    readings = {}
    reached = 0
    for order in orders:
        part = dict(zip(order, fields.T, strict=True))
        year = part["y"] + 2000 * (part["y"] < 100) if "y" in part else None
        days = day_numbers(np.array(LEAP_YEAR) if year is None else year, part["m"], part["d"])
        if np.isnan(days).any():
            reached = max(reached, int(np.isnan(days).argmax()))
            continue
        rows = stamps.date
        years = None if year is None else year[rows]
        readings[order] = elapsed(years, part["m"][rows], part["d"][rows], stamps.clock)
    if not readings:
        raise InputError(
            f"{place(int((stamps.date == reached).argmax()))}: {stamps.dates[reached]!r} is no "
            "date, or has its day and month in another order than the rows above"
        )
    usual, times = next(iter(readings.items()))
    if all(np.array_equal(times, other) for other in readings.values()):
        return times
    unbroken = [order for order, other in readings.items() if _runs_on(other, stamps.date)]
    if _has_day_first(example) and usual == "dmy":
        if unbroken != ["ymd"]:
            return times
        warnings.warn(
            f"{place(0)}: dates like {example!r} were read with the year first, since the day "
            "first would leave a gap of a year at midnight; write the year in full to be sure",
            stacklevel=2,
        )
    if not unbroken or not all(
        np.array_equal(readings[unbroken[0]], readings[x]) for x in unbroken
    ):
        raise InputError(
            f"{place(0)}: the day and month of dates like {example!r} are ambiguous, as they may "
            f"have the {' or the '.join(FIRST[order[0]] for order in readings)}; "
            "write them as year-month-day, like 2024-01-31"
        )
    return readings[unbroken[0]]


def _runs_on(times: Array, date: Array) -> bool:
    """Whether the rows follow each other across midnight as they do within a day."""
    steps = np.abs(np.diff(times))
    midnight = date[1:] != date[:-1]
    return not midnight.all() and steps[midnight].max() <= 2 * steps[~midnight].max()


def _has_day_first(date: str) -> bool:
    """As is the custom where points part a date, or where it names its month."""
    return bool(re.search(r"[.a-zA-Z]", date))


def _orders(date: str, name: str) -> list[str]:
    """The orders that the fields may have, the customary one first."""
    if re.match(r"\d{4}", date):
        return ["ymd"]
    yearless = len(re.findall(r"\d+|[^\W\d_]+", date)) == 2
    if date[0].isalpha():
        return ["md" if yearless else "mdy"]
    if yearless:
        return ["md", "dm"]
    if stated := re.search(r"\b([dmyjt])\1*[-/.]([dmt])\2*[-/.]([dmyjt])\3*\b", name.lower()):
        order = "".join(stated.groups()).translate(str.maketrans("jt", "yd"))
        if order in ("dmy", "mdy", "ymd"):
            return [order]
    short_year = [] if re.search(r"\d{4}", date) else ["ymd"]
    return ["dmy", *short_year] if _has_day_first(date) else ["dmy", "mdy", *short_year]


def _fields(date: str, size: int) -> list[int]:
    if date.isdigit():
        texts = [date[:4], date[4:6], date[6:]]
    else:
        texts = re.findall(r"\d+|[a-zä]+", date.lower())
    fields = [int(text) if text.isdigit() else MONTH_NUMBERS.get(text[:3], 0) for text in texts]
    return fields if len(fields) == size else [0] * size
