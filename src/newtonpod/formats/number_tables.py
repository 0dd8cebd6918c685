"""Parse a table of numbers as people type it and spreadsheets save it."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from newtonpod.arrays import Array
from newtonpod.errors import InputError
from newtonpod.formats.timestamps import STAMP

Line = tuple[int, str]  # its number from 1, and its text
Row = tuple[int, list[str]]  # the number of its line, and its cells

CELL_ERROR = r"#(?:N/?A|NV|[A-Z/0]+[!?])(?!\w)"  # such as #DIV/0!, which is no comment
COMMENT = re.compile(rf'^\s*"?(?:%|!|//)|^"(?!{CELL_ERROR})#|#(?<!\S#)(?!{CELL_ERROR[1:]})')
NUMBER = re.compile(r"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[ed][+-]?\d+)?", re.ASCII | re.IGNORECASE)
NUMERIC = re.compile(r"[\d\s.,;|\"'ed+-]*", re.IGNORECASE)
MISSING = re.compile(rf"[+-]?(nan|inf|infinity)|n/?a|null|none|{CELL_ERROR}", re.IGNORECASE)
GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
QUOTED = re.compile(r'"[^"]*"')
UNIT = re.compile(r"\s*(\[[^][]*\]|\([^()]*\))")
WITHIN_UNIT = "\0"  # stands for a separator in brackets while a heading is split
STAMPS = re.compile(rf'(?<![^\s,;|"]){STAMP.pattern}(?<=\w)(?![^\s,;|"])', re.IGNORECASE)
LABVIEW = re.compile(r"\ALabVIEW Measurement.*\n(?:.*\n){0,5}?Separator(.)")
BLANK = " \t\f,;|\"'"
SPELLING = str.maketrans(",dD", ".ee")
TYPOGRAPHY = str.maketrans("\u2212\u00a0\u202f\u201c\u201d", '-  ""')


@dataclass(frozen=True)
class Table:
    """The cells of a file, as text.

    Attributes:
        headings: the lines of text above the numbers.
        rows: the other lines, without the empty cells at their ends.
        margin: how many columns on the left are empty, and left out of headings and rows.
    """

    path: Path
    separator: str
    headings: list[Row]
    rows: list[Row]
    margin: int = 0

    @cached_property
    def width(self) -> int:
        return max(len(cells) for _, cells in self.rows)

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"{self.path}, line {self.rows[row][0]}: {message}")

    def texts(self, column: int) -> list[Line]:
        return [
            (number, cells[column] if column < len(cells) else "") for number, cells in self.rows
        ]

    def numbers(self, columns: Sequence[int], decimal_mark: str = "") -> Array:
        """(rows, columns) finite numbers. The other columns may hold anything."""
        rows = []
        for row, (number, cells) in enumerate(self.rows):
            for column in columns:
                if column >= len(cells) and self.width > column:
                    long, full = max(self.rows, key=lambda row: len(row[1]))
                    few, many = (self.margin + len(filled) for filled in (cells, full))
                    raise self.error(row, f"{few} columns are filled, but {many} in line {long}")
                if not NUMBER.fullmatch(cell := cells[column] if column < len(cells) else ""):
                    fault = f"holds {cell[:40]!r}, which is not a number" if cell else "is empty"
                    raise self.error(row, f"column {self.margin + column + 1} {fault}")
            rows.append((number, [cells[column] for column in columns]))
        self._check_decimal_mark(rows, decimal_mark)
        values = np.array([[number_in(cell) for cell in cells] for _, cells in rows])
        if not (finite := np.isfinite(values).all(axis=1)).all():
            raise self.error(int(finite.argmin()), "a number is too large")
        return values

    def _check_decimal_mark(self, rows: list[Row], declared: str) -> None:
        """Refuse points and commas that may group thousands."""

        def having(mark: str, rows: list[Row]) -> Iterator[tuple[int, str]]:
            marked = ((number, cell) for number, cells in rows for cell in cells if mark in cell)
            return (entry for entry in marked if NUMBER.fullmatch(entry[1]))

        point, comma = (next(having(mark, rows), None) for mark in ".,")
        if point and comma:
            raise InputError(
                f"{self.path}, line {comma[0]}: {comma[1]!r} has a comma, but {point[1]!r} in line "
                f"{point[0]} has a point; use one decimal mark and no thousands separators"
            )
        # Semicolons go with decimal commas, other separators with points. The other mark needs
        # proof, which any column may give.
        mark, first = (".", point) if self.separator == ";" else (",", comma)
        cells = (cell for _, cell in having(mark, self.rows))
        if first and mark != declared and all(map(GROUPED.fullmatch, cells)):
            raise InputError(
                f"{self.path}, line {first[0]}: in {first[1]!r} the {mark!r} may mark decimals or "
                "thousands; remove it if it marks thousands, or else write a fourth decimal"
            )


def number_in(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return float(cell.translate(SPELLING))


def without_unit(name: str) -> str:
    return UNIT.sub("", name).strip()


def all_lines(text: str) -> list[Line]:
    """The lines that hold more than separators."""
    lines = enumerate(text.translate(TYPOGRAPHY).split("\n"), 1)
    return [(number, line) for number, line in lines if line.strip(BLANK)]


def without_comments(lines: list[Line]) -> list[Line]:
    cut = (
        (n, line[: mark.start()] if (mark := COMMENT.search(line)) else line) for n, line in lines
    )
    return [(number, line) for number, line in cut if line.strip(BLANK)]


def separators(lines: list[Line]) -> list[str]:
    """The separators that fit the rows of numbers: two if `0,5` may be one number or two."""
    if declared := LABVIEW.match("\n".join(line for _, line in lines[:7])):
        return [declared[1]]
    texts = [line if NUMERIC.fullmatch(line) else STAMPS.sub(_as_number, line) for _, line in lines]
    rows = [line for line in texts if NUMERIC.fullmatch(line) and re.search(r"\d", line)]
    bare = "\n".join(QUOTED.sub("0", row).strip() for row in rows or texts)
    for separator, sign in ((";", ";"), ("|", r"\|"), (",", r",[ \t]| ,"), ("\t", "\t")):
        if re.search(sign, bare) and (rows or re.search(sign, texts[-1])):
            return [separator]
    if "," not in bare or (" " in bare and rows):
        return [" "]
    lone = rows and all(NUMBER.fullmatch(row.strip()) for row in rows)
    return [",", " "] if lone and NUMERIC.fullmatch(lines[-1][1]) else [","]


def _as_number(stamp: re.Match[str]) -> str:
    """In `10:00:00,5` the comma parts two columns, unless another separator follows."""
    decimals = re.match(r'[\s;|]+\S|"', stamp.string[stamp.end() :])
    return "0," * (f",{stamp['fraction']}" in stamp[0] and not decimals) + "0"


def parse(path: Path, lines: list[Line], separator: str) -> Table:
    """Split lines into headings and rows."""
    rows = [(number, cells_of(path, number, line, separator)) for number, line in lines]
    rows = [(number, cells) for number, cells in rows if cells]
    dated = bool(rows and STAMP.fullmatch(rows[-1][1][0]))
    starts = (i for i, (_, cells) in enumerate(rows) if _is_data(cells, separator, dated))
    labelled = (i for i, (_, cells) in enumerate(rows) if i and any(map(NUMBER.fullmatch, cells)))
    if (start := next(starts, None)) is None and (start := next(labelled, None)) is None:
        raise InputError(f"{path}: the file holds no rows of numbers")
    if dated and start and len(above := rows[start - 1][1][0]) == len(rows[start][1][0]):
        start -= bool(STAMP.fullmatch(above))  # a first row without values is no title
    margin = min(next(i for i, cell in enumerate(cells) if cell) for _, cells in rows[start:])
    # Tektronix writes its settings into the margin of the first rows.
    while margin > 1 and start and len(rows[start - 1][1]) == len(rows[start][1]):
        if not all(map(NUMBER.fullmatch, rows[start - 1][1][margin:])):
            break
        start -= 1
    headings = [
        (number, heading_of(path, number, line, separator)[margin:])
        for number, line in lines
        if number < rows[start][0]
    ]
    return Table(path, separator, headings, [(n, c[margin:]) for n, c in rows[start:]], margin)


def cells_of(path: Path, number: int, line: str, separator: str) -> list[str]:
    """Between spaces, a date and its time are one cell."""
    if separator == " ":
        line = " ".join(line.split())
        if '"' not in line and not NUMERIC.fullmatch(line):
            line = STAMPS.sub(r'"\g<0>"', line)
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"{path}, line {number}: {error}") from error
    cells = [cell.strip().strip("'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def heading_of(path: Path, number: int, line: str, separator: str) -> list[str]:
    """Like `cells_of`, but each unit in brackets stays with its name."""
    line = " ".join(line.split()) if separator == " " else line

    def protected(unit: re.Match[str]) -> str:
        start = 0 if separator == " " else unit.start(1) - unit.start()
        return unit[0][:start] + unit[0][start:].replace(separator, WITHIN_UNIT)

    cells = cells_of(path, number, UNIT.sub(protected, line), separator)
    cells = [cell.replace(WITHIN_UNIT, separator) for cell in cells]
    while cells and not without_unit(cells[-1]):
        cells.pop()
    return cells


def _is_data(cells: list[str], separator: str, dated: bool) -> bool:
    """True also for a row with a slip in it, which must not pass for a heading."""
    filled = [cell for cell in cells if cell]
    if MISSING.fullmatch(filled[0]):
        return True
    if STAMP.fullmatch(filled[0]) and not NUMBER.fullmatch(filled[0]):
        if not dated or all(map(STAMP.fullmatch, filled)):
            return len(filled) > 1 and all(map(NUMBER.fullmatch, filled[1:]))
        return separator != " " or any(map(NUMBER.fullmatch, filled))
    numeric = [bool(re.match(r"[^\w\s]{0,2}\d", cell)) for cell in filled]
    if NUMBER.fullmatch(filled[0]):
        return separator != " " or 2 * sum(numeric) >= len(filled)  # unlike `2 heaters at rest`
    title = len(filled) == 1 and re.search(r"[^\W\d]{3}|\d-\d+-\d", filled[0])
    return all(numeric) and not title
