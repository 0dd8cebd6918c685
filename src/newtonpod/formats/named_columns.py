"""Find columns by name in a log whose other columns may hold anything."""

import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from newtonpod.errors import InputError
from newtonpod.formats.number_tables import (
    COMMENT,
    MISSING,
    NUMBER,
    Line,
    Row,
    Table,
    cells_of,
    heading_of,
    without_comments,
    without_unit,
)
from newtonpod.formats.sampling import SETTING
from newtonpod.formats.timestamps import STAMP

HEADINGS = 1_000  # lines among which the header is looked for
MARK = re.compile(r"^\s*(?:[#%!]+|//)\s*")  # NumPy and COMSOL write the header as a comment
SPELLINGS: list[Callable[[str], str]] = [
    str.strip,
    lambda name: "".join(name.casefold().split()),
]


def places(name: str, header: list[str]) -> list[int]:
    """The columns of that name: as it is written, else in any case, and with or without a unit."""
    for spelling in SPELLINGS:
        for cells in (header, map(without_unit, header)):
            if found := [i for i, cell in enumerate(cells) if spelling(cell) == spelling(name)]:
                return found
    return []


def table_with(
    path: Path, lines: list[Line], names: Sequence[str], is_time: Callable[[str], bool]
) -> Table | None:
    """The rows under the header that has all `names`, which is the only heading. Or None."""
    headers = list(_headers(path, lines[:HEADINGS], names))
    if not headers:
        return None
    # Settings above the header may name a channel too, as in `Source,CH1`.
    timed = [header for header in headers if any(map(is_time, header[2]))]
    index, separator, header = timed[0] if timed else headers[-1]
    picked = []
    for name in names:
        if len(found := places(name, header)) > 1:
            raise InputError(
                f"{path}, line {lines[index][0]}: the columns {found[0] + 1} and {found[1] + 1} "
                f"both fit the name {name!r}; give them different names"
            )
        picked += found
    rows = list(_rows(path, lines[index + 1 :], separator, header, picked, is_time(header[0])))
    if not rows:
        raise InputError(f"{path}: the file holds no rows of numbers")
    if separator == " " and len(header) > len(rows[0][1]):
        header = with_one_stamp(header, rows[0][1])
    table = Table(path, separator, [(lines[index][0], header)], rows)
    _check_aligned(table, header)
    return table


def _headers(
    path: Path, lines: list[Line], names: Sequence[str]
) -> Iterator[tuple[int, str, list[str]]]:
    """The index, the separator and the cells of each line above the numbers that has the names."""
    separator = ""
    for index, (number, line) in enumerate(lines):
        cells = cells_of(path, number, line, separator) if separator else []
        if len(cells) > 0 and all(_is_value(cell) for cell in cells if cell):
            return
        line = line if re.match(r"\s*#\s*[,;|\t]", line) else MARK.sub("", line)
        splits = [(mark, heading_of(path, number, line, mark)) for mark in ";|,\t "]
        fitting = [(m, cells) for m, cells in splits if all(places(n, cells) for n in names)]
        if fitting:
            separator, cells = max(fitting, key=lambda fit: _rank(*fit))
            yield index, separator, cells


def _rank(separator: str, cells: list[str]) -> tuple[bool, int]:
    """Most cells win, but names may hold spaces."""
    return separator != " " and len(cells) > 1, len(cells)


def _is_value(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell) or MISSING.fullmatch(cell) or STAMP.fullmatch(cell))


def _rows(
    path: Path,
    lines: list[Line],
    separator: str,
    header: list[str],
    picked: list[int],
    time_first: bool,
) -> Iterator[Row]:
    """Without comments, the lines of units above the first row, and further lines of a note."""

    def split(number: int, line: str) -> list[str]:
        cells = cells_of(path, number, line, separator)
        return [cell.partition(" #")[0].strip() for cell in cells]

    def filled(cells: list[str]) -> list[bool]:
        return [i < len(cells) and _is_value(cells[i]) for i in picked]

    def is_row(cells: list[str]) -> bool:
        own = (
            cell for cell, name in zip(cells, header, strict=False) if not SETTING.fullmatch(name)
        )
        return any(filled(cells)) or any(NUMBER.fullmatch(x) or STAMP.fullmatch(x) for x in own)

    started, index = False, 0
    while index < len(lines):
        (number, line), index = lines[index], index + 1
        if (mark := COMMENT.search(line)) and (separator == " " or not mark.start()):
            cells = split(number, MARK.sub("", line))
            note = separator != " " and all(filled(cells)) and not _is_value(cells[0])
            if not note or time_first:
                line = "".join(kept for _, kept in without_comments([(number, line)]))
        while line.count('"') % 2 and index < len(lines) and not all(filled(split(*lines[index]))):
            line, index = f"{line} {lines[index][1]}", index + 1
        if cells := split(number, line):
            started = started or is_row(cells)
            if started:
                yield number, cells


def with_one_stamp(header: list[str], cells: list[str]) -> list[str]:
    """Between spaces a date and its time are one cell, though each may have a name."""
    for i, cell in enumerate(cells):
        if (stamp := STAMP.fullmatch(cell)) and stamp["date"] and stamp["clock"]:
            return header[:i] + header[i + 1 :] if "time" in header[i + 1].lower() else header
    return header


def _check_aligned(table: Table, header: list[str]) -> None:
    """A separator too many or too few would move other numbers under the names."""
    last = len(header) - 1
    noted = not any(NUMBER.fullmatch(cell) for _, cell in table.texts(last))
    for row, (_, cells) in enumerate(table.rows):
        long = len(cells) > len(header) and NUMBER.fullmatch(cells[last]) is not None
        short = table.separator == " " and len(cells) < len(header) - noted
        if long or short:
            raise table.error(
                row, f"found {len(cells)} columns, but the header names {len(header)}"
            )
