"""A table with the names of its columns, and the ways in which it may tell the time."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import takewhile

import numpy as np

from newtonpod.arrays import Array
from newtonpod.errors import InputError
from newtonpod.formats.named_columns import with_one_stamp
from newtonpod.formats.number_tables import (
    NUMBER,
    Line,
    Table,
    without_comments,
    without_unit,
)
from newtonpod.formats.sampling import SETTING, sampling
from newtonpod.formats.timestamps import STAMP, seconds

# A capital T alone is as likely a temperature.
TIME = re.compile(r"(t|(?i:times?|zeit|temps|tiempo|tempo))([ _/]+(in )?(m?s|sec|min|h|mid))?")
# Names that instruments give the time. They count where no column has one of the above.
OTHER_TIME = re.compile(
    r"(?i:x[_-](value|axis)|seconds?|time[ _]?(stamp|elapsed)?|elapsed|in s"
    r"|(elapsed|rel(ative|\.)?|run|test)[ _]?time)([ _/,]+(in )?(s|secs?|seconds))?"
)
CONTROL = re.compile(r"u_?(\d{0,4})", re.IGNORECASE)
COUNTER = re.compile(r"|step|index|row|i|k|n|no\.?|nr\.?", re.IGNORECASE)
SAMPLE = re.compile(
    rf"{COUNTER.pattern}|x|#|sequence|(sample|point|scan)s?( ?(no\.?|number|#))?", re.I
)
SHOWN_NAMES = 40


@dataclass(frozen=True)
class Log:
    """A table, the names of its columns if it has any, and all lines of its file."""

    table: Table
    header: list[str]
    lines: list[Line]

    def name(self, column: int) -> str:
        return without_unit(self.header[column]) if column < len(self.header) else ""

    @property
    def settings(self) -> list[Line]:
        """The lines above the numbers."""
        return list(takewhile(lambda line: line[0] < self.table.rows[0][0], self.lines))

    def numbers(self, columns: Sequence[int]) -> Array:
        marks = (re.match(r"Decimal_Separator.([.,])", line) for _, line in self.settings)
        return self.table.numbers(columns, next((mark[1] for mark in marks if mark), ""))

    def counts_rows(self) -> bool:
        """Whether the first column is 0, 1, 2, ... or 1, 2, 3, ..."""
        return self.first_count() in (0, 1)

    def first_count(self) -> float | None:
        """Where the first column starts, if it goes up by 1."""
        if not all(NUMBER.fullmatch(text) for _, text in self.table.texts(0)):
            return None
        first = self.numbers([0])[:, 0]
        return float(first[0]) if (np.diff(first) == 1).all() else None

    def time_columns(self, free: Sequence[int]) -> tuple[list[int], list[int]]:
        """Of the `free` columns, those with the time as numbers, and with dates or clock times."""
        rows = self.table.rows
        first = rows[0][1]
        stamps = [i for i in free if i < len(first) and STAMP.fullmatch(first[i])]
        filled = [i for i in free if i not in stamps and any(any(c[i : i + 1]) for _, c in rows)]
        named = [i for i in filled if TIME.fullmatch(self.name(i))][:1]
        others = [i for i in filled if OTHER_TIME.fullmatch(self.name(i))]
        return named or [i for i in others if self.name(i) == self.name(others[0])], stamps

    def times(self, numeric: list[int], stamps: list[int]) -> Array:
        if numeric and (not stamps or TIME.fullmatch(self.name(numeric[0]))):
            given = self.numbers(numeric)  # LabVIEW may repeat the time for each channel
            if (differ := (given != given[:, :1]).any(axis=1)).any():
                raise self.table.error(int(differ.argmax()), "the channels have different times")
            return given[:, 0]
        # A date and a clock time may have a column each.
        parts = {i: STAMP.fullmatch(self.table.rows[0][1][i]) for i in stamps}
        date, clock = ([i for i, m in parts.items() if m and m[k]][:1] for k in ("date", "clock"))
        used = clock if clock and (stamp := parts[clock[0]]) and stamp["date"] else date + clock
        rows = zip(*map(self.table.texts, used), strict=True)
        texts = [(cells[0][0], " ".join(text for _, text in cells)) for cells in rows]
        return seconds(self.table.path, texts, "".join(self.header[used[-1] : used[-1] + 1]))

    def sampled_times(self, counted: bool, comments: bool) -> Array | None:
        """From a start and an increment, and the samples' numbers if the first column has them."""
        settings = self.settings if comments else without_comments(self.settings)
        if not (found := sampling(self.table.path, settings, self.table.separator)):
            return None
        first = (self.first_count() or 0) if counted else 0
        return found[0] + found[1] * (np.arange(len(self.table.rows)) + first * (first != 1))

    def counts_samples(self) -> bool:
        return bool(SAMPLE.fullmatch(self.name(0))) and self.first_count() is not None

    def listing(self) -> str:
        names = [repr(name) for name in self.header if name]
        return ", ".join(names[:SHOWN_NAMES]) + ", ..." * (len(names) > SHOWN_NAMES)

    def check_one_row_per_step(self, times: Array) -> None:
        rows = self.table.rows
        if len(rows) != len(times) - 1:
            raise InputError(
                f"{self.table.path}, lines {rows[0][0]} to {rows[-1][0]}: found {len(rows)} rows, "
                f"but a file without a time column needs one for each of the {len(times) - 1} "
                "steps; a time column is named 't' or 'time', or holds dates or clock times"
            )


