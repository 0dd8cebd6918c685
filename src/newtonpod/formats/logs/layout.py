"""Find the separator, the header and the first row of a table, as people type and save it."""

import re
from dataclasses import replace
from itertools import chain

from newtonpod.errors import InputError
from newtonpod.formats.logs.cells import MISSING, NUMBER, QUANTITY, without_unit
from newtonpod.formats.logs.lines import (
    NUMERIC,
    STAMPS,
    Line,
    Lines,
    Row,
    cells_of,
    head,
    heading_of,
    without_comments,
)
from newtonpod.formats.logs.log import Log
from newtonpod.formats.logs.names import is_known
from newtonpod.formats.logs.sampling import SETTING
from newtonpod.formats.logs.table import CellRows, table_of, without_remarks
from newtonpod.formats.logs.timestamps import STAMP

LABVIEW = re.compile(r"\ALabVIEW Measurement.*\n(?:.*\n){0,5}?Separator(.)")
QUOTED = re.compile(r'"[^"]*"')
LIKE_A_NUMBER = re.compile(r"[^\w\s]{0,2}\d")


def separators(lines: list[Line]) -> list[str]:
    """The separators that fit the rows of numbers: two if `0,5` may be one number or two."""
    if declared := LABVIEW.match("\n".join(line for _, line in lines[:7])):
        return [declared[1]]
    texts = [line if NUMERIC.fullmatch(line) else STAMPS.sub(_as_number, line) for _, line in lines]
    rows = [line for line in texts if NUMERIC.fullmatch(line) and re.search(r"\d", line)]
    last = next((line for line in reversed(texts) if LIKE_A_NUMBER.match(line)), None)
    last = last if last and re.search(r"[;|,\t]", last) else "".join(texts[-1:])
    bare = "\n".join(QUOTED.sub("0", row).strip() for row in rows or texts)
    for separator, sign in ((";", ";"), ("|", r"\|"), (",", r",[ \t]| ,"), ("\t", "\t")):
        if re.search(sign, bare) and (rows or re.search(sign, last)):
            return [separator]
    if "," not in bare or (" " in bare and rows):
        return [" "]
    lone = rows and all(NUMBER.fullmatch(row.strip()) for row in rows)
    numeric = [line for (_, line), text in zip(lines, texts, strict=True) if text in rows[-1:]]
    return [",", " "] if lone and NUMERIC.fullmatch(numeric[-1]) else [","]


def _as_number(stamp: re.Match[str]) -> str:
    """In `10:00:00,5` the comma parts two columns, unless another separator follows."""
    decimals = re.match(r'[\s;|]+\S|"', stamp.string[stamp.end() :])
    return "0,0" if f",{stamp['fraction']}" in stamp[0] and not decimals else "0"


def whole_log(lines: Lines, separator: str = "") -> Log:
    """All columns of a file whose rows hold numbers and times."""
    path = lines.path
    top = head(without_comments(lines))
    separator = separator or separators(top)[0]
    rows = [(n, cells) for n, line in top if (cells := cells_of(path, n, line, separator))]
    if (start := _first_row(rows, separator)) is None:
        raise InputError(f"{path}: the file holds no rows of numbers")
    margin = min(
        next(i for i, cell in enumerate(cells) if cell)
        for _, cells in without_remarks(rows[start:], [cells for _, cells in rows[:start]])
    )
    # Tektronix writes its settings into the margin of the first rows.
    top_row = start
    while margin > 1 and top_row and len(rows[top_row - 1][1]) == len(rows[top_row][1]):
        if not all(map(NUMBER.fullmatch, rows[top_row - 1][1][margin:])):
            break
        top_row -= 1
    below = (line for line in without_comments(lines) if line[0] >= rows[start][0])
    split = ((n, cells) for n, line in below if (cells := cells_of(path, n, line, separator)))
    body = without_remarks(split, [cells for _, cells in rows[:top_row]])
    table = table_of(path, separator, chain(rows[top_row:start], body), margin)
    headings = [
        (number, heading_of(path, number, line, separator)[margin:])
        for number, line in top
        if number < table.lines[0]
    ]
    settings = lines.above(table.lines[0])
    if headings and lines.start_with("LabVIEW Measurement"):
        names = [name for name in headings[-1][1] if name != "Comment"]  # always the last
        return Log(replace(table, width=min(table.width, len(names))), names, settings)
    return Log(table, _header(table, headings), settings)


