"""Find columns by name in a log whose other columns may hold anything."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import dropwhile, islice
from pathlib import Path

from newtonpod.errors import InputError
from newtonpod.formats.logs.cells import MISSING, NUMBER, QUANTITY, cell_in, is_value
from newtonpod.formats.logs.layout import whole_log, with_one_stamp
from newtonpod.formats.logs.lines import (
    Line,
    Lines,
    Row,
    cells_of,
    comment_in,
    heading_of,
    without_comments,
)
from newtonpod.formats.logs.log import Log
from newtonpod.formats.logs.names import is_time, places
from newtonpod.formats.logs.sampling import SETTING
from newtonpod.formats.logs.table import CellRows, table_of, without_remarks
from newtonpod.formats.logs.timestamps import STAMP
from newtonpod.formats.logs.weather import epw_log, is_epw

HEADINGS = 1_000  # lines among which the header is looked for
NOTE = 10_000  # characters up to which a quoted note may run on over further lines
MARK = re.compile(r"^\s*(?:[#%!]+|//)\s*")  # NumPy and COMSOL write the header as a comment


def log_with(lines: Lines, names: Sequence[str]) -> tuple[Log, list[int]]:
    """The log under the header that has all `names`, and their columns."""
    log = epw_log(lines) if is_epw(lines) else _under_header(lines, names)
    known = log or _with_commented_header(whole_log(lines))
    missing = [name for name in names if not places(name, known.header)]
    if missing or not log:
        found = f"its columns are {known.listing()}" if known.header else "it has no header"
        raise InputError(f"{lines.path}: the file has no column {(missing or names)[0]!r}; {found}")
    return log, [places(name, log.header)[0] for name in names]


def _with_commented_header(log: Log) -> Log:
    if log.header or not log.settings:
        return log
    number, line = log.settings[-1]
    table = log.table
    cells = heading_of(table.path, number, _unmarked(line), table.separator)
    return replace(log, header=cells) if len(cells) >= table.width > 1 else log


def _unmarked(line: str) -> str:
    """A `#` that stands alone names the column of the rows' numbers."""
    return line if re.match(r'\s*"?#"?\s*[,;|\t]', line) else MARK.sub("", line)


def _under_header(lines: Lines, names: Sequence[str]) -> Log | None:
    path = lines.path
    # Settings above the header may name a channel too, as in `Source,CH1`.
    best = None
    for best in _headers(path, islice(lines, HEADINGS), names):
        if any(map(is_time, best[2])):
            break
    if not best:
        return None
    number, separator, header = best
    picked = []
    for name in names:
        if len(found := places(name, header)) > 1:
            raise InputError(
                f"{path}, line {number}: the columns {found[0] + 1} and {found[1] + 1} "
                f"both fit the name {name!r}; give them different names"
            )
        picked += found
    below = dropwhile(lambda line: line[0] <= number, lines)
    rows = _rows(path, below, separator, header, picked)
    table = table_of(path, separator, without_remarks(rows, [header]))
    if separator == " " and len(header) > len(table.first):
        header = with_one_stamp(header, table.first)
    _check_aligned(table, header)
    return Log(table, header, lines.above(table.lines[0]))


def _headers(
    path: Path, lines: Iterable[Line], names: Sequence[str]
) -> Iterator[tuple[int, str, list[str]]]:
    """The number, the separator and the cells of each line above the rows that has the names."""
    separator = ""
    for number, line in lines:
        cells = cells_of(path, number, line, separator) if separator else []
        if len(cells) > 0 and all(_is_bare_value(cell) for cell in cells if cell):
            return
        splits = ((mark, heading_of(path, number, _unmarked(line), mark)) for mark in ";|,\t ")
        fitting = [(m, cells) for m, cells in splits if all(places(n, cells) for n in names)]
        if fitting:
            separator, cells = max(fitting, key=lambda fit: _rank(*fit))
            yield number, separator, cells


def _rank(separator: str, cells: list[str]) -> tuple[bool, int]:
    """Most cells win, but names may hold spaces."""
    return separator != " " and len(cells) > 1, len(cells)


def _is_bare_value(cell: str) -> bool:
    """Unlike `10 V` or dashes, which may stand in the lines under a header."""
    missing = MISSING.fullmatch(cell) and cell.strip("-")
    return bool(NUMBER.fullmatch(cell) or missing or STAMP.fullmatch(cell))


def _rows(
    path: Path, lines: Iterable[Line], separator: str, header: list[str], picked: list[int]
) -> Iterator[Row]:
    """Without comments, the lines of units above the first row, and further lines of a note."""

    def split(number: int, line: str) -> list[str]:
        cells = cells_of(path, number, line, separator)
        return [cell.partition(" #")[0].strip() for cell in cells] if "#" in line else cells

    def is_full(number: int, line: str) -> bool:
        cells = split(number, line)
        return all(is_value(cell_in(cells, i)) for i in picked)

    def is_note(number: int, line: str) -> bool:
        """Whether a mark at the start belongs to a note in the first column."""
        bare = MARK.sub("", line)
        plausible = not is_time(header[0]) and is_full(number, bare)
        return plausible and not _is_bare_value(split(number, bare)[0])

    def is_row(cells: list[str]) -> bool:
        named = zip(cells, header, strict=False)
        own = [cell for cell, name in named if not SETTING.fullmatch(name)]
        return (
            any(_is_bare_value(cell_in(cells, i)) for i in picked)
            or any(NUMBER.fullmatch(cell) or STAMP.fullmatch(cell) for cell in own)
            or (len(own) == len(header) and all(map(QUANTITY.fullmatch, own)))
        )

    def uncommented() -> Iterator[Line]:
        for number, line in lines:
            mark = comment_in(line)
            if mark and (separator == " " or not (mark.start() or is_note(number, line))):
                yield from without_comments([(number, line)])
            else:
                yield number, line

    rows = ((number, split(number, line)) for number, line in _joined(uncommented(), is_full))
    return dropwhile(lambda row: not is_row(row[1]), (row for row in rows if any(row[1])))


def _joined(lines: Iterable[Line], is_full: Callable[[int, str], bool]) -> Iterator[Line]:
    """A line with an open quote takes in the next ones, unless they are rows of their own."""
    opened = None
    for number, line in lines:
        if opened and len(opened[1]) < NOTE and not is_full(number, line):
            number = opened[0]
            line = f"{opened[1]} {line}"
        elif opened:
            yield opened
        opened = (number, line) if line.count('"') % 2 else None
        if not opened:
            yield number, line
    if opened:
        yield opened


def _check_aligned(table: CellRows, header: list[str]) -> None:
    """A separator too many or too few would move other numbers under the names."""
    if table.width <= len(header) and table.separator != " ":
        return
    last = len(header) - 1
    noted = not any(map(QUANTITY.fullmatch, table.cells(last)))
    for row, cells in enumerate(table):
        long = len(cells) > len(header) and QUANTITY.fullmatch(cells[last]) is not None
        short = table.separator == " " and len(cells) < len(header) - noted
        if long or short:
            raise table.error(
                row, f"found {len(cells)} columns, but the header names {len(header)}"
            )