def is_time(name: str) -> bool:
    return bool(TIME.fullmatch(without_unit(name)) or OTHER_TIME.fullmatch(without_unit(name)))


def is_known(name: str) -> bool:
    return bool(TIME.fullmatch(without_unit(name)) or CONTROL.fullmatch(without_unit(name)))


def log_of(table: Table, lines: list[Line]) -> Log:
    """With the names of the columns, if there are any. Other lines of text are titles or units."""
    if table.headings and lines[0][1].startswith("LabVIEW Measurement"):
        names = [name for name in table.headings[-1][1] if name != "Comment"]  # always the last
        rows = [(number, cells[: len(names)]) for number, cells in table.rows]
        return Log(replace(table, rows=rows), names, lines)
    width, fitting = table.width, []
    for number, cells in reversed(table.headings):
        settings = [cell for cell in cells[width:] if SETTING.fullmatch(cell)]
        cells = cells[: len(cells) - len(settings)]
        if table.separator == " " and len(cells) == width + 1:
            cells = with_one_stamp(cells, table.rows[0][1])
        known = [is_known(cell) for cell in cells]
        last_line = number == table.headings[-1][0]
        # The last columns may be empty throughout, such as one for notes.
        unfilled = (
            last_line and table.separator != " " and len(cells) > width and not any(known[width:])
        )
        if (
            any(known)
            and (len(cells) == width or unfilled)
            and not any(map(STAMP.fullmatch, cells))
        ):
            return Log(table, cells[:width], lines)
        if len(cells) == width and not SETTING.fullmatch(cells[0]):
            if last_line and any(map(NUMBER.fullmatch, cells)):
                raise InputError(
                    f"{table.path}, line {number}: this is neither a header nor a row of numbers; "
                    "mend it if it is a row, and if it tells the rows' times, write these in a "
                    "column 't'"
                )
            if not any(NUMBER.fullmatch(cell) or STAMP.fullmatch(cell) for cell in cells):
                fitting.append(cells)
        if known and all(known):
            Log(table, [], lines).numbers(range(width))
            raise table.error(
                0, f"found {width} columns, but the header in line {number} names {len(cells)}"
            )
    named = [cells for cells in fitting if not all(map(_is_unit, cells))]
    return Log(table, (named or fitting or [[]])[0], lines)


def _is_unit(cell: str) -> bool:
    return bool(re.fullmatch(r"|.|[mk][sVAW]|°.|deg.?|sec|min", without_unit(cell)))