def _first_row(rows: list[Row], separator: str) -> int | None:
    ends = (cells[0] for _, cells in reversed(rows) if _is_data(cells, separator, dated=True))
    dated = bool(STAMP.fullmatch(next(ends, "")))
    starts = (i for i, (_, cells) in enumerate(rows) if _is_data(cells, separator, dated))
    labelled = (i for i, (_, cells) in enumerate(rows) if i and any(map(NUMBER.fullmatch, cells)))
    if (start := next(starts, None)) is None:
        start = next(labelled, None)
    if dated and start and len(above := rows[start - 1][1][0]) == len(rows[start][1][0]):
        start -= bool(STAMP.fullmatch(above))  # a first row without values is no title
    return start


def _is_data(cells: list[str], separator: str, dated: bool) -> bool:
    """True also for a row with a slip in it, which must not pass for a heading."""
    filled = [cell for cell in cells if cell]
    if MISSING.fullmatch(filled[0]) and filled[0].strip("-"):  # dashes may underline a header
        return True
    if STAMP.fullmatch(filled[0]) and not NUMBER.fullmatch(filled[0]):
        if not dated or all(map(STAMP.fullmatch, filled)):
            return len(filled) > 1 and all(map(QUANTITY.fullmatch, filled[1:]))
        return separator != " " or any(map(QUANTITY.fullmatch, filled))
    numeric = [bool(LIKE_A_NUMBER.match(cell)) for cell in filled]
    if NUMBER.fullmatch(filled[0]):
        return separator != " " or 2 * sum(numeric) >= len(filled)  # unlike `2 heaters at rest`
    title = len(filled) == 1 and re.search(r"[^\W\d]{3}|\d-\d+-\d", filled[0])
    return all(numeric) and not title


def _header(table: CellRows, headings: list[Row]) -> list[str]:
    """The names of the columns, if there are any. Other lines of text are titles or units."""
    width = table.width
    fitting = []
    for number, cells in reversed(headings):
        settings = [cell for cell in cells[width:] if SETTING.fullmatch(cell)]
        cells = cells[: len(cells) - len(settings)]
        if table.separator == " " and len(cells) == width + 1:
            cells = with_one_stamp(cells, table.first)
        known = [is_known(cell) for cell in cells]
        last_line = number == headings[-1][0]
        # The last columns may be empty throughout, such as one for notes.
        unfilled = (
            last_line and table.separator != " " and len(cells) > width and not any(known[width:])
        )
        if (
            any(known)
            and (len(cells) == width or unfilled)
            and not any(map(STAMP.fullmatch, cells))
        ):
            return cells[:width]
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
            Log(table, [], []).check_numbers(range(width))
            raise table.error(
                0, f"found {width} columns, but the header in line {number} names {len(cells)}"
            )
    named = [cells for cells in fitting if not all(map(_is_unit, cells))]
    return (named or fitting or [[]])[0]


def with_one_stamp(header: list[str], cells: list[str]) -> list[str]:
    """Between spaces a date and its time are one cell, though each may have a name."""
    for i, cell in enumerate(cells):
        stamp = STAMP.fullmatch(cell)
        if stamp and stamp["clock"] and (stamp["date"] or stamp["date_after"]):
            two = re.search("time|date", header[i + 1], re.IGNORECASE)
            return header[:i] + header[i + 1 :] if two else header
    return header


def _is_unit(cell: str) -> bool:
    return bool(re.fullmatch(r"|.|[mk][sVAW]|°.|deg.?|sec|min", without_unit(cell)))
