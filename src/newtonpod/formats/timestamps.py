"""Turn the dates and clock times of a log into seconds from its first row."""

import re
from datetime import date
from pathlib import Path

import numpy as np

from newtonpod.arrays import Array
from newtonpod.errors import InputError

MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
MONTH = rf"(?:{'|'.join(MONTHS)})[a-z]*\.?"
DATE = (
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(?P<date>"
    r"(?:\d{4}|\d\d?)(?P<mark>[-/.])\d\d?(?P=mark)(?:\d{4}|\d\d?)"
    rf"|(?:\d{{4}}|\d\d?)\.?[-/ ]{MONTH}[-/ ](?:\d{{4}}|\d\d?)|{MONTH} \d\d?,? \d{{4}}"
    r"|\d{8}(?=T))"
)
CLOCK = (
    r"(?P<clock>\d{1,4}:[0-5]\d(?::(?:[0-5]\d|60))?|(?<=T)\d{6})(?:[.,:](?P<fraction>\d+))?"
    r" ?(?P<half>[ap]\.?m\.?)? ?(?P<zone>Z|UTC|GMT)? ?(?P<offset>[+-]\d\d(?::?\d\d)?)?"
)
STAMP = re.compile(rf"(?=\w)(?:{DATE})?(?:(?(date)(?:T|,? +|_)){CLOCK})?", re.IGNORECASE)
ORDERS = {"ymd": "year first", "dmy": "day first", "mdy": "month first"}
DAY = 86_400


def seconds(path: Path, stamps: list[tuple[int, str]], name: str) -> Array:
    """(rows,) from the line and the text of each row's time, in the column of that name."""
    found: list[re.Match[str]] = []
    for line, text in stamps:
        match = STAMP.fullmatch(text)
        if not match or (found and _parts(match) != _parts(found[0])):
            raise InputError(
                f"{path}, line {line}: {text[:40]!r} is no date or time like {stamps[0][1]!r}"
            )
        found.append(match)
    whole = np.zeros(len(found), dtype=np.int64)
    if found[0]["clock"]:
        minutes = _minutes_first(path, stamps[0][0], found, name)
        whole += [_clock(match, minutes) for match in found]
        if not found[0]["date"]:
            period = 3600 if minutes else DAY  # a clock that falls back by most of it has wrapped
            whole[1:] += period * np.cumsum(np.diff(whole) < -period / 2)
    if found[0]["date"]:
        whole += DAY * _days(path, [line for line, _ in stamps], [m["date"] for m in found])
    fraction = np.array([float(f"0.{match['fraction'] or 0}") for match in found])
    return (whole - whole[0]) + (fraction - fraction[0])


def _parts(match: re.Match[str]) -> list[bool]:
    return [bool(match[part]) for part in ("date", "clock", "half")]


def _minutes_first(path: Path, line: int, stamps: list[re.Match[str]], name: str) -> bool:
    """Whether times such as 10:30 are minutes and seconds, not hours and minutes."""
    first = stamps[0]
    if first["date"] or first["half"] or any(m["clock"].count(":") != 1 for m in stamps):
        return False
    if re.search(r"\b(hh?:m|h:min)", name, re.IGNORECASE):
        return False
    if re.search(r"\b(mm?|min):s", name, re.IGNORECASE) or any(m["fraction"] for m in stamps):
        return True
    leading = [int(match["clock"].partition(":")[0]) for match in stamps]
    if leading[0] == 0 or max(leading) > 24:  # a stopwatch, not the time of day
        raise InputError(
            f"{path}, line {line}: times like {stamps[-1][0]!r} may be hours and minutes, or "
            "minutes and seconds; say which in the header, as 'time (hh:mm)' or 'time (mm:ss)'"
        )
    return False


def _clock(match: re.Match[str], minutes_first: bool) -> int:
    text = match["clock"]
    fields = [int(field) for field in (text.split(":") if ":" in text else re.findall("..", text))]
    hour, minute, second = [0, *fields] if minutes_first else [*fields, 0][:3]
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"][0] in "pP")
    offset = (match["offset"] or "+00").replace(":", "")
    ahead = int(offset[0] + "1") * (60 * int(offset[1:3]) + int(offset[3:] or 0))
    return 3600 * hour + 60 * (minute - ahead) + second


def _days(path: Path, lines: list[int], dates: list[str]) -> Array:
    """(rows,) days from the first, in the one order of year, month and day that fits all rows."""
    readings = {order: dict[str, int]() for order in _orders(dates[0])}
    for text in dict.fromkeys(dates):
        days = {order: _ordinal(text, order) for order in readings}
        readings = {order: known for order, known in readings.items() if days[order]}
        if not readings:
            raise InputError(
                f"{path}, line {lines[dates.index(text)]}: {text!r} is no date, or has its day and "
                "month in another order than the rows above"
            )
        for order, known in readings.items():
            known[text] = days[order]
    elapsed = {
        tuple(day - known[dates[0]] for day in known.values()) for known in readings.values()
    }
    swapped = {"dmy", "mdy"} <= readings.keys() and readings["dmy"] != readings["mdy"]
    if swapped or len(elapsed) > 1:
        raise InputError(
            f"{path}, line {lines[0]}: the day and month of dates like {dates[0]!r} are ambiguous, "
            f"as they may have the {' or the '.join(ORDERS[order] for order in readings)}; "
            "write them as year-month-day, like 2024-01-31"
        )
    known = next(iter(readings.values()))
    return np.array([known[text] for text in dates]) - known[dates[0]]


def _orders(text: str) -> list[str]:
    if re.match(r"\d{4}", text):
        return ["ymd"]
    if text[0].isalpha():
        return ["mdy"]
    if re.search(r"[.a-zA-Z]", text):  # where points part a date, the day comes first
        return ["dmy"]
    return ["dmy", "mdy"] if re.search(r"\d{4}", text) else ["dmy", "mdy", "ymd"]


def _ordinal(text: str, order: str) -> int:
    """The number of the day, or 0 if there is no such date."""
    fields = [text[:4], text[4:6], text[6:]] if text.isdigit() else re.findall(r"\w+", text.lower())
    try:
        numbers = (int(f) if f.isdigit() else MONTHS.index(f[:3]) + 1 for f in fields)
        year, month, day = map(dict(zip(order, numbers, strict=True)).__getitem__, "ymd")
        return date(year + 2000 * (year < 100), month, day).toordinal()
    except ValueError:
        return 0
