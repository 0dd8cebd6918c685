"""Parse a table of numbers as people type it and spreadsheets save it."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from newtonpod.arrays import Array
from newtonpod.errors import InputError

Line = tuple[int, str]  # its number from 1, and its text

CELL_ERROR = r"#(?:N/?A|NV|[A-Z/0]+[!?])(?!\w)"  # such as #DIV/0!, which is no comment
COMMENT = re.compile(rf'^\s*"?(?:%|!|//)|(?:^"|^|(?<=\s))(?!{CELL_ERROR})#')
NUMBER = re.compile(r"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[ed][+-]?\d+)?", re.ASCII | re.IGNORECASE)
NUMERIC = re.compile(r"[\d\s.,;|\"'ed+-]*", re.IGNORECASE)
MISSING = re.compile(rf"[+-]?(nan|inf|infinity)|n/?a|null|none|{CELL_ERROR}", re.IGNORECASE)
GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
QUOTED = re.compile(r'"[^"]*"')
UNIT = re.compile(r"\s*(\[[^][]*\]|\([^()]*\))")
TYPOGRAPHY = str.maketrans("\u2212\u00a0\u202f\u201c\u201d", '-  ""')


@dataclass(frozen=True)
class Table:
    """The numbers of a file.

    Attributes:
        values: (rows, columns) finite numbers.
        lines: the line of each row.
        headings: line and cells, less units in brackets, of each line of text above the numbers.
    """

    values: Array
    lines: list[int]
    headings: list[tuple[int, list[str]]]


def content_lines(text: str) -> list[Line]:
    """The lines that hold more than comments and separators."""
    lines = []
    for number, line in enumerate(text.translate(TYPOGRAPHY).split("\n"), 1):
        if comment := COMMENT.search(line):
            line = line[: comment.start()]
        if line.strip(" \t\f,;|\"'"):
            lines.append((number, line))
    return lines


def separators(lines: list[Line]) -> list[str]:
    """The separators that fit the rows of numbers: two if `0,5` may be one number or two."""
    rows = [line for _, line in lines if NUMERIC.fullmatch(line) and re.search(r"\d", line)]
    bare = "\n".join(QUOTED.sub("0", row).strip() for row in rows or [x for _, x in lines])
    for separator, sign in ((";", ";"), ("|", r"\|"), (",", r",[ \t]| ,"), ("\t", "\t")):
        if re.search(sign, bare):
            return [separator]
    if " " in bare or "," not in bare:
        return [" "]
    return [",", " "] if rows and all(NUMBER.fullmatch(x.strip()) for x in rows) else [","]


def parse(path: Path, lines: list[Line], separator: str) -> Table:
    """Split lines into headings and rows of equally many numbers."""
    rows = [(number, _cells(path, number, line, separator)) for number, line in lines]
    rows = [(number, cells) for number, cells in rows if cells]
    start = next((i for i, (_, cells) in enumerate(rows) if _is_data(cells, separator)), None)
    if start is None:
        raise InputError(f"{path}: the file holds no rows of numbers")
    rows = rows[start:]
    margin = min(next(i for i, cell in enumerate(cells) if cell) for _, cells in rows)
    headings = [
        (number, _cells(path, number, UNIT.sub("", line), separator)[margin:])
        for number, line in lines
        if number < rows[0][0]
    ]
    width = len(rows[0][1])
    for number, cells in rows:
        for column, cell in enumerate(cells[margin:], margin + 1):
            if not NUMBER.fullmatch(cell):
                fault = f"holds {cell[:40]!r}, which is not a number" if cell else "is empty"
                raise InputError(f"{path}, line {number}: column {column} {fault}")
        if len(cells) != width:
            (short, few), (long, many) = sorted(
                [(rows[0][0], width), (number, len(cells))], key=lambda row: row[1]
            )
            raise InputError(
                f"{path}, line {short}: {few} columns are filled, but {many} in line {long}"
            )
    _check_decimal_mark(path, rows, separator)
    spelling = str.maketrans(",dD", ".ee")
    values = np.array([[float(c.translate(spelling)) for c in cells[margin:]] for _, cells in rows])
    if not (finite := np.isfinite(values).all(axis=1)).all():
        raise InputError(f"{path}, line {rows[finite.argmin()][0]}: a number is too large")
    return Table(values, [number for number, _ in rows], headings)


def _cells(path: Path, number: int, line: str, separator: str) -> list[str]:
    if separator == " ":
        line = " ".join(line.split())
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"{path}, line {number}: {error}") from error
    cells = [cell.strip().strip("'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_data(cells: list[str], separator: str) -> bool:
    """True also for a row with a slip in it, which must not pass for a heading."""
    filled = [cell for cell in cells if cell]
    if MISSING.fullmatch(filled[0]):
        return True
    numeric = [bool(re.match(r"[^\w\s]{0,2}\d", cell)) for cell in filled]
    if NUMBER.fullmatch(filled[0]):
        return separator != " " or 2 * sum(numeric) >= len(filled)  # unlike `2 heaters at rest`
    title = len(filled) == 1 and re.search(r"[^\W\d]{3}|\d-\d+-\d", filled[0])
    return all(numeric) and not title


def _check_decimal_mark(path: Path, rows: list[tuple[int, list[str]]], separator: str) -> None:
    """Refuse points and commas that may group thousands."""

    def having(mark: str) -> Iterator[tuple[int, str]]:
        return ((number, cell) for number, cells in rows for cell in cells if mark in cell)

    point, comma = next(having("."), None), next(having(","), None)
    if point and comma:
        raise InputError(
            f"{path}, line {comma[0]}: {comma[1]!r} has a comma, but {point[1]!r} in line "
            f"{point[0]} has a point; use one decimal mark and no thousands separators"
        )
    # Semicolons go with decimal commas, other separators with points. The other mark needs proof.
    mark, first = (".", point) if separator == ";" else (",", comma)
    if first and all(GROUPED.fullmatch(cell) for _, cell in having(mark)):
        raise InputError(
            f"{path}, line {first[0]}: in {first[1]!r} the {mark!r} may mark decimals or "
            "thousands; remove thousands separators, or write a fourth decimal"
        )
